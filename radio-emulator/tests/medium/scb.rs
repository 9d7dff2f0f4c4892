//! Cooperative broadcast, and demand scheduling.

use hoplab_proto::v1::Cause;
use hoplab_proto::{Class, Frame, Protocol};
use hoplab_radio_emulator::{MacConfig, MediumConfig, Policy, SlottedConfig};

use crate::bench::*;

const CB_US: u64 = 4 * SLOT_US;

fn slots(config: &mut MediumConfig) -> &mut SlottedConfig {
    let (MacConfig::Tdma(slots) | MacConfig::Scb(slots)) = &mut config.networks[0].mac else {
        panic!("it has no slots")
    };
    slots
}

fn scb(nodes: u16, links: &[(u16, u16, f64)]) -> MediumConfig {
    let mut config = config(nodes, vec![wideband("net", 0..nodes, matrix(links))]);
    config.networks[0].mac =
        MacConfig::Scb(SlottedConfig { reuse_distance: 4, ..slots(&mut config).clone() });
    config
}

/// Nodes in a row, each hearing only the next.
fn chain(nodes: u16) -> MediumConfig {
    scb(nodes, &(1..nodes).map(|node| (node - 1, node, 120.0)).collect::<Vec<_>>())
}

fn beacon() -> Frame {
    Frame { protocol: Protocol::Discovery, class: Class::LinkControl, ..data(None, 5) }
}

#[test]
fn an_eight_hop_chain_delivers_in_the_sources_second_cb_slot() {
    let frame = 10 * CB_US;
    let outcome = run(&chain(9), [(1, 0, data(None, 9))]);
    let expected: Vec<_> = (0..8)
        .map(|hop| ((1 + hop / 4) * frame + (1 + hop % 4) * SLOT_US, hop as u16 + 1, 9))
        .collect();
    assert_eq!(outcome.delivered, expected);
}

#[test]
fn an_offset_moves_the_whole_schedule_of_either_mac() {
    for mut config in [chain(3), clique(3)] {
        let sends = |shift: u64| [1, 40_000].map(|at| (at + shift, 1, data(Some(0), 9)));
        let times = |outcome: Outcome| Vec::from_iter(outcome.delivered.iter().map(|it| it.0));
        let in_step = times(run(&config, sends(0)));
        slots(&mut config).offset = hoplab_proto::Duration::from_micros(100_001);
        assert_eq!(times(run(&config, sends(100_001))), [0, 1].map(|n| in_step[n] + 100_001));
        // What is handed down before the first frame waits for it.
        assert_eq!(times(run(&config, [sends(0)[0].clone()])), [in_step[0] + 100_001]);
    }
}

#[test]
fn relays_add_their_powers() {
    let links = [(0, 1, 120.0), (0, 2, 120.0), (1, 3, 143.0), (2, 3, 143.0)];
    assert_eq!(
        run(&scb(4, &links), [(1, 0, data(Some(3), 9))]).delivered,
        [(5 * CB_US + 2 * SLOT_US, 3, 9)]
    );
    assert_eq!(run(&scb(4, &links[..3]), [(1, 0, data(Some(3), 9))]).dropped, [Cause::WeakSignal]);
}

#[test]
fn a_waiting_wave_meets_the_sources_next_packet() {
    // Node 5 needs node 4's faint signal, and the source is too faint to decode but not to disturb.
    let links =
        [(0, 1, 120.0), (1, 2, 120.0), (2, 3, 120.0), (3, 4, 120.0), (4, 5, 140.0), (0, 5, 142.0)];
    let outcome = run(&scb(6, &links), [(1, 0, data(Some(5), 244)), (1, 0, data(Some(5), 243))]);
    assert_eq!(
        (outcome.delivered, outcome.dropped),
        (vec![(3 * 7 * CB_US + SLOT_US, 5, 243)], vec![Cause::Interference])
    );
}

#[test]
fn fragments_follow_each_other_down_a_chain() {
    assert_eq!(
        run(&chain(9), [(1, 0, data(Some(8), 700))]).delivered,
        [(4 * 10 * CB_US + CB_US, 8, 700)]
    );
}

#[test]
fn a_relay_that_is_sending_misses_a_packet_that_follows_too_closely() {
    let mut config = chain(3);
    slots(&mut config).reuse_distance = 1;
    assert_eq!(run(&config, vec![(1, 0, data(Some(1), 244)); 2]).dropped, [Cause::Interference]);
}

#[test]
fn the_administrative_slot_repeats_each_nodes_latest_message_in_turn() {
    let outcome = run_for(8 * 3 * CB_US, &chain(2), [(0, 0, beacon()), (0, 1, beacon())]);
    let expected: Vec<_> =
        (0..8).map(|frame| ((3 * frame + 2) * CB_US + SLOT_US, 1 - frame as u16 % 2, 5)).collect();
    assert_eq!(outcome.delivered, expected);
}

#[test]
fn adaptive_cb_slots_shrink_to_each_sources_hops() {
    let gap = |adaptive| {
        let mut config = chain(3);
        slots(&mut config).adaptive = adaptive;
        let frames =
            (0..3)
                .map(|node| (0, node, beacon()))
                .chain(vec![(1_000_000, 0, data(Some(2), 244)); 2]);
        let outcome = run_for(2_000_000, &config, frames);
        let times: Vec<_> = outcome
            .delivered
            .iter()
            .filter(|delivery| delivery.2 == 244)
            .map(|delivery| delivery.0)
            .collect();
        (times[1] - times[0]) / SLOT_US
    };
    // The ends need two hops and the middle one. The administrative slot stays whole.
    assert_eq!((gap(false), gap(true)), (4 * 4, 2 + 1 + 2 + 4));
}

#[test]
fn demand_lends_idle_slots_to_the_backlogged_in_turn() {
    let mut config = clique(8);
    slots(&mut config).schedule = Policy::Demand;
    let frames = [(2, 242), (2, 242), (2, 242), (4, 244), (4, 244), (4, 244)];
    let outcome = run(&config, frames.map(|(node, size)| (1, node, data(Some(0), size))));
    let senders: Vec<_> =
        outcome.delivered.iter().map(|&(at, _, size)| (at / SLOT_US - 1, size % 10)).collect();
    // Slots 2 and 4 go to their owners; 1, 3, 5 and 6 are lent.
    assert_eq!(senders, [(1, 2), (2, 2), (3, 4), (4, 4), (5, 2), (6, 4)]);
}

#[test]
fn under_demand_a_wave_goes_on_in_the_next_idle_cb_slot() {
    let mut config = chain(9);
    slots(&mut config).schedule = Policy::Demand;
    assert_eq!(run(&config, [(1, 0, data(Some(8), 9))]).delivered, [(3 * CB_US, 8, 9)]);
}
