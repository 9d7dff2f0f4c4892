//! Fast-OLSR.

use hoplab_proto::Duration;
use hoplab_routing::olsr::{FastConfig, FastOlsr, Mode, OlsrConfig};

use crate::harness::{Net, node_of};

const H: Duration = Duration::from_millis(120);
const MOVER: usize = 0;
const SENDER: usize = 1;
const CELLS: std::ops::Range<usize> = 2..12;

/// Cells that all reach the sender on a second network, and a mover that is in none of them yet.
fn road(mode: Mode) -> Net<FastOlsr> {
    let edges = CELLS.flat_map(|cell| [(0, MOVER, cell), (1, SENDER, cell)]);
    let mut net = Net::of(FastOlsr::new, CELLS.end, &Vec::from_iter(edges), |node| OlsrConfig {
        fast: Some(FastConfig {
            mode: if node == MOVER { mode } else { Mode::Auto },
            ..FastConfig::default()
        }),
        ..OlsrConfig::default()
    });
    CELLS.for_each(|cell| net.cut(MOVER, cell));
    net.run(20);
    net
}

fn mprs(net: &Net<FastOlsr>) -> Vec<usize> {
    net.routers[MOVER].fast_mprs().iter().copied().map(node_of).collect()
}

#[test]
fn links_form_and_break_within_three_fast_hellos_and_the_sender_hears_at_once() {
    let mut net = road(Mode::Fast);
    for cell in CELLS {
        net.join(0, MOVER, cell);
        net.run_for(H * 3);
        assert_eq!(net.path(SENDER, MOVER), [SENDER, cell, MOVER]);
        assert_eq!(net.path(MOVER, SENDER), [MOVER, cell, SENDER]);
        net.run_for(Duration::from_millis(2345));
        net.cut(MOVER, cell);
        net.run_for(H * 2);
        assert_eq!((net.hops(SENDER, MOVER), mprs(&net)), (Some(2), vec![cell]));
        net.run_for(H);
        assert_eq!((net.hops(SENDER, MOVER), mprs(&net)), (None, vec![]));
    }
}

#[test]
fn two_mprs_are_kept_and_the_latest_candidate_replaces_one_that_is_lost() {
    let mut net = road(Mode::Fast);
    for cell in 2..6 {
        net.join(0, MOVER, cell);
        net.run(1);
    }
    assert_eq!(mprs(&net), [2, 3]);
    net.cut(MOVER, 2);
    net.run_for(H * 3);
    assert_eq!(mprs(&net), [3, 5]);
}

#[test]
fn a_node_turns_fast_while_its_neighbours_change_and_back_without_a_gap() {
    let mut net = road(Mode::Auto);
    for cell in CELLS {
        net.cut(MOVER, cell - 1);
        net.join(0, MOVER, cell);
        net.run(8);
    }
    assert_eq!(Vec::from_iter((0..CELLS.end).filter(|&node| net.routers[node].is_fast())), [MOVER]);
    for _ in 0..1000 {
        net.run_for(Duration::from_millis(100));
        assert_eq!(net.path(SENDER, MOVER), [SENDER, CELLS.end - 1, MOVER], "at {:?}", net.now);
    }
    assert!(!net.routers[MOVER].is_fast());
    net.log.clear();
    net.run(10);
    assert!(net.log.iter().filter(|sent| sent.node == MOVER).count() < 8);
}

#[test]
fn neighbours_that_only_fail_do_not_make_a_node_fast() {
    let mut net = road(Mode::Auto);
    CELLS.skip(1).for_each(|cell| net.cut(SENDER, cell));
    net.run(20);
    assert!(net.routers.iter().all(|router| !router.is_fast()));
}

#[test]
fn a_mover_reaches_the_fixed_network_through_another() {
    let config = |node| OlsrConfig {
        fast: Some(FastConfig {
            mode: if node < 3 { Mode::Fast } else { Mode::Default },
            ..FastConfig::default()
        }),
        ..OlsrConfig::default()
    };
    let mut net =
        Net::of(FastOlsr::new, 7, &Vec::from_iter((1..7).map(|node| (0, node - 1, node))), config);
    net.run(30);
    assert_eq!(net.path(0, 6), [0, 1, 2, 3, 4, 5, 6]);
    assert_eq!(net.path(6, 0), [6, 5, 4, 3, 2, 1, 0]);
}
