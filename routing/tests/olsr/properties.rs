//! Property tests: what must hold on any graph, and for any received bytes.

use std::collections::{BTreeSet, VecDeque};

use hoplab_routing::Router;
use hoplab_routing::olsr::OlsrSettings;
use hoplab_routing::olsr::wire::{Body, Hello, LinkCode, Packet, Tc, Vtime};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::harness::{Edge, Net, address, node_of};

fn seeded(cases: u32) -> ProptestConfig {
    ProptestConfig {
        cases,
        rng_seed: RngSeed::Fixed(3626),
        failure_persistence: None,
        ..Default::default()
    }
}

/// Generates a node count of up to 16, and links on one, two or three networks.
fn graph() -> impl Strategy<Value = (usize, Vec<Edge>)> {
    (2..=16usize, 1..=3u8).prop_flat_map(|(nodes, networks)| {
        let edges = vec((0..networks, 0..nodes, 0..nodes), 1..3 * nodes);
        edges.prop_map(move |edges| {
            (nodes, edges.into_iter().filter(|edge| edge.1 != edge.2).collect())
        })
    })
}

fn neighbors(net: &Net, node: usize) -> BTreeSet<usize> {
    net.hears.iter().filter(|edge| edge.1 == node).map(|edge| edge.2).collect()
}

fn distances(net: &Net, from: usize) -> Vec<Option<u32>> {
    let mut distances = vec![None; net.routers.len()];
    let mut queue = VecDeque::from([(from, 0)]);
    while let Some((node, hops)) = queue.pop_front() {
        if distances[node].is_none() {
            distances[node] = Some(hops);
            queue.extend(neighbors(net, node).into_iter().map(|next| (next, hops + 1)));
        }
    }
    distances
}

fn assert_shortest_paths(net: &mut Net) {
    let all: Vec<_> = (0..net.routers.len()).map(|node| distances(net, node)).collect();
    for (from, to) in (0..all.len()).flat_map(|from| (0..all.len()).map(move |to| (from, to))) {
        for destination in net.addresses(to).into_iter().filter(|_| from != to) {
            let route = net.routers[from].route(destination);
            assert_eq!(route.map(|route| route.hops), all[from][to], "{from} to {destination}");
            if let Some(route) = route {
                let network = net.network(from, route.interface);
                let next = node_of(route.next_hop);
                assert!(
                    net.hears.contains(&(network, from, next))
                        && route.next_hop == address(network, next)
                );
                assert_eq!(all[next][to], Some(route.hops - 1));
            }
        }
    }
}

/// Asserts that all routes are shortest paths, both before and after the first `cuts` edges are
/// cut.
fn assert_shortest_paths_around_cuts(
    nodes: usize,
    edges: &[Edge],
    settings: &OlsrSettings,
    cuts: usize,
) {
    let mut net = Net::new(nodes, edges, |_| settings.clone());
    net.run(45);
    assert_shortest_paths(&mut net);
    for &(_, a, b) in edges.iter().take(cuts) {
        net.cut(a, b);
    }
    net.run(45);
    assert_shortest_paths(&mut net);
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn converged_routes_are_shortest_paths(
        (nodes, edges) in graph(),
        mid: bool,
        hysteresis: bool,
        tc_redundancy in 0..=2u8,
        cuts in 0..4usize,
    ) {
        let settings = changed!(OlsrSettings::default(), mid = mid, hysteresis = hysteresis, tc_redundancy = tc_redundancy);
        assert_shortest_paths_around_cuts(nodes, &edges, &settings, cuts);
    }

    /// `mute` needs networks that are one hop across, so with it each link gets a network of its
    /// own.
    #[test]
    fn any_mix_of_the_cross_layer_switches_finds_shortest_paths((nodes, mut edges) in graph(), on: [bool; 6], cuts in 0..4usize) {
        let [mute, l2_link_sensing, reactive_hellos, compression, additional_messages, extra_reactive_tc] = on;
        if mute {
            for (edge, network) in edges.iter_mut().zip(0..) { edge.0 = network; }
        }
        let base = if l2_link_sensing && reactive_hellos { OlsrSettings::xl1() } else { OlsrSettings::default() };
        let base = if on == [true; 6] { OlsrSettings::xl2() } else { base };
        let settings = changed!(base, mute = mute, l2_link_sensing = l2_link_sensing, reactive_hellos = reactive_hellos, compression = compression, additional_messages = additional_messages, extra_reactive_tc = extra_reactive_tc);
        assert_shortest_paths_around_cuts(nodes, &edges, &settings, cuts);
    }

    #[test]
    fn xl2_finds_shortest_paths_after_cuts_and_merges((nodes, edges) in graph(), cuts in 1..8usize) {
        let mut net = Net::new(nodes, &edges, |_| changed!(OlsrSettings::xl2(), mute = false));
        let all_links = net.hears.clone();
        for round in 0..4 {
            net.hears = all_links.clone();
            for &(_, a, b) in edges.iter().skip(round).take(cuts * (1 - round % 2)) { net.cut(a, b); }
            net.run(60);
            assert_shortest_paths(&mut net);
        }
    }

    #[test]
    fn compression_keeps_every_address_and_code(listed in prop::collection::btree_map(0..700u32, 0..3u8, 0..200), base: u32) {
        let base = base.min(u32::MAX - 700);
        let mut entries: Vec<_> = listed.iter().map(|(host, code)| (LinkCode(4 * code + 1), (base + host).into())).collect();
        let tc = Body::Tc(Tc { ansn: 7, advertised: entries.iter().map(|entry| entry.1).collect() });
        entries.sort_unstable();
        for body in [tc, Body::Hello(Hello::new(Vtime(5), 3, &entries))] {
            let (kind, bytes) = body.encode_compressed();
            prop_assert_eq!(Body::decode(kind, &bytes), Ok(Some(body)));
        }
    }

    #[test]
    fn mpr_set_covers_every_two_hop_neighbour(
        (nodes, edges) in graph(),
        willingness in vec(prop::sample::select(vec![0, 1, 3, 3, 3, 6, 7]), 16),
        mpr_coverage in 1..=3u8,
    ) {
        let settings = |node: usize| {
            changed!(OlsrSettings::default(), willingness = willingness[node], mpr_coverage = mpr_coverage, mid = false)
        };
        let mut net = Net::new(nodes, &edges, settings);
        net.run(20);
        for node in 0..nodes {
            let mprs: BTreeSet<_> = net.routers[node].mprs().iter().map(|&mpr| node_of(mpr)).collect();
            let near = neighbors(&net, node);
            let willing: BTreeSet<_> = near.iter().copied().filter(|&n| willingness[n] > 0).collect();
            prop_assert!(mprs.is_subset(&willing));
            prop_assert!(near.iter().all(|n| willingness[*n] < 7 || mprs.contains(n)));
            for (far, network) in (0..nodes).flat_map(|far| (0..3).map(move |network| (far, network))) {
                let via: BTreeSet<_> = (&willing & &neighbors(&net, far))
                    .into_iter()
                    .filter(|&relay| net.hears.contains(&(network, node, relay)))
                    .collect();
                let is_covered = (&via & &mprs).len() >= via.len().min(mpr_coverage.into());
                prop_assert!(far == node || near.contains(&far) || is_covered, "{node} to {far}");
            }
        }
    }
}

proptest! {
    #![proptest_config(seeded(2000))]

    #[test]
    fn no_bytes_panic_a_decoder_and_what_decodes_survives_encoding(kind in prop_oneof![0..6u8, 161..=162u8], bytes in vec(0..24u8, 0..40)) {
        if let Ok(packet) = Packet::decode(&bytes) {
            prop_assert!(bytes.starts_with(&packet.encode()));
        }
        if let Ok(Some(body)) = Body::decode(kind, &bytes) {
            let (kind, encoded) = body.encode();
            prop_assert_eq!(Body::decode(kind, &encoded), Ok(Some(body)));
        }
    }

    #[test]
    fn damaged_packets_do_no_lasting_harm(pick: prop::sample::Index, damage in vec(any::<(prop::sample::Index, u8)>(), 1..4)) {
        let mut net = Net::new(4, &[(0, 0, 1), (0, 1, 2), (1, 2, 3)], |_| OlsrSettings::default());
        net.run(15);
        let mut bytes = pick.get(&net.log).payload.to_vec();
        for (index, value) in damage.iter() { *index.get_mut(&mut bytes) = *value; }
        let outcome = net.routers[1].handle_packet(net.now, hoplab_routing::Origin::neighbor(0, address(0, 2)), &bytes);
        prop_assert!(outcome.is_err() || Packet::decode(&bytes).is_ok());
        net.run(15);
        prop_assert_eq!(net.hops(1, 0), Some(1));
    }
}
