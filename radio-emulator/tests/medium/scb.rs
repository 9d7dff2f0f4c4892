//! Tests of Synchronized Cooperative Broadcast (SCB), and of the `demand` schedule.

use hoplab_proto::contract::v1::Cause;
use hoplab_proto::{Class, Protocol, RadioFrame};
use hoplab_radio_emulator::{MacSettings, MediumSettings, ScheduleSettings, SlottedSettings};

use crate::util::*;

/// The length of a CB slot of four slots, in microseconds.
const CB_SLOT_US: u64 = 4 * SLOT_US;

/// The slot settings of the first network.
pub fn slots(settings: &mut MediumSettings) -> &mut SlottedSettings {
    settings.networks[0].mac.slots_mut().expect("the first network has a slotted MAC")
}

/// A medium with one SCB network, with a reuse distance of 4 and the given path losses.
pub fn scb(nodes: u16, links: &[(u16, u16, f64)]) -> MediumSettings {
    let mut settings = medium_of(nodes, vec![wideband("net", 0..nodes, matrix(links))]);
    slots(&mut settings).reuse_distance = 4;
    settings.networks[0].mac = MacSettings::Scb(slots(&mut settings).clone());
    settings
}

/// An SCB network of nodes in a row, in which each node receives only its direct neighbours.
pub fn chain(nodes: u16) -> MediumSettings {
    scb(nodes, &(1..nodes).map(|node| (node - 1, node, 120.0)).collect::<Vec<_>>())
}

pub fn discovery_frame() -> RadioFrame {
    let mut frame = data(None, 5);
    frame.protocol = Protocol::Discovery;
    frame.class = Class::LinkControl;
    frame
}

#[test]
fn an_eight_hop_chain_delivers_in_the_sources_second_cb_slot() {
    let frame = 10 * CB_SLOT_US;
    let outcome = run(&chain(9), [(1, 0, data(None, 9))]);
    let expected: Vec<_> = (0..8)
        .map(|hop| ((1 + hop / 4) * frame + (1 + hop % 4) * SLOT_US, hop as u16 + 1, 9))
        .collect();
    assert_eq!(outcome.delivered, expected);
}

#[test]
fn an_offset_moves_the_whole_schedule_of_either_mac() {
    for mut settings in [chain(3), clique(3)] {
        let sends = |shift: u64| [1, 40_000].map(|at| (at + shift, 1, data(Some(0), 9)));
        let times = |outcome: Outcome| Vec::from_iter(outcome.delivered.iter().map(|it| it.0));
        let in_step = times(run(&settings, sends(0)));
        slots(&mut settings).offset = hoplab_proto::Duration::from_micros(100_001);
        assert_eq!(times(run(&settings, sends(100_001))), [0, 1].map(|n| in_step[n] + 100_001));
        // A frame that is queued before the schedule begins waits for it.
        assert_eq!(times(run(&settings, [sends(0)[0].clone()])), [in_step[0] + 100_001]);
    }
}

#[test]
fn relays_add_their_powers() {
    let links = [(0, 1, 120.0), (0, 2, 120.0), (1, 3, 143.0), (2, 3, 143.0)];
    assert_eq!(
        run(&scb(4, &links), [(1, 0, data(Some(3), 9))]).delivered,
        [(5 * CB_SLOT_US + 2 * SLOT_US, 3, 9)]
    );
    assert_eq!(run(&scb(4, &links[..3]), [(1, 0, data(Some(3), 9))]).dropped, [Cause::WeakSignal]);
}

#[test]
fn the_sources_next_packet_interferes_with_an_unfinished_flood() {
    // Node 5 depends on node 4's weak signal. The source's signal is too weak for node 5 to decode,
    // but strong enough to interfere.
    let links =
        [(0, 1, 120.0), (1, 2, 120.0), (2, 3, 120.0), (3, 4, 120.0), (4, 5, 140.0), (0, 5, 142.0)];
    let outcome = run(&scb(6, &links), [(1, 0, data(Some(5), 244)), (1, 0, data(Some(5), 243))]);
    assert_eq!(
        (outcome.delivered, outcome.dropped),
        (vec![(3 * 7 * CB_SLOT_US + SLOT_US, 5, 243)], vec![Cause::Interference])
    );
}

#[test]
fn fragments_follow_each_other_down_a_chain() {
    assert_eq!(
        run(&chain(9), [(1, 0, data(Some(8), 700))]).delivered,
        [(4 * 10 * CB_SLOT_US + CB_SLOT_US, 8, 700)]
    );
}

#[test]
fn a_relay_that_is_sending_misses_a_packet_that_follows_too_closely() {
    let mut settings = chain(3);
    slots(&mut settings).reuse_distance = 1;
    assert_eq!(run(&settings, vec![(1, 0, data(Some(1), 244)); 2]).dropped, [Cause::Interference]);
}

#[test]
fn the_administrative_slot_repeats_each_nodes_latest_message_in_turn() {
    let outcome = run_for(
        8 * 3 * CB_SLOT_US,
        &chain(2),
        [(0, 0, discovery_frame()), (0, 1, discovery_frame())],
    );
    let expected: Vec<_> = (0..8)
        .map(|frame| ((3 * frame + 2) * CB_SLOT_US + SLOT_US, 1 - frame as u16 % 2, 5))
        .collect();
    assert_eq!(outcome.delivered, expected);
}

#[test]
fn adaptive_cb_slots_shrink_to_each_sources_hops() {
    let gap = |adaptive| {
        let mut settings = chain(3);
        slots(&mut settings).adaptive = adaptive;
        let frames = (0..3).map(|node| (0, node, discovery_frame())).chain(vec![
            (
                1_000_000,
                0,
                data(Some(2), 244)
            );
            2
        ]);
        let outcome = run_for(2_000_000, &settings, frames);
        let times: Vec<_> = outcome
            .delivered
            .iter()
            .filter(|delivery| delivery.2 == 244)
            .map(|delivery| delivery.0)
            .collect();
        (times[1] - times[0]) / SLOT_US
    };
    // The two end nodes need two hops each, and the middle node needs one. The administrative CB
    // slot keeps its four slots.
    assert_eq!((gap(false), gap(true)), (4 * 4, 2 + 1 + 2 + 4));
}

#[test]
fn demand_lends_idle_slots_to_backlogged_nodes_in_turn() {
    let mut settings = clique(8);
    slots(&mut settings).schedule = ScheduleSettings::Demand;
    let frames = [(2, 242), (2, 242), (2, 242), (4, 244), (4, 244), (4, 244)];
    let outcome = run(&settings, frames.map(|(node, size)| (1, node, data(Some(0), size))));
    let senders: Vec<_> =
        outcome.delivered.iter().map(|&(at, _, size)| (at / SLOT_US - 1, size % 10)).collect();
    // Slots 2 and 4 go to their owners. Slots 1, 3, 5 and 6 are lent.
    assert_eq!(senders, [(1, 2), (2, 2), (3, 4), (4, 4), (5, 2), (6, 4)]);
}

#[test]
fn under_demand_a_flood_continues_in_the_next_idle_cb_slot() {
    let mut settings = chain(9);
    slots(&mut settings).schedule = ScheduleSettings::Demand;
    assert_eq!(run(&settings, [(1, 0, data(Some(8), 9))]).delivered, [(3 * CB_SLOT_US, 8, 9)]);
}
