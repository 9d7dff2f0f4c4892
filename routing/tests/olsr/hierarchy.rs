//! Tests of hierarchical OLSR: the choice of cluster heads, HTCs, and routing across levels.

use std::collections::BTreeSet;

use hoplab_proto::{Duration, Instant, Seed};
use hoplab_routing::olsr::wire::{Htc, Packet, kind};
use hoplab_routing::olsr::{Holsr, OlsrSettings};
use hoplab_routing::{Router, RoutingSettings};

use crate::harness::{Edge, Net, address, node_of};

fn preset() -> OlsrSettings {
    RoutingSettings::preset("holsr").unwrap().olsr().unwrap().clone()
}

fn holsr(nodes: usize, edges: &[Edge]) -> Net<Holsr> {
    Net::of(Holsr::from_settings, nodes, edges, |_| preset())
}

fn with_unwilling_node(unwilling: usize, nodes: usize, edges: &[Edge]) -> Net<Holsr> {
    let willingness = |node| if node == unwilling { 0 } else { 3 };
    let mut net = Net::of(Holsr::from_settings, nodes, edges, |node| {
        changed!(preset(), willingness = willingness(node))
    });
    net.run(30);
    net
}

// The nodes of figure 2 in the paper by Ge, Lamont and Villasenor. Soldiers 1-B to 1-E are in the
// cluster of vehicle I-A-2. E is also in reach of F and G, who are in the cluster of vehicle I-C-2.
// The command posts are I-3 and II-3.
const B: usize = 0;
const C: usize = 1;
const D: usize = 2;
const E: usize = 3;
const F: usize = 4;
const G: usize = 5;
const I_A: usize = 6;
const I_C: usize = 7;
const I: usize = 8;
const II: usize = 9;
const II_C: usize = 10;
const FAR: usize = 11;

fn figure_2() -> Net<Holsr> {
    let soldiers = [(I_A, B), (B, C), (C, D), (I_A, E), (E, F), (F, G), (G, I_C), (II_C, FAR)];
    let vehicles = [(I_A, I), (I_C, I), (II, II_C)];
    let edges =
        soldiers.map(|(a, b)| (1, a, b)).into_iter().chain(vehicles.map(|(a, b)| (2, a, b)));
    let mut net = holsr(12, &Vec::from_iter(edges.chain([(3, I, II)])));
    net.run(30);
    net
}

fn head(net: &Net<Holsr>, node: usize, level: usize) -> Option<usize> {
    net.routers[node].heads()[level].map(node_of)
}

fn htcs(net: &Net<Holsr>, node: usize) -> Vec<(Instant, Htc)> {
    let sent = net.log.iter().filter(|sent| sent.node == node).flat_map(|sent| {
        let messages = Packet::decode(&sent.payload).unwrap().messages.into_iter();
        let own = messages
            .filter(|message| message.header.kind == kind::HTC && message.header.hop_count == 0);
        own.map(|message| (sent.at, Htc::decode(&message.body).unwrap()))
    });
    sent.collect()
}

#[test]
fn the_papers_packet_goes_up_through_the_heads_and_down_again() {
    let mut net = figure_2();
    let heads = [B, C, D, E, G, I_A].map(|node| head(&net, node, 0).unwrap());
    assert_eq!(heads, [I_A, I_A, I_A, I_A, I_C, I_A]);
    assert_eq!(
        [head(&net, I_A, 1), head(&net, II_C, 1), head(&net, I, 1)],
        [Some(I), Some(II), None]
    );
    assert_eq!(net.path(E, II_C), [E, I_A, I, II, II_C]);
    assert_eq!(net.path(FAR, D), [FAR, II_C, II, I, I_A, B, C, D]);
}

#[test]
fn no_tc_leaves_its_cluster_or_its_level() {
    // Two heads are joined on level 2, and a chain of eight nodes runs between them on level 1.
    let chain = (1..10).map(|node| (1, node - 1, node));
    let mut net = holsr(10, &Vec::from_iter(chain.chain([(2, 0, 9)])));
    net.run(30);
    net.log.clear();
    net.run(60);
    let mut relayed = 0;
    for sent in &net.log {
        for message in Packet::decode(&sent.payload).unwrap().messages {
            if message.header.kind == kind::TC {
                let originator = node_of(message.header.originator);
                assert_eq!((sent.network, originator < 5), (1, sent.node < 5));
                relayed += usize::from(originator != sent.node);
            }
        }
    }
    // Each cluster has three MPRs, and the other two relay each one's TC. TCs are 4.5 to 5 s apart,
    // so 60 s hold 12 to 14 from each MPR.
    assert!((2 * 3 * 2 * 12..=2 * 3 * 2 * 14).contains(&relayed), "{relayed}");
    // Node 4 hears the TCs of node 5, which list node 7, and ignores them.
    assert_eq!(net.path(4, 8), [4, 3, 2, 1, 0, 9, 8]);
}

#[test]
fn a_change_is_sent_as_an_update_and_a_lost_htc_brings_a_request() {
    let mut settings = preset();
    settings.hierarchy.as_mut().unwrap().htc_interval = Duration::from_secs(600);
    let mut net =
        Net::of(Holsr::from_settings, 5, &[(1, 0, 1), (1, 0, 2), (1, 0, 3), (2, 0, 4)], |_| {
            settings.clone()
        });
    for node in 2..=3 {
        net.cut(0, node);
    }
    net.run(620);
    net.log.clear();
    net.lose_next = Some((kind::HTC, 0));
    net.join(1, 0, 2);
    net.run(15);
    assert_eq!((net.lose_next, net.hops(4, 2)), (None, None));

    net.join(1, 0, 3);
    net.run(15);
    let [(_, Htc::Update { joined, .. }), (answered, Htc::Full { members, .. })] =
        &htcs(&net, 0)[..]
    else {
        panic!("{:?}", htcs(&net, 0))
    };
    let [(asked, Htc::Request(head))] = htcs(&net, 4)[..] else { panic!("{:?}", htcs(&net, 4)) };
    assert_eq!((node_of(joined[0]), node_of(head), members.len()), (3, 0, 3));
    assert!(asked <= *answered);
    assert_eq!(net.path(4, 2), [4, 0, 2]);
}

#[test]
fn a_node_that_moves_joins_the_nearer_head() {
    let mut net = figure_2();
    net.cut(C, D);
    net.join(1, D, FAR);
    net.run(25);
    assert_eq!(head(&net, D, 0), Some(II_C));
    assert_eq!(net.path(B, D), [B, I_A, I, II, II_C, FAR, D]);
}

#[test]
fn a_cluster_joins_another_head_while_its_own_head_is_down() {
    let mut net = figure_2();
    net.join(1, B, E);
    net.run(10);
    let all_links = net.hears.clone();
    net.hears.retain(|&(_, from, to)| from != I_A && to != I_A);
    net.run(25);
    assert_eq!([B, C, D, E].map(|node| head(&net, node, 0)), [Some(I_C); 4]);
    assert_eq!(net.path(FAR, C), [FAR, II_C, II, I, I_C, G, F, E, B, C]);

    net.hears = all_links;
    net.routers[I_A] = net.boot(I_A);
    net.run(25);
    assert_eq!(net.path(FAR, C), [FAR, II_C, II, I, I_A, B, C]);
}

#[test]
fn nodes_that_lose_every_head_route_among_themselves() {
    let mut net = holsr(6, &[(1, 0, 1), (1, 1, 2), (1, 2, 3), (1, 3, 4), (1, 1, 3), (2, 0, 5)]);
    net.run(20);
    net.cut(0, 1);
    net.run(20);
    assert_eq!([1, 2, 3, 4].map(|node| head(&net, node, 0)), [None; 4]);
    assert_eq!(net.path(4, 1), [4, 3, 1]);
}

#[test]
fn more_members_than_fit_in_one_htc_all_get_through() {
    let members = Htc::ROOM + 2;
    let star = (2..2 + members).map(|node| (1, 0, node));
    let mut net = holsr(2 + members, &Vec::from_iter(star.chain([(2, 0, 1)])));
    net.run(12);
    assert!((2..2 + members).all(|node| net.hops(1, node) == Some(2)));
}

#[test]
fn all_pairs_are_joined_on_random_hierarchies_after_links_have_changed() {
    for seed in 0..25 {
        let mut rng = Seed(seed).rng();
        // Each level is a random tree over its first `size` nodes, with a few extra links.
        let mut draw = || {
            let mut edges = BTreeSet::new();
            for (level, size) in [(1, 18), (2, 7), (3, 3)] {
                let mut below = |bound: usize| rng.below(bound as u64) as usize;
                edges.extend((1..size).map(|node| (level, below(node), node)));
                edges.extend((0..size / 3).map(|_| (level, below(size), below(size))));
            }
            Vec::from_iter(edges.into_iter().filter(|(_, a, b)| a != b))
        };
        let mut net = holsr(18, &draw());
        net.run(15);
        net.hears.clear();
        for (level, a, b) in draw() {
            net.join(level, a, b);
        }
        net.run(60);
        for (from, to) in (0..18).flat_map(|from| (0..18).map(move |to| (from, to))) {
            let path = net.path(from, to);
            assert_eq!(path.last(), Some(&to), "seed {seed}: {path:?}");
        }
    }
}

#[test]
fn an_unwilling_node_is_not_a_head_and_relays_nothing_between_its_levels() {
    let mut net =
        with_unwilling_node(1, 5, &[(1, 0, 1), (2, 1, 4), (1, 0, 2), (1, 2, 3), (2, 3, 4)]);
    assert_eq!(net.path(0, 4), [0, 2, 3, 4]);
    assert_eq!(net.path(4, 0), [4, 3, 2, 0]);
    assert_eq!(net.path(1, 4), [1, 4]);
    assert!(!net.routers[1].relays(0, address(1, 0), 1));
}

#[test]
fn an_unwilling_node_belongs_to_the_clusters_on_both_its_sides() {
    // Node 2 cuts nodes 3 to 6 off from the head, which is node 0.
    let chain = (1..7).map(|node| (1, node - 1, node));
    let mut net = with_unwilling_node(2, 8, &Vec::from_iter(chain.chain([(2, 0, 7)])));
    assert_eq!([1, 2, 3].map(|node| head(&net, node, 0)), [Some(0), Some(0), None]);
    assert_eq!(net.path(7, 2), [7, 0, 1, 2]);
    assert_eq!(net.path(6, 2), [6, 5, 4, 3, 2]);
    assert_eq!(net.path(2, 6), [2, 3, 4, 5, 6]);
    assert_eq!(net.path(3, 1), [3]);
}

#[test]
fn a_restarted_heads_htcs_are_accepted_whatever_the_time() {
    let mut settings = preset();
    settings.hierarchy.as_mut().unwrap().htc_interval = Duration::from_secs(600);
    for uptime in (1_000..10_000).step_by(1_500) {
        let mut net = Net::of(Holsr::from_settings, 4, &[(1, 0, 1), (1, 0, 2), (2, 0, 3)], |_| {
            settings.clone()
        });
        net.cut(0, 2);
        net.run(uptime);
        net.routers[0] = net.boot(0);
        net.run(10);
        net.join(1, 0, 2);
        net.run(15);
        assert_eq!(net.path(3, 2), [3, 0, 2], "after {uptime} s");
    }
}

#[test]
fn a_head_that_returns_is_followed_however_long_its_cias_are_remembered() {
    // A node remembers its own CIAs for three hold times, or 12,000 hello intervals.
    let settings = changed!(
        preset(),
        hello_interval = Duration::from_millis(500),
        neighbor_hold_time = Some(Duration::from_secs(2_000))
    );
    let mut net = Net::of(Holsr::from_settings, 3, &[(1, 0, 1), (2, 0, 2)], |_| settings.clone());
    net.run(10);
    net.cut(0, 1);
    net.run(5_000);
    assert_eq!(head(&net, 1, 0), None);
    net.join(1, 0, 1);
    net.run(5);
    assert_eq!(head(&net, 1, 0), Some(0));
}
