//! The rules of RFC 3561.

use hoplab_proto::Duration;
use hoplab_routing::Addressee;
use hoplab_routing::aodv::wire::Message;
use hoplab_routing::aodv::{Aodv, AodvConfig};

use crate::harness::*;

fn chain(nodes: usize) -> Net<Aodv> {
    Net::chain(nodes, AodvConfig::default())
}

#[test]
fn a_search_widens_its_ring_backs_off_and_gives_up() {
    let mut net = Net::<Aodv>::new(
        2,
        &[],
        AodvConfig { ttl_start: 1, max_jitter: Duration::ZERO, ..AodvConfig::default() },
        plain_radio,
    );
    net.send(0, 1);
    net.run(30_000);
    let requests: Vec<_> = net
        .sent(0)
        .iter()
        .map(|(at, transmit, _)| (at.as_nanos() / 1_000_000, transmit.ttl))
        .collect();
    // Rings wait 80 ms x (TTL + 2), and the whole network 2.8 s, doubled each time.
    assert_eq!(
        requests,
        [(0, 1), (240, 3), (640, 5), (1200, 7), (1920, 35), (4720, 35), (10_320, 35)]
    );
    assert_eq!(
        net.searches
            .iter()
            .map(|(at, _, found)| (at.as_nanos() / 1_000_000, *found))
            .collect::<Vec<_>>(),
        [(21_520, false)]
    );
}

#[test]
fn at_most_ten_requests_leave_in_a_second() {
    let mut net = Net::<Aodv>::new(30, &[], AodvConfig::default(), plain_radio);
    (1..30).for_each(|to| drop(net.send(0, to)));
    net.run(990);
    assert_eq!(net.count(0, is_request), 10);
}

#[test]
fn a_route_is_found_kept_while_used_and_then_expires_in_silence() {
    let mut net = chain(5);
    net.run(5000);
    assert!(net.log.is_empty(), "an idle network sends nothing");
    assert_eq!(net.stream(0, 4, 30), [0, 1, 2, 3, 4]);
    assert_eq!((net.count(0, is_request), net.send(4, 0)), (2, vec![4, 3, 2, 1, 0]));
    net.run(7000);
    net.log.clear();
    net.run(5000);
    assert!(net.log.is_empty() && net.next_hops(0, 4).is_empty());
}

#[test]
fn a_relay_with_a_fresh_route_answers_and_tells_the_destination() {
    for (destination_only, askers) in [(false, 0), (true, 1)] {
        let mut net =
            Net::<Aodv>::chain(5, AodvConfig { destination_only, ..AodvConfig::default() });
        net.stream(1, 4, 2);
        net.log.clear();
        assert_eq!(net.stream(0, 4, 1), [0, 1, 2, 3, 4]);
        assert_eq!((net.count(3, is_request), net.next_hops(4, 0)), (askers, vec![3]));
    }
}

#[test]
fn an_error_goes_to_precursors_only_and_by_unicast_to_a_single_one() {
    let mut net = Net::<Aodv>::new(
        5,
        &[(0, 0, 1), (0, 1, 2), (0, 2, 3), (0, 2, 4)],
        AodvConfig::default(),
        plain_radio,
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
        Net::<Aodv>::chain(3, AodvConfig { link_feedback: false, ..AodvConfig::default() });
    net.stream(0, 2, 5);
    net.cut(1, 2);
    assert_eq!(net.stream(0, 2, 1).len() + net.count(1, is_error), 2);
    net.stream(0, 2, 1);
    net.run(5);
    assert!(net.count(1, is_error) > 0 && net.next_hops(0, 2).is_empty());
}

#[test]
fn routes_cross_interfaces() {
    let mut net =
        Net::<Aodv>::new(4, &[(0, 0, 1), (1, 1, 2), (2, 2, 3)], AodvConfig::default(), plain_radio);
    assert_eq!(net.stream(0, 3, 2), [0, 1, 2, 3]);
}

#[test]
fn an_unacknowledged_reply_blacklists_a_one_way_link() {
    for (rrep_ack, reaches) in [(true, true), (false, false)] {
        let mut net = Net::<Aodv>::new(
            4,
            &[(0, 0, 1), (0, 1, 2), (0, 2, 3), (0, 0, 3)],
            // The destination's hello would give its other neighbour a route to answer with.
            AodvConfig { rrep_ack, hellos: false, ..AodvConfig::default() },
            plain_radio,
        );
        net.hears.remove(&(0, 3, 0));
        assert_eq!(net.stream(0, 3, 3) == [0, 1, 2, 3], reaches);
        assert_eq!(net.count(2, |message| *message == Message::ReplyAck) > 0, reaches);
    }
}

#[test]
fn a_restarted_node_keeps_out_of_discoveries_for_the_delete_period() {
    let mut net = chain(3);
    net.stream(0, 2, 5);
    net.routers[1] = net.boot(1);
    net.log.clear();
    assert_eq!(net.stream(0, 2, 14), [0]);
    assert_eq!(net.sent(1).len(), net.count(1, is_error));
    assert_eq!(net.stream(0, 2, 25), [0, 1, 2]);
}
