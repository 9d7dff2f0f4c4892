//! Property tests: routes never form a loop however the links change, and no packet causes a panic.

use std::collections::BTreeSet;

use hoplab_proto::{Duration, Instant, Seed};
use hoplab_routing::aodv::wire::{Message, Packet};
use hoplab_routing::aodv::{Aodv, AodvSettings, DualPath};
use hoplab_routing::{Origin, Router};
use proptest::collection::vec;
use proptest::prelude::*;

use crate::harness::*;

/// Asserts that the next hops towards each destination, of master and slave routes alike, form no
/// cycle. Edges to nodes without a next hop are removed repeatedly, and only a cycle survives that.
fn assert_no_loop<R: TestRouter>(net: &mut TestNetwork<R>) {
    let nodes = net.routers.len();
    for to in 0..nodes {
        let mut successors: Vec<_> = (0..nodes).map(|from| net.next_hops(from, to)).collect();
        for _ in 0..nodes {
            let is_sink: Vec<_> = successors.iter().map(Vec::is_empty).collect();
            for next_hops in successors.iter_mut() {
                next_hops.retain(|&next| !is_sink[next]);
            }
        }
        assert!(
            successors.iter().all(Vec::is_empty),
            "towards {to} at {}: {successors:?}",
            net.now
        );
    }
}

/// Breaks and restores random links under traffic, while control packets are lost and reordered,
/// and checks for loops after each step. Then restores all links, and checks that node 0 reaches
/// every other node. The routers start at `start`.
fn churn<R: TestRouter>(seed: u64, start: Instant) -> TestNetwork<R> {
    let rng = &mut Seed(seed).rng();
    let nodes = 4 + rng.below(7) as usize;
    let networks = 1 + rng.below(2);
    let mut pick = |bound: usize| rng.below(bound as u64) as usize;
    let mut edges: Vec<_> =
        (1..nodes).map(|node| (pick(networks as usize) as u8, pick(node), node)).collect();
    edges.extend(
        (0..nodes)
            .map(|_| (pick(networks as usize) as u8, pick(nodes), pick(nodes)))
            .filter(|edge| edge.1 != edge.2),
    );
    let settings = changed!(
        AodvSettings::default(),
        link_feedback = pick(2) == 0,
        local_repair = pick(3) == 0
    );
    let mut net = TestNetwork::<R>::new(nodes, &edges, settings, wifi_radio);
    net.now = start;
    net.routers = (0..nodes).map(|node| net.new_router(node)).collect();
    net.run(if start > Instant::ZERO { 30_000 } else { 0 });
    let all_links = net.links.clone();
    let targets = 1 + pick(nodes);
    net.impairment = (0.1, Duration::from_millis([1, 20, 200][pick(3)]));
    for _ in 0..400 {
        let (network, a, b) = edges[pick(edges.len())];
        match pick(12) {
            0 => net.cut(a, b),
            1 | 2 => net.links.extend([(network, a, b), (network, b, a)]),
            _ => {}
        }
        let from = pick(nodes);
        let to = pick(targets);
        if from != to {
            net.send(from, to);
        }
        let pause = [5, 50, 300, 4000][pick(40).saturating_sub(20).div_ceil(9)];
        net.run(pick(pause) as u64);
        assert_no_loop(&mut net);
    }
    net.links = all_links;
    net.impairment = (0.0, Duration::ZERO);
    net.run(30_000);
    for to in 1..nodes {
        assert_eq!(net.stream(0, to, 3).last(), Some(&to));
    }
    net
}

/// Runs [`churn`] while the sequence numbers pass 2^31, where their sign changes, and 2^32, where
/// they wrap. A router's first sequence number is its start time in hundredths of a second, so the
/// routers are started just before each boundary.
fn churn_across_wraparound<R: TestRouter>(seed: u64) {
    for boundary in [1u64 << 31, 1 << 32] {
        let net = churn::<R>(seed, Instant::ZERO + Duration::from_millis(10 * (boundary - 4)));
        let sides = BTreeSet::from_iter(net.log.iter().filter_map(|(.., sent)| {
            match Packet::decode(&sent.payload).unwrap().message {
                Message::Request(request) => Some(request.originator_sequence >> 31),
                _ => None,
            }
        }));
        assert_eq!(sides.len(), 2, "no number crossed {boundary}");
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
    fn neither_protocol_loops_while_sequence_numbers_wrap(seed: u64) {
        churn_across_wraparound::<Aodv>(seed);
        churn_across_wraparound::<DualPath>(seed);
    }
}

proptest! {
    #![proptest_config(seeded(2000))]

    #[test]
    fn corrupted_packets_cause_no_panic(pick: prop::sample::Index, damage in vec(any::<(prop::sample::Index, u8)>(), 0..4), cut in 0..3usize, is_broadcast: bool) {
        let mut net = TestNetwork::<DualPath>::chain(3, AodvSettings::default());
        net.stream(0, 2, 1);
        let mut bytes = pick.get(&net.log).2.payload.to_vec();
        for (index, value) in damage.iter() { *index.get_mut(&mut bytes) = *value; }
        bytes.truncate(bytes.len() - cut);
        let origin = Origin { interface: 0, source: address(0, 0), ttl: 9, is_broadcast };
        let decoded = Packet::decode(&bytes);
        prop_assert_eq!(net.routers[1].handle_packet(net.now, origin, &bytes).is_ok(), decoded.is_ok());
        prop_assert_eq!(TestNetwork::<Aodv>::chain(3, AodvSettings::default()).routers[1].handle_packet(net.now, origin, &bytes).is_ok(), decoded.is_ok());
        net.run(3000);
        if let Ok(packet) = decoded {
            prop_assert_eq!(Packet::decode(&packet.encode()), Ok(packet));
        }
    }
}
