//! Tests of the rules that implementations of RFC 3626 tend to get wrong.

use std::net::Ipv4Addr;

use hoplab_proto::{Duration, Instant};
use hoplab_routing::olsr::wire::{Body, Header, Message, Packet, Vtime, kind};
use hoplab_routing::olsr::{Olsr, OlsrSettings, TieBreak};
use hoplab_routing::{LinkReport, Origin, Router, RouterContext};

use crate::harness::{Constructor, Net, address, node_of};

fn standard(_: usize) -> OlsrSettings {
    OlsrSettings::default()
}

fn own_tcs(net: &Net, node: usize) -> Vec<(Instant, Vec<usize>)> {
    let own = net.messages(node).into_iter().filter(|(_, header, _)| header.hop_count == 0);
    own.filter_map(|(at, _, body)| match body {
        Some(Body::Tc(tc)) => Some((at, tc.advertised.into_iter().map(node_of).collect())),
        _ => None,
    })
    .collect()
}

#[test]
fn hellos_are_one_interval_apart_less_up_to_a_quarter_of_jitter() {
    let mut net = Net::chain(1, standard);
    net.run(2000);
    let gaps: Vec<_> =
        net.log.windows(2).map(|pair| (pair[1].at - pair[0].at).as_secs_f64()).collect();
    assert!(gaps.iter().all(|gap| (1.5..=2.0).contains(gap)));
    // A gap is uniform over 0.5 s, so its variance is 0.25 / 12. Allow three standard errors.
    let count = gaps.len() as f64;
    let tolerance = 3.0 * (0.25 / 12.0 / count).sqrt();
    assert!((gaps.iter().sum::<f64>() / count - 1.75).abs() < tolerance);
}

#[test]
fn a_neighbour_that_is_only_heard_is_reached_over_two_hops() {
    let mut net = Net::new(3, &[(0, 0, 1), (0, 1, 2), (0, 0, 2)], standard);
    net.hears.remove(&(0, 0, 2));
    net.run(20);
    assert_eq!(net.route(0, 2).map(|route| (route.next_hop, route.hops)), Some((address(0, 1), 2)));
}

#[test]
fn a_neighbour_stays_symmetric_while_any_of_its_links_is() {
    let mut net = Net::new(2, &[(0, 0, 1), (1, 0, 1)], standard);
    net.run(20);
    assert_eq!(net.route(0, 1).unwrap().interface, 0);
    net.hears.remove(&(0, 0, 1));
    net.run(20);
    assert_eq!(net.route(0, 1).map(|route| (route.next_hop, route.hops)), Some((address(1, 1), 1)));
}

#[test]
fn empty_tcs_go_on_for_one_validity_time() {
    let mut net = Net::chain(3, standard);
    net.run(30);
    net.cut(1, 2);
    net.run(90);
    let tcs = own_tcs(&net, 1);
    let last_full = tcs.iter().rposition(|(_, advertised)| !advertised.is_empty()).unwrap();
    let silence_after = tcs.last().unwrap().0 - tcs[last_full].0;
    assert!((Duration::from_secs(10)..Duration::from_secs(15)).contains(&silence_after));
}

#[test]
fn tc_redundancy_adds_mprs_and_then_all_neighbours() {
    // No node needs node 0 as a relay. Node 0 has the neighbours 1 and 3, and needs 1 to reach 2.
    let edges = [(0, 0, 1), (0, 1, 2), (0, 0, 3), (0, 1, 3)];
    for (tc_redundancy, expected) in [(0, None), (1, Some(vec![1])), (2, Some(vec![1, 3]))] {
        let mut net = Net::new(4, &edges, |_| changed!(standard(0), tc_redundancy = tc_redundancy));
        net.run(60);
        net.log.clear();
        net.run(10);
        assert_eq!(own_tcs(&net, 0).pop().map(|(_, advertised)| advertised), expected);
    }
}

#[test]
fn a_node_that_is_never_willing_relays_nothing() {
    let mut net =
        Net::chain(3, |node| changed!(standard(0), willingness = if node == 1 { 0 } else { 3 }));
    net.run(30);
    assert_eq!((net.hops(0, 1), net.hops(0, 2)), (Some(1), None));
    assert!(net.routers[0].mprs().is_empty());
}

#[test]
fn a_prefix_is_routed_to_its_nearest_gateway_unless_we_announce_it() {
    let hna = |node| match node {
        0 | 4 => vec!["192.168.0.0/16".parse().unwrap()],
        3 => vec!["192.168.7.0/24".parse().unwrap()],
        _ => vec![],
    };
    let mut net = Net::chain(5, |node| changed!(standard(0), hna = hna(node)));
    net.run(40);
    let mut next_hop_and_hops = |node: usize, third| {
        let route = net.routers[node].route(Ipv4Addr::new(192, 168, third, 1))?;
        Some((node_of(route.next_hop), route.hops))
    };
    assert_eq!(
        [
            next_hop_and_hops(1, 1),
            next_hop_and_hops(3, 1),
            next_hop_and_hops(1, 7),
            next_hop_and_hops(0, 1)
        ],
        [Some((0, 1)), Some((4, 1)), Some((2, 2)), None]
    );
    assert_eq!(next_hop_and_hops(3, 7), None, "its own longer prefix hides the shorter one");
}

#[test]
fn preconfigured_addresses_need_no_mid_and_one_interface_sends_none() {
    for mid in [true, false] {
        let mut net =
            Net::new(4, &[(0, 0, 1), (0, 1, 2), (1, 2, 3)], |_| changed!(standard(0), mid = mid));
        net.run(40);
        assert_eq!(net.routers[0].route(address(1, 2)).unwrap().hops, 2);
        let sends_mid = |node| {
            net.messages(node).iter().any(|(_, h, _)| h.kind == kind::MID && h.hop_count == 0)
        };
        assert_eq!((sends_mid(2), sends_mid(1)), (mid, false));
    }
}

#[test]
fn a_message_of_unknown_type_is_relayed_once_and_unchanged() {
    let mut net = Net::chain(4, standard);
    net.run(20);
    let header = Header {
        kind: 200,
        vtime: Vtime(0x86),
        originator: address(0, 0),
        ttl: 2,
        hop_count: 0,
        sequence: 9,
    };
    let packet =
        Packet { sequence: 0, messages: vec![Message { header, body: b"odd"[..].into() }] }
            .encode();
    for _ in 0..2 {
        net.routers[1].handle_packet(net.now, Origin::neighbor(0, address(0, 0)), &packet).unwrap();
    }
    net.run(5);
    let relayed = |node| -> Vec<_> {
        net.messages(node).iter().map(|m| m.1).filter(|h| h.kind == 200).collect()
    };
    assert_eq!(relayed(1), [Header { ttl: 1, hop_count: 1, ..header }]);
    assert_eq!(relayed(2), [], "its time to live has run out");
    assert!(net.log.iter().any(|sent| sent.payload.windows(3).any(|bytes| bytes == b"odd")));
}

#[test]
fn relayed_messages_share_packets_with_hellos() {
    let mut net = Net::chain(6, standard);
    net.run(60);
    assert!(net.log.iter().any(|sent| {
        let messages = Packet::decode(&sent.payload).unwrap().messages;
        messages.iter().any(|m| m.header.kind == kind::HELLO)
            && messages.iter().any(|m| m.header.hop_count > 0)
    }));
}

#[test]
fn hellos_and_tcs_too_long_for_a_packet_are_split() {
    let mut edges: Vec<_> = (1..=400).map(|leaf| (0, 0, leaf)).collect();
    edges.extend([(0, 1, 401), (0, 401, 402)]);
    let mut net = Net::new(403, &edges, standard);
    net.run(20);
    assert!(net.log.iter().all(|sent| sent.payload.len() <= 1472));
    assert!((2..=400).all(|leaf| net.hops(1, leaf) == Some(2) && net.hops(402, leaf) == Some(4)));
}

#[test]
fn a_restarted_nodes_tcs_are_accepted_at_once() {
    // The old TC stays valid for 3,000 s, so only a TC with a newer ANSN can replace it.
    let settings = |_| changed!(standard(0), tc_interval = Duration::from_secs(1000));
    for uptime in [100, 9_000, 20_000] {
        let mut net =
            Net::new(6, &[(0, 0, 1), (0, 1, 2), (0, 2, 3), (0, 3, 4), (0, 3, 5)], settings);
        net.run(uptime);
        assert_eq!(net.hops(0, 5), Some(4));
        net.cut(3, 5);
        net.routers[3] = net.boot(3);
        net.run(20);
        assert_eq!((net.hops(0, 4), net.hops(0, 5)), (Some(4), None), "after {uptime} s");
    }
}

#[test]
fn routes_outlast_the_wrapping_of_sequence_numbers() {
    let fast = Duration::from_millis(100);
    let mut net =
        Net::chain(4, |_| changed!(standard(0), hello_interval = fast, tc_interval = fast));
    for _ in 0..80 {
        net.run(50);
        net.log.clear();
        assert_eq!(net.hops(0, 3), Some(3));
    }
}

#[test]
fn a_link_failure_reroutes_without_waiting_for_the_hold_time() {
    let mut net = Net::new(3, &[(0, 0, 1), (0, 1, 2), (0, 0, 2)], |_| {
        changed!(standard(0), link_feedback = true)
    });
    net.run(20);
    net.routers[0].handle_link_report(
        net.now,
        LinkReport { interface: 0, neighbor: address(0, 2), error_rate: 0.5, is_broken: true },
    );
    assert_eq!(net.hops(0, 2), Some(2));
}

#[test]
fn hysteresis_drops_a_silent_link_before_its_hold_time_ends() {
    for (hysteresis, hops) in [(true, None), (false, Some(1))] {
        let hold = Some(Duration::from_secs(20));
        let mut net = Net::chain(2, |_| {
            changed!(standard(0), hysteresis = hysteresis, neighbor_hold_time = hold)
        });
        net.run(30);
        assert_eq!(net.hops(0, 1), Some(1));
        net.cut(0, 1);
        net.run(5);
        assert_eq!(net.hops(0, 1), hops);
    }
}

#[test]
fn nobody_routes_through_an_unwilling_node_whatever_its_tc_redundancy() {
    let ring: Vec<_> = (0..7).map(|node| (0, node, (node + 1) % 7)).collect();
    let willingness = |node| if node == 2 { 0 } else { 3 };
    let mut net = Net::new(7, &ring, |node| {
        changed!(standard(0), willingness = willingness(node), tc_redundancy = 2)
    });
    net.run(40);
    assert_eq!((net.hops(0, 3), net.hops(1, 3)), (Some(4), Some(5)));
}

#[test]
fn a_node_that_becomes_an_mpr_again_resumes_its_tcs_whatever_their_minimum_interval() {
    let mut net = Net::chain(4, |_| changed!(standard(0), tc_min_interval = Duration::FOREVER));
    net.run(30);
    let links = std::mem::take(&mut net.hears);
    net.run(60);
    net.hears = links;
    net.run(30);
    assert_eq!(net.hops(0, 3), Some(3));
}

#[test]
fn of_two_equal_routes_the_lowest_address_or_the_newest_link_wins() {
    fn newest(now: Instant, settings: OlsrSettings, context: RouterContext) -> Olsr {
        Olsr::from_settings(now, changed!(settings, tie_break = TieBreak::NewestLink), context)
    }
    // Node 0 reaches node 3, and node 4 behind it, through node 1 or node 2. Their links to node 3
    // are renewed in turn.
    let next_hops = |start: Constructor<Olsr>| {
        let edges = [(0, 0, 1), (0, 0, 2), (0, 1, 2), (0, 1, 3), (0, 2, 3), (0, 3, 4)];
        let mut net = Net::of(start, 5, &edges, |_| OlsrSettings::default());
        [2, 1, 2].map(|relay| {
            net.cut(relay, 3);
            net.run(30);
            net.join(0, relay, 3);
            net.run(30);
            [3, 4].map(|to| node_of(net.route(0, to).unwrap().next_hop))
        })
    };
    assert_eq!(next_hops(Olsr::from_settings), [[1, 1]; 3]);
    assert_eq!(next_hops(newest), [[2, 2], [1, 1], [2, 2]]);
}
