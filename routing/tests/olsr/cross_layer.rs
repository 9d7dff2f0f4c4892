//! Tests of the six cross-layer options that make up OLSR-XL1 and OLSR-XL2.

use hoplab_proto::{Duration, Instant};
use hoplab_routing::olsr::OlsrSettings;
use hoplab_routing::olsr::wire::{Body, kind};

use crate::harness::Net;

/// Builds a chain of nodes with a separate network for each link, so that every network is one hop
/// across.
fn gateways(nodes: usize, settings: OlsrSettings) -> Net {
    Net::new(
        nodes,
        &(1..nodes).map(|node| (node as u8, node - 1, node)).collect::<Vec<_>>(),
        |_| settings.clone(),
    )
}

fn hello_times(net: &Net, node: usize) -> Vec<Instant> {
    let hellos =
        net.messages(node).into_iter().filter(|(.., body)| matches!(body, Some(Body::Hello(_))));
    hellos.map(|(at, ..)| at).collect()
}

#[test]
fn a_muted_relay_sends_only_on_its_other_interfaces() {
    let copies = |mute| {
        let mut net = gateways(5, changed!(OlsrSettings::default(), mute = mute, mid = false));
        net.run(60);
        assert_eq!(net.hops(0, 4), Some(4));
        let relayed: Vec<_> = net
            .messages(2)
            .into_iter()
            .map(|message| message.1)
            .filter(|h| h.hop_count > 0)
            .collect();
        relayed.iter().filter(|header| **header == relayed[relayed.len() / 2]).count()
    };
    assert_eq!((copies(false), copies(true)), (2, 1));
}

#[test]
fn links_follow_layer_2_at_once() {
    let mut net = gateways(2, changed!(OlsrSettings::default(), l2_link_sensing = true));
    net.run(0);
    assert_eq!((net.hops(0, 1), net.log.len()), (Some(1), 0));
    net.run(30);
    net.cut(0, 1);
    net.run(0);
    assert_eq!(net.hops(0, 1), None);
}

#[test]
fn reactive_hellos_follow_only_changes_and_keep_the_minimum_interval() {
    let mut net = gateways(4, OlsrSettings::xl1());
    net.run(60);
    assert!(
        hello_times(&net, 0).windows(2).all(|pair| pair[1] - pair[0] >= Duration::from_secs(2))
    );
    net.log.clear();
    net.run(600);
    assert_eq!(hello_times(&net, 0), []);
    net.cut(1, 2);
    net.run(5);
    assert_eq!(
        (hello_times(&net, 0).len(), net.hops(0, 2)),
        (1, None),
        "node 0 announces once that it no longer needs an MPR"
    );
}

#[test]
fn a_changed_hello_is_repeated_once_after_twelve_seconds() {
    let mut net = gateways(2, OlsrSettings::xl2());
    net.run(600);
    let times = hello_times(&net, 0);
    assert!(times.len() == 2 && (12.0..12.5).contains(&(times[1] - times[0]).as_secs_f64()));
    assert!(net.messages(0).iter().all(|(_, header, _)| header.kind != kind::HELLO));
}

#[test]
fn after_a_merge_only_extra_reactive_tcs_reach_the_far_ends_before_the_interval() {
    for (extra_reactive_tc, hops) in [(true, Some(7)), (false, None)] {
        let mut net =
            gateways(8, changed!(OlsrSettings::xl2(), extra_reactive_tc = extra_reactive_tc));
        let all_links = net.hears.clone();
        net.cut(3, 4);
        net.run(100);
        net.hears = all_links;
        net.run(30);
        assert_eq!((net.hops(0, 7), net.hops(7, 0)), (hops, hops));
    }
}

#[test]
fn a_node_that_restarts_unnoticed_by_layer_2_learns_the_network_again() {
    for restarted in 0..6 {
        let mut net = gateways(6, OlsrSettings::xl2());
        net.run(100);
        net.routers[restarted] = net.boot(restarted);
        net.run(40);
        let mut pairs =
            (0..6usize).flat_map(|a| (0..6).map(move |b| (a, b))).filter(|(a, b)| a != b);
        assert_eq!(
            pairs.find(|&(a, b)| net.hops(a, b) != Some(a.abs_diff(b) as u32)),
            None,
            "node {restarted}"
        );
    }
}

#[test]
fn a_reactive_hello_in_several_parts_replaces_the_last_as_a_whole() {
    let edges: Vec<_> = (1..=400).map(|leaf| (0, 0, leaf)).collect();
    let mut net = Net::new(401, &edges, |_| {
        changed!(OlsrSettings::xl1(), mute = false, tc_interval = Duration::from_secs(999))
    });
    net.run(10);
    net.cut(0, 400);
    net.run(5);
    assert!((2..400).all(|leaf| net.hops(1, leaf) == Some(2)) && net.hops(1, 400).is_none());
}

/// XL2 sends so few messages that a day would not wrap its sequence numbers, so this test changes a
/// link every two seconds.
#[test]
fn xl2_follows_every_change_while_its_message_numbers_wrap() {
    let soon = Duration::from_millis(100);
    let mut net = gateways(
        4,
        changed!(
            OlsrSettings::xl2(),
            hello_min_interval = soon,
            tc_min_interval = soon,
            additional_interval = soon,
            max_jitter = Some(soon / 4)
        ),
    );
    let mut latest = 0;
    let mut rounds_since_wrap = 0;
    for _ in 0..1 << 16 {
        net.cut(2, 3);
        net.run(2);
        assert_eq!(net.hops(0, 3), None);
        net.join(3, 2, 3);
        net.run(2);
        assert_eq!(net.hops(0, 3), Some(3));
        let own = net.messages(2).into_iter().rfind(|(_, header, _)| header.hop_count == 0);
        let before = std::mem::replace(&mut latest, own.unwrap().1.sequence);
        net.log.clear();
        rounds_since_wrap += u32::from(rounds_since_wrap > 0 || latest < before);
        if rounds_since_wrap == 20 {
            return;
        }
    }
    panic!("the numbers never wrapped");
}

/// Returns how many messages of type `kind` all nodes have originated.
fn originated(net: &Net, kind: u8) -> usize {
    let messages = (0..net.routers.len()).flat_map(|node| net.messages(node));
    messages.filter(|(_, header, _)| header.kind == kind && header.hop_count == 0).count()
}

#[test]
fn a_network_in_which_nothing_is_lost_sends_one_summary_an_interval_and_no_query() {
    let edges = Vec::from_iter((0..8).flat_map(|a| (0..a).map(move |b| (0, a, b))));
    let mut net = Net::new(8, &edges, |_| OlsrSettings::xl2());
    // Routers that all start late have not restarted.
    net.run(0);
    net.now = Instant::from_secs(5_000);
    net.routers = (0..8).map(|node| net.boot(node)).collect();
    net.run(100);
    assert_eq!(originated(&net, kind::TC_QUERY) + originated(&net, kind::TC_REQUEST), 0);
    net.log.clear();
    net.run(1_000);
    assert_eq!((net.log.len(), originated(&net, kind::SUMMARY)), (50, 50));
    assert!(net.log.iter().all(|sent| sent.payload.len() == 24));
}

#[test]
fn a_lost_hello_or_tc_is_recovered_within_a_minute() {
    for (lost, sender) in [(kind::COMPRESSED_HELLO, 4), (kind::COMPRESSED_TC, 4)] {
        let mut net = gateways(6, changed!(OlsrSettings::xl2(), additional_messages = false));
        net.run(100);
        // Node 0 learns only from node 4's TC that node 5 has gone, and node 3 only from its hello.
        net.cut(4, 5);
        net.lose_next = Some((lost, sender));
        net.run(3);
        assert!(net.lose_next.is_none() && (0..4).any(|node| net.hops(node, 5).is_some()));
        net.run(57);
        assert!((0..4).all(|node| net.hops(node, 5).is_none()), "type {lost}");
    }
}
