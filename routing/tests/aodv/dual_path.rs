//! Tests dual-path on the network in figure 1 of its paper, including the paper's three rules for
//! switching between the master and the slave route.

use hoplab_proto::Duration;
use hoplab_proto::units::BitRate;
use hoplab_routing::aodv::{AodvSettings, DualPath};
use hoplab_routing::{LinkReport, Radio, Router};

use crate::harness::*;

const A: usize = 0;
const B: usize = 1;
const C: usize = 2;
const D: usize = 3;
const E: usize = 4;
const F: usize = 5;
const G: usize = 6;
const H: usize = 7;
const I: usize = 8;

/// The links of figure 1: two nodes, a channel and an airtime in microseconds. Where the paper
/// gives only the total for a path, this test chooses how to divide it among the links.
const FIGURE_1: [(usize, usize, u8, f64); 12] = [
    (A, B, 1, 120.0),
    (A, C, 2, 150.0),
    (A, D, 3, 100.0),
    (B, D, 2, 100.0),
    (C, D, 1, 100.0),
    (B, E, 3, 100.0),
    (D, F, 1, 150.0),
    (E, G, 2, 130.0),
    (F, I, 2, 100.0),
    (G, I, 3, 120.0),
    (F, H, 3, 160.0),
    (H, I, 1, 160.0),
];

/// The network of figure 1, after one second of traffic from A to I.
fn figure_1() -> TestNetwork<DualPath> {
    let edges: Vec<_> = (0..).zip(FIGURE_1).map(|(network, (a, b, ..))| (network, a, b)).collect();
    let mut net = TestNetwork::new(9, &edges, AodvSettings::default(), |network| {
        let (.., channel, airtime_us) = FIGURE_1[usize::from(network)];
        Radio {
            channel,
            rate: BitRate(8192e6 / airtime_us),
            access_overhead: Duration::ZERO,
            ..Radio::default()
        }
    });
    net.stream(A, I, 1);
    net
}

/// The next hop, hop count and airtime of each of A's routes to I, starting with the master.
fn costs(net: &mut TestNetwork<DualPath>) -> Vec<(usize, u32, u32)> {
    let destination = net.main_address(I);
    net.routers[A]
        .paths(destination)
        .iter()
        .map(|(route, cost)| (node_of(route.next_hop), route.hops, *cost))
        .collect()
}

#[test]
fn figure_1_yields_its_master_and_its_slave_and_drops_the_third_path() {
    let mut net = figure_1();
    assert_eq!(costs(&mut net), [(D, 3, 350), (B, 4, 470)]);
    assert_eq!(net.send(A, I), [A, D, F, I]);
    assert_eq!(
        (net.count(I, is_reply), net.count(H, is_reply)),
        (2, 0),
        "two replies, and none through H"
    );
}

#[test]
fn breaking_the_master_anywhere_moves_traffic_to_the_slave_with_no_new_discovery() {
    for (a, b) in [(A, D), (D, F), (F, I)] {
        let mut net = figure_1();
        net.stream(A, I, 60);
        net.log.clear();
        net.cut(a, b);
        assert_eq!(net.stream(A, I, 10), [A, B, E, G, I]);
        assert!((0..9).all(|node| net.count(node, is_request) == 0));
    }
}

#[test]
fn the_master_takes_over_again_when_its_link_recovers() {
    let mut net = figure_1();
    let all_links = net.links.clone();
    net.cut(A, D);
    assert_eq!(net.stream(A, I, 1), [A, B, E, G, I]);
    net.links = all_links;
    // D's next hello makes A check the link, and the hello after that restores the route.
    assert_eq!(net.stream(A, I, 2), [A, D, F, I]);
}

#[test]
fn frame_errors_downstream_make_the_slave_the_master() {
    let mut net = figure_1();
    // Two of every three transmissions from F to I fail, which triples that link's cost of 100.
    let report = LinkReport {
        interface: net.interface(F, 8),
        neighbor: address(8, I),
        error_rate: 2.0 / 3.0,
        is_broken: false,
    };
    net.routers[F].handle_link_report(net.now, report);
    // The new cost reaches A in three hellos, each within a second: I's, F's and then D's.
    assert_eq!(net.stream(A, I, 3), [A, B, E, G, I]);
    assert_eq!(costs(&mut net), [(B, 4, 470), (D, 3, 550)]);
}

#[test]
fn a_slave_that_has_broken_is_dropped_before_it_is_needed() {
    let mut net = figure_1();
    net.cut(E, G);
    net.stream(A, I, 5);
    assert_eq!(costs(&mut net), [(D, 3, 350)]);
}

#[test]
fn of_equal_paths_the_one_that_changes_channel_wins() {
    let edges = [(0, 0, 1), (0, 1, 2), (1, 1, 2)];
    let mut net = TestNetwork::<DualPath>::new(3, &edges, AodvSettings::default(), wifi_radio);
    net.stream(0, 2, 1);
    let source = net.main_address(0);
    let replies = net.sent(2);
    assert_eq!(replies.iter().map(|reply| reply.1.interface).collect::<Vec<_>>(), [1, 0]);
    // By equation 1, each of the two 802.11a links costs 185 + 8192 / 54 = 337 microseconds.
    assert_eq!(net.routers[2].paths(source)[0].1, 2 * 337);
}

/// Nodes 0 and 2 share a link at 1 Mbit/s on network 1. Network 0 links both to node 1 at 54
/// Mbit/s.
fn slow_shortcut() -> TestNetwork<DualPath> {
    let edges = [(0, 0, 1), (0, 1, 2), (1, 0, 2)];
    TestNetwork::new(3, &edges, AodvSettings::default(), |network| match network {
        0 => wifi_radio(0),
        _ => Radio { rate: BitRate(1e6), ..wifi_radio(1) },
    })
}

#[test]
fn hearing_the_destination_directly_does_not_displace_a_cheaper_path() {
    let mut net = slow_shortcut();
    net.stream(0, 2, 1);
    for _ in 0..40 {
        assert_eq!((net.stream(0, 2, 1), net.next_hops(0, 2)), (vec![0, 1, 2], vec![1, 2]));
    }
}

#[test]
fn a_source_that_has_only_overheard_a_slow_link_looks_for_a_cheaper_path() {
    let mut net = slow_shortcut();
    net.stream(1, 2, 3);
    net.log.clear();
    assert_eq!(net.send(0, 2), [0, 2], "node 2's hellos have given node 0 a route");
    assert_eq!(net.stream(0, 2, 40), [0, 1, 2]);
    assert_eq!(net.count(0, is_request), 2, "one RREQ on each interface");
}
