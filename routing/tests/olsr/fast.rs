//! Tests of Fast-OLSR: fast links, MPR selection in fast mode, and switching between modes.

use hoplab_proto::Duration;
use hoplab_routing::Router;
use hoplab_routing::olsr::{FastOlsr, FastSettings, Mode, OlsrSettings};

use crate::harness::{Net, node_of};

const FAST_INTERVAL: Duration = Duration::from_millis(120);
const MOBILE: usize = 0;
const SENDER: usize = 1;
const CELLS: std::ops::Range<usize> = 2..12;

/// Builds fixed nodes (cells) that all reach the sender on a second network, and a mobile node that
/// is not yet in range of any cell.
fn road(mode: Mode) -> Net<FastOlsr> {
    let edges = CELLS.flat_map(|cell| [(0, MOBILE, cell), (1, SENDER, cell)]);
    let mut net = Net::of(FastOlsr::from_settings, CELLS.end, &Vec::from_iter(edges), |node| {
        changed!(
            OlsrSettings::default(),
            fast = Some(changed!(
                FastSettings::default(),
                mode = if node == MOBILE { mode } else { Mode::Auto }
            ))
        )
    });
    for cell in CELLS {
        net.cut(MOBILE, cell);
    }
    net.run(20);
    net
}

fn mprs(net: &Net<FastOlsr>) -> Vec<usize> {
    net.routers[MOBILE].fast_mprs().iter().copied().map(node_of).collect()
}

#[test]
fn links_form_and_break_within_three_fast_hellos_and_the_sender_hears_at_once() {
    let mut net = road(Mode::Fast);
    for cell in CELLS {
        net.join(0, MOBILE, cell);
        net.run_for(FAST_INTERVAL * 3);
        assert_eq!(net.path(SENDER, MOBILE), [SENDER, cell, MOBILE]);
        assert_eq!(net.path(MOBILE, SENDER), [MOBILE, cell, SENDER]);
        net.run_for(Duration::from_millis(2345));
        net.cut(MOBILE, cell);
        net.run_for(FAST_INTERVAL * 2);
        assert_eq!((net.hops(SENDER, MOBILE), mprs(&net)), (Some(2), vec![cell]));
        net.run_for(FAST_INTERVAL);
        assert_eq!((net.hops(SENDER, MOBILE), mprs(&net)), (None, vec![]));
    }
}

#[test]
fn two_mprs_are_kept_and_the_latest_candidate_replaces_one_that_is_lost() {
    let mut net = road(Mode::Fast);
    for cell in 2..6 {
        net.join(0, MOBILE, cell);
        net.run(1);
    }
    assert_eq!(mprs(&net), [2, 3]);
    net.cut(MOBILE, 2);
    net.run_for(FAST_INTERVAL * 3);
    assert_eq!(mprs(&net), [3, 5]);
}

#[test]
fn a_node_turns_fast_while_its_neighbours_change_and_back_without_a_gap() {
    let mut net = road(Mode::Auto);
    for cell in CELLS {
        net.cut(MOBILE, cell - 1);
        net.join(0, MOBILE, cell);
        net.run(8);
    }
    assert_eq!(
        Vec::from_iter((0..CELLS.end).filter(|&node| net.routers[node].is_fast())),
        [MOBILE]
    );
    for _ in 0..1000 {
        net.run_for(Duration::from_millis(100));
        assert_eq!(net.path(SENDER, MOBILE), [SENDER, CELLS.end - 1, MOBILE], "at {:?}", net.now);
    }
    assert!(!net.routers[MOBILE].is_fast());
    net.log.clear();
    net.run(10);
    // Only ordinary hellos remain, 1.5 to 2 s apart.
    assert!((5..=7).contains(&net.log.iter().filter(|sent| sent.node == MOBILE).count()));
}

#[test]
fn neighbours_that_only_fail_do_not_make_a_node_fast() {
    let mut net = road(Mode::Auto);
    for cell in CELLS.skip(1) {
        net.cut(SENDER, cell);
    }
    net.run(20);
    assert!(net.routers.iter().all(|router| !router.is_fast()));
}

#[test]
fn a_fast_node_reaches_the_fixed_network_through_another_fast_node() {
    let settings = |node| {
        changed!(
            OlsrSettings::default(),
            fast = Some(changed!(
                FastSettings::default(),
                mode = if node < 3 { Mode::Fast } else { Mode::Default }
            ))
        )
    };
    let mut net = Net::of(
        FastOlsr::from_settings,
        7,
        &Vec::from_iter((1..7).map(|node| (0, node - 1, node))),
        settings,
    );
    net.run(30);
    assert_eq!(net.path(0, 6), [0, 1, 2, 3, 4, 5, 6]);
    assert_eq!(net.path(6, 0), [6, 5, 4, 3, 2, 1, 0]);
}

#[test]
fn an_unwilling_fast_node_does_not_relay_for_another_fast_node() {
    let settings = |node| {
        changed!(
            OlsrSettings::default(),
            fast = Some(changed!(
                FastSettings::default(),
                mode = if node < 2 { Mode::Fast } else { Mode::Default }
            )),
            willingness = if node == 1 { 0 } else { 3 }
        )
    };
    let mut net = Net::of(FastOlsr::from_settings, 4, &[(0, 0, 1), (0, 1, 2), (0, 2, 3)], settings);
    net.run(30);
    assert!(!net.routers[1].is_mpr());
    assert_eq!((net.hops(3, 1), net.hops(3, 0)), (Some(2), None));
}
