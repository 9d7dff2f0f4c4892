//! Tests of TDMA: slot timing, queues, fragmentation, and the effects of events.

use hoplab_proto::NodeId;
use hoplab_proto::contract::v1::Cause;
use hoplab_radio_emulator::{Charge, EventKind, MediumEvent};

use crate::util::*;

#[test]
fn a_frame_arrives_at_the_end_of_its_senders_next_slot() {
    let outcome = run(&clique(4), [(1, 2, data(Some(0), 10)), (2 * SLOT_US, 2, data(None, 20))]);
    let first = 3 * SLOT_US;
    let second = 7 * SLOT_US;
    assert_eq!(
        outcome.delivered,
        [(first, 0, 10), (second, 0, 20), (second, 1, 20), (second, 3, 20)]
    );
}

#[test]
fn a_slot_holds_250_bytes_with_six_for_each_header() {
    let slots = |sizes: &[usize]| -> Vec<_> {
        let outcome = run(&clique(2), sizes.iter().map(|&size| (1, 1, data(Some(0), size))));
        outcome.delivered.iter().map(|delivery| delivery.0 / (2 * SLOT_US)).collect()
    };
    assert_eq!(slots(&[244]), [1]);
    assert_eq!(slots(&[245]), [2]);
    assert_eq!(slots(&[119, 119, 1]), [1, 1, 2]);
    assert_eq!(slots(&[1500]), [7]);
}

#[test]
fn control_overtakes_data_even_between_its_fragments() {
    let control = routing(Some(0), 244);
    let outcome = run(&clique(2), [(1, 1, data(Some(0), 400)), (2 * SLOT_US, 1, control)]);
    assert_eq!(outcome.delivered, [(4 * SLOT_US, 0, 244), (6 * SLOT_US, 0, 400)]);
}

#[test]
fn a_full_data_queue_drops_data_and_not_control() {
    let control = routing(Some(0), 7);
    let outcome = run(
        &clique(2),
        vec![data(Some(0), 1); 5].into_iter().chain([control]).map(|frame| (1, 1, frame)),
    );
    assert_eq!((outcome.delivered.len(), outcome.dropped), (5, vec![Cause::QueueFull]));
    assert_eq!(run(&clique(2), vec![(1, 1, data(Some(0), 1001)); 2]).dropped, [Cause::QueueFull]);
}

#[test]
fn free_packets_wait_for_their_slot_but_use_no_airtime() {
    let mut settings = clique(2);
    settings.airtime.traffic = Charge::Free;
    assert_eq!(
        run(&settings, vec![(1, 1, data(Some(0), 1500)); 3]).delivered,
        [(2 * SLOT_US, 0, 1500); 3]
    );
}

#[test]
fn a_missed_fragment_loses_the_frame_once_and_only_at_that_receiver() {
    let mut settings = clique(3);
    let cut = EventKind::cut(vec![NodeId(1)], vec![NodeId(0)]);
    let restore = EventKind::restore(vec![NodeId(1)], vec![NodeId(0)]);
    settings.events = vec![
        MediumEvent::new(0, at(3 * SLOT_US), None, cut),
        MediumEvent::new(1, at(9 * SLOT_US), None, restore),
    ];
    assert_eq!(run(&settings, [(1, 1, data(None, 900))]).delivered, [(11 * SLOT_US, 2, 900)]);
    let unicast = run(&settings, [(1, 1, data(Some(0), 900))]);
    assert_eq!((unicast.delivered, unicast.dropped), (vec![], vec![Cause::LinkCut]));
}

#[test]
fn a_node_that_is_off_loses_its_queue_and_hears_nothing() {
    let mut settings = clique(2);
    let off = EventKind::power_off(vec![NodeId(1)]);
    settings.events = vec![MediumEvent::new(0, at(SLOT_US + 1), None, off)];
    let outcome = run(
        &settings,
        [(1, 1, data(Some(0), 900)), (1, 0, data(Some(1), 9)), (99_999, 1, data(Some(0), 9))],
    );
    assert_eq!((outcome.delivered, outcome.dropped), (vec![], vec![Cause::NodeDown; 3]));
}

#[test]
fn a_frame_that_cannot_be_sent_is_counted_as_dropped() {
    let foreign = data_on(7, None, 1);
    let mut dropped =
        run(&clique(2), [foreign, data(None, 9000), data(Some(5), 1)].map(|f| (1, 1, f))).dropped;
    dropped.sort();
    assert_eq!(dropped, [Cause::NoLinkRoute, Cause::Malformed, Cause::Malformed]);
}
