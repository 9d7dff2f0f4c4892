//! Tests local repair against the clauses of RFC 3561, section 6.12.

use hoplab_proto::Duration;
use hoplab_routing::aodv::wire::{Message, Request};
use hoplab_routing::aodv::{Aodv, AodvSettings, DualPath};
use hoplab_routing::{Router, Traffic, Verdict};

use crate::harness::*;

/// A chain of `length` nodes with local repair, and two spare nodes that have no links yet.
fn chain<R: TestRouter>(length: usize) -> TestNetwork<R> {
    let edges = Vec::from_iter((1..length).map(|node| (0, node - 1, node)));
    TestNetwork::new(
        length + 2,
        &edges,
        changed!(AodvSettings::default(), local_repair = true),
        wifi_radio,
    )
}

/// Breaks the link from `relay` to the next node of the chain under a flow from node 0 to
/// `destination`. The log then holds only what was sent after the break.
fn break_link<R: TestRouter>(net: &mut TestNetwork<R>, relay: usize, destination: usize) {
    assert_eq!(net.stream(0, destination, 3).last(), Some(&destination));
    net.cut(relay, relay + 1);
    net.log.clear();
    net.discoveries.clear();
    assert_eq!(net.send(0, destination).last(), Some(&relay));
}

/// The IP TTL and the content of each RREQ that `node` has originated.
fn own_requests<R: TestRouter>(net: &TestNetwork<R>, node: usize) -> Vec<(u8, Request)> {
    let sent = net.sent(node).into_iter();
    sent.filter_map(|(_, transmit, message)| match message {
        Message::Request(request) if request.hop_count == 0 => Some((transmit.ttl, request)),
        _ => None,
    })
    .collect()
}

/// The N flag of each RERR that `node` has sent.
fn no_delete_flags<R: TestRouter>(net: &TestNetwork<R>, node: usize) -> Vec<bool> {
    let sent = net.sent(node).into_iter();
    sent.filter_map(|(.., message)| match message {
        Message::Error { no_delete, .. } => Some(no_delete),
        _ => None,
    })
    .collect()
}

/// Counts the RERRs that `node` has sent for `destination`.
fn errors_for<R: TestRouter>(net: &TestNetwork<R>, node: usize, destination: usize) -> usize {
    let lists_destination = |message: &Message| match message {
        Message::Error { unreachable, .. } => {
            unreachable.iter().any(|(each, _)| node_of(*each) == destination)
        }
        _ => false,
    };
    net.sent(node).iter().filter(|sent| lists_destination(&sent.2)).count()
}

/// What `relay` does with a packet from node 0 that arrives from the previous node of the chain.
fn verdict(net: &mut TestNetwork<Aodv>, relay: usize, destination: usize) -> Verdict {
    let source = address(0, 0);
    let destination = address(0, destination);
    let previous_hop = Some((0, address(0, relay - 1)));
    net.routers[relay].forward(net.now, &Traffic { source, destination, previous_hop })
}

#[test]
fn a_repair_that_is_no_longer_than_the_broken_route_is_invisible_to_the_source() {
    fn check<R: TestRouter>() {
        let mut net = chain::<R>(5);
        break_link(&mut net, 2, 4);
        net.join(&[2, 5, 4]);
        assert_eq!(net.stream(0, 4, 1), [0, 1, 2, 5, 4]);
        assert_eq!((own_requests(&net, 0).len(), own_requests(&net, 2).len()), (0, 1));
        assert_eq!(errors_for(&net, 2, 4), 0);
        assert!(matches!(net.discoveries[..], [(_, 2, true)]));
    }
    check::<Aodv>();
    check::<DualPath>();
}

#[test]
fn a_longer_route_is_reported_with_the_n_flag_which_is_passed_on_and_deletes_no_route() {
    fn check<R: TestRouter>() {
        let mut net = chain::<R>(4);
        break_link(&mut net, 2, 3);
        net.join(&[2, 4, 5, 3]);
        assert_eq!(net.stream(0, 3, 1), [0, 1, 2, 4, 5, 3]);
        assert_eq!([2, 1, 0].map(|node| no_delete_flags(&net, node)), [&[true][..], &[true], &[]]);
        assert!(own_requests(&net, 0).is_empty());
    }
    check::<Aodv>();
    check::<DualPath>();
}

#[test]
fn the_rreq_asks_for_the_next_sequence_number() {
    let mut net = chain::<Aodv>(4);
    break_link(&mut net, 2, 3);
    net.run(20);
    // The destination has originated no RREQ, so its number is still zero.
    assert_eq!(own_requests(&net, 2)[0].1.wanted_sequence(), Some(1));
}

#[test]
fn the_ttl_is_two_more_than_the_old_route_or_than_half_the_way_to_the_source() {
    for (relay, destination, ttl) in [(1, 5, 4 + 2), (8, 9, 8 / 2 + 2)] {
        let mut net = chain::<Aodv>(10);
        break_link(&mut net, relay, destination);
        net.run(20);
        assert_eq!(own_requests(&net, relay)[0].0, ttl);
    }
}

#[test]
fn packets_are_held_until_the_repair_fails_and_a_rerr_is_sent() {
    let mut net = chain::<Aodv>(4);
    break_link(&mut net, 2, 3);
    // With a TTL of 3, RING_TRAVERSAL_TIME is 80 ms x (3 + 2).
    let end = net.now + Duration::from_millis(400);
    net.run(399);
    assert_eq!(verdict(&mut net, 2, 3), Verdict::Wait(address(0, 3)));
    assert_eq!(net.count(2, is_error), 0);
    net.run(10);
    assert_eq!((no_delete_flags(&net, 2), own_requests(&net, 2).len()), (vec![false], 1));
    assert_eq!(net.discoveries, [(end, 2, false)]);
    assert!(net.next_hops(0, 3).is_empty());
    assert_eq!(verdict(&mut net, 2, 3), Verdict::NoRoute);
}

#[test]
fn a_failed_repair_does_not_end_the_discovery_for_the_relays_own_packets() {
    let mut net = chain::<Aodv>(4);
    break_link(&mut net, 2, 3);
    net.send(2, 3);
    net.run(500);
    assert_eq!((no_delete_flags(&net, 2), net.discoveries.len()), (vec![false], 0));
    net.join(&[2, 3]);
    net.run(3000);
    assert!(matches!(net.discoveries[..], [(_, 2, true)]));
}

#[test]
fn a_destination_beyond_max_repair_ttl_gets_a_rerr_at_once() {
    // MAX_REPAIR_TTL is 0.3 x 35 hops.
    for (hops, requests, errors) in [(10, 1, 0), (11, 0, 1)] {
        let mut net = chain::<Aodv>(hops + 2);
        break_link(&mut net, 1, hops + 1);
        net.run(20);
        let listed = errors_for(&net, 1, hops + 1);
        assert_eq!((own_requests(&net, 1).len(), listed), (requests, errors));
    }
}

#[test]
fn other_routes_over_the_link_are_repaired_when_a_packet_comes_before_they_time_out() {
    for (pause, expected) in [(2000, Verdict::Wait(address(0, 4))), (3000, Verdict::NoRoute)] {
        let mut net = chain::<Aodv>(5);
        net.stream(0, 3, 2);
        net.stream(0, 4, 2);
        net.run(1);
        net.cut(1, 2);
        net.log.clear();
        net.send(0, 3);
        net.run(pause);
        let destinations = own_requests(&net, 1).into_iter().map(|sent| sent.1.destination);
        assert_eq!(Vec::from_iter(destinations), [address(0, 3)]);
        assert_eq!(verdict(&mut net, 1, 4), expected);
    }
}
