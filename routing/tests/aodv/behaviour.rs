//! Tests that AODV follows the rules of RFC 3561.

use hoplab_proto::Duration;
use hoplab_routing::aodv::{Aodv, AodvSettings};
use hoplab_routing::{Addressee, LinkReport, Router, Traffic, Verdict};

use crate::harness::*;

fn chain(nodes: usize) -> TestNetwork<Aodv> {
    TestNetwork::chain(nodes, AodvSettings::default())
}

#[test]
fn a_discovery_expands_its_ring_backs_off_and_then_fails() {
    let mut net = TestNetwork::<Aodv>::new(
        2,
        &[],
        changed!(AodvSettings::default(), ttl_start = 1, max_jitter = Duration::ZERO),
        wifi_radio,
    );
    net.send(0, 1);
    net.run(30_000);
    let requests: Vec<_> = net
        .sent(0)
        .iter()
        .map(|(at, transmit, _)| (at.as_nanos() / 1_000_000, transmit.ttl))
        .collect();
    // Each ring waits RING_TRAVERSAL_TIME, 80 ms x (TTL + 2). A network-wide RREQ waits
    // NET_TRAVERSAL_TIME, 2.8 s, which doubles with each retry.
    assert_eq!(
        requests,
        [(0, 1), (240, 3), (640, 5), (1200, 7), (1920, 35), (4720, 35), (10_320, 35)]
    );
    assert_eq!(
        net.discoveries
            .iter()
            .map(|(at, _, found)| (at.as_nanos() / 1_000_000, *found))
            .collect::<Vec<_>>(),
        [(21_520, false)]
    );
}

#[test]
fn a_node_originates_at_most_ten_rreqs_a_second() {
    let mut net = TestNetwork::<Aodv>::new(30, &[], AodvSettings::default(), wifi_radio);
    for to in 1..30 {
        drop(net.send(0, to));
    }
    net.run(999);
    assert_eq!(net.count(0, is_request), 10);
    // The next ten are released after one second, and each has up to 10 ms of jitter.
    net.run(11);
    assert_eq!(net.count(0, is_request), 20);
}

#[test]
fn a_route_is_found_kept_while_used_and_then_expires_without_any_message() {
    let mut net = chain(5);
    net.run(5000);
    assert!(net.log.is_empty(), "an idle network sends nothing");
    assert_eq!(net.stream(0, 4, 30), [0, 1, 2, 3, 4]);
    assert_eq!((net.count(0, is_request), net.send(4, 0)), (2, vec![4, 3, 2, 1, 0]));
    // The route and the hellos both end ACTIVE_ROUTE_TIMEOUT after the last data packet.
    net.run(2999);
    assert_eq!(net.next_hops(0, 4), [1]);
    net.run(1);
    assert!(net.next_hops(0, 4).is_empty());
    // A hello that was already queued may still be waiting for its jitter.
    net.run(10);
    net.log.clear();
    net.run(10_000);
    assert!(net.log.is_empty());
}

#[test]
fn a_relay_with_a_fresh_route_answers_and_tells_the_destination() {
    for (destination_only, forwarded) in [(false, 0), (true, 1)] {
        let mut net = TestNetwork::<Aodv>::chain(
            5,
            changed!(AodvSettings::default(), destination_only = destination_only),
        );
        net.stream(1, 4, 2);
        net.log.clear();
        assert_eq!(net.stream(0, 4, 1), [0, 1, 2, 3, 4]);
        assert_eq!((net.count(3, is_request), net.next_hops(4, 0)), (forwarded, vec![3]));
    }
}

#[test]
fn a_rerr_goes_to_precursors_only_and_by_unicast_to_a_single_one() {
    let mut net = TestNetwork::<Aodv>::new(
        5,
        &[(0, 0, 1), (0, 1, 2), (0, 2, 3), (0, 2, 4)],
        AodvSettings::default(),
        wifi_radio,
    );
    net.stream(0, 3, 3);
    net.cut(2, 3);
    net.send(0, 3);
    net.run(50);
    let errors = |node| -> Vec<_> {
        net.sent(node).iter().filter(|sent| is_error(&sent.2)).map(|sent| sent.1.to).collect()
    };
    assert_eq!(
        [2, 1, 0].map(errors),
        [
            vec![Addressee::Neighbor(address(0, 1))],
            vec![Addressee::Neighbor(address(0, 0))],
            vec![]
        ]
    );
    assert!(net.next_hops(0, 3).is_empty());
}

#[test]
fn without_feedback_two_missed_hellos_break_a_link() {
    let mut net =
        TestNetwork::<Aodv>::chain(3, changed!(AodvSettings::default(), link_feedback = false));
    net.stream(0, 2, 5);
    net.cut(1, 2);
    let (last_hello, ..) = *net.log.iter().rfind(|(_, sender, _)| *sender == 2).unwrap();
    net.stream(0, 2, 2);
    net.run(5);
    // The hello took 1 ms to arrive, and ALLOWED_HELLO_LOSS x HELLO_INTERVAL is 2 s.
    let first_error = net.sent(1).iter().find(|sent| is_error(&sent.2)).unwrap().0;
    assert_eq!(first_error, last_hello + Duration::from_millis(2001));
    assert!(net.next_hops(0, 2).is_empty());
}

#[test]
fn routes_cross_interfaces() {
    let mut net = TestNetwork::<Aodv>::new(
        4,
        &[(0, 0, 1), (1, 1, 2), (2, 2, 3)],
        AodvSettings::default(),
        wifi_radio,
    );
    assert_eq!(net.stream(0, 3, 2), [0, 1, 2, 3]);
}

#[test]
fn a_restarted_node_keeps_out_of_discoveries_for_the_delete_period() {
    let mut net = chain(3);
    net.stream(0, 2, 5);
    net.routers[1] = net.new_router(1);
    net.log.clear();
    assert_eq!(net.stream(0, 2, 14), [0]);
    assert_eq!((net.count(1, is_request), net.count(1, is_reply)), (0, 0));
    assert_eq!(net.stream(0, 2, 25), [0, 1, 2]);
}

#[test]
fn the_wait_after_a_restart_is_five_active_route_timeouts() {
    let mut net = chain(2);
    net.run(1000);
    net.routers[0] = net.new_router(0);
    let source = net.main_address(0);
    let destination = net.main_address(1);
    let packet = Traffic { source, destination, previous_hop: None };
    net.run(14_999);
    assert_eq!(net.routers[0].forward(net.now, &packet), Verdict::NoRoute);
    net.run(1);
    assert_eq!(net.routers[0].forward(net.now, &packet), Verdict::Wait(destination));
}

#[test]
fn a_neighbors_link_check_does_not_move_a_route_onto_a_bad_link() {
    let mut net = chain(4);
    net.stream(0, 3, 1);
    net.stream(3, 0, 1);
    net.join(&[0, 3]);
    let neighbor = address(0, 3);
    let report = LinkReport { interface: 0, neighbor, error_rate: 0.9, is_broken: false };
    net.routers[0].handle_link_report(net.now, report);
    for _ in 0..30 {
        net.send(3, 0);
        assert_eq!(net.send(0, 3), [0, 1, 2, 3]);
        net.run(100);
    }
}
