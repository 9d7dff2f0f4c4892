//! What must hold under any churn, and for any bytes.

use std::collections::BTreeSet;

use hoplab_proto::{Duration, Instant, Seed};
use hoplab_routing::aodv::wire::{Message, Packet};
use hoplab_routing::aodv::{Aodv, AodvConfig, DualPath};
use hoplab_routing::{Origin, Router};
use proptest::collection::vec;
use proptest::prelude::*;

use crate::harness::*;

/// No chain of masters and slaves towards any destination may come back on itself.
fn assert_no_loop<R: Kind>(net: &mut Net<R>) {
    let nodes = net.routers.len();
    for to in 0..nodes {
        let mut arcs: Vec<_> = (0..nodes).map(|from| net.next_hops(from, to)).collect();
        for _ in 0..nodes {
            let is_sink: Vec<_> = arcs.iter().map(Vec::is_empty).collect();
            arcs.iter_mut().for_each(|next_hops| next_hops.retain(|&next| !is_sink[next]));
        }
        assert!(arcs.iter().all(Vec::is_empty), "towards {to} at {}: {arcs:?}", net.now);
    }
}

/// Links come and go under traffic, while packets are lost and overtake each other. Then all is
/// calm, and every pair that is connected must find its route. The nodes boot at `start`.
fn churn<R: Kind>(seed: u64, start: Instant) -> Net<R> {
    let rng = &mut Seed(seed).rng();
    let (nodes, networks) = (4 + rng.below(7) as usize, 1 + rng.below(2));
    let mut pick = |bound: usize| rng.below(bound as u64) as usize;
    let mut edges: Vec<_> =
        (1..nodes).map(|node| (pick(networks as usize) as u8, pick(node), node)).collect();
    edges.extend(
        (0..nodes)
            .map(|_| (pick(networks as usize) as u8, pick(nodes), pick(nodes)))
            .filter(|edge| edge.1 != edge.2),
    );
    let config = AodvConfig { link_feedback: pick(2) == 0, ..AodvConfig::default() };
    let mut net = Net::<R>::new(nodes, &edges, config, plain_radio);
    net.now = start;
    net.routers = (0..nodes).map(|node| net.boot(node)).collect();
    net.run(if start > Instant::ZERO { 30_000 } else { 0 });
    let (whole, targets) = (net.hears.clone(), 1 + pick(nodes));
    net.noise = (0.1, Duration::from_millis([1, 20, 200][pick(3)]));
    for _ in 0..400 {
        let (network, a, b) = edges[pick(edges.len())];
        match pick(12) {
            0 => net.cut(a, b),
            1 | 2 => net.hears.extend([(network, a, b), (network, b, a)]),
            _ => {}
        }
        let (from, to) = (pick(nodes), pick(targets));
        if from != to {
            net.send(from, to);
        }
        let pause = [5, 50, 300, 4000][pick(40).saturating_sub(20).div_ceil(9)];
        net.run(pick(pause) as u64);
        assert_no_loop(&mut net);
    }
    (net.hears, net.noise) = (whole, (0.0, Duration::ZERO));
    net.run(30_000);
    for to in 1..nodes {
        assert_eq!(net.stream(0, to, 3).last(), Some(&to));
    }
    net
}

/// A node numbers on from the hundredths of a second at which it booted. Serial arithmetic has two
/// seams: where the sign changes, and where the numbers wrap.
fn churn_across_seams<R: Kind>(seed: u64) {
    for seam in [1u64 << 31, 1 << 32] {
        let net = churn::<R>(seed, Instant::ZERO + Duration::from_millis(10 * (seam - 4)));
        let sides = BTreeSet::from_iter(net.log.iter().filter_map(|(.., sent)| {
            match Packet::decode(&sent.payload).unwrap().message {
                Message::Request(request) => Some(request.originator_sequence >> 31),
                _ => None,
            }
        }));
        assert_eq!(sides.len(), 2, "no number crossed {seam}");
    }
}

fn seeded(cases: u32) -> ProptestConfig {
    ProptestConfig {
        cases,
        rng_seed: proptest::test_runner::RngSeed::Fixed(3561),
        failure_persistence: None,
        max_shrink_iters: 0,
        ..Default::default()
    }
}

proptest! {
    #![proptest_config(seeded(150))]

    #[test]
    fn aodv_never_loops(seed: u64) {
        churn::<Aodv>(seed, Instant::ZERO);
    }

    #[test]
    fn dual_path_never_loops(seed: u64) {
        churn::<DualPath>(seed, Instant::ZERO);
    }
}

proptest! {
    #![proptest_config(seeded(40))]

    #[test]
    fn neither_loops_while_sequence_numbers_wrap(seed: u64) {
        churn_across_seams::<Aodv>(seed);
        churn_across_seams::<DualPath>(seed);
    }
}

proptest! {
    #![proptest_config(seeded(2000))]

    #[test]
    fn damaged_packets_panic_nothing(pick: prop::sample::Index, damage in vec(any::<(prop::sample::Index, u8)>(), 0..4), cut in 0..3usize, is_broadcast: bool) {
        let mut net = Net::<DualPath>::chain(3, AodvConfig::default());
        net.stream(0, 2, 1);
        let mut bytes = pick.get(&net.log).2.payload.to_vec();
        damage.iter().for_each(|(place, value)| *place.get_mut(&mut bytes) = *value);
        bytes.truncate(bytes.len() - cut);
        let origin = Origin { interface: 0, source: address(0, 0), ttl: 9, is_broadcast };
        let decoded = Packet::decode(&bytes);
        prop_assert_eq!(net.routers[1].handle_packet(net.now, origin, &bytes).is_ok(), decoded.is_ok());
        prop_assert_eq!(Net::<Aodv>::chain(3, AodvConfig::default()).routers[1].handle_packet(net.now, origin, &bytes).is_ok(), decoded.is_ok());
        net.run(3000);
        if let Ok(packet) = decoded {
            prop_assert_eq!(Packet::decode(&packet.encode()), Ok(packet));
        }
    }
}
