//! Tests of stable OLSR: link lifetimes, and MPR selection by stability.

use std::collections::BTreeSet;

use hoplab_proto::units::Meters;
use hoplab_proto::{Fix, Rng, Seed};
use hoplab_routing::Router;
use hoplab_routing::olsr::wire::{Cia, FastHello, Htc, Motion};
use hoplab_routing::olsr::{
    OlsrSettings, StabilitySettings, StableOlsr, Weight, link_lifetime, link_stability,
};

use crate::harness::{Edge, Net, node_of};

const RANGE: f64 = 250.0;

fn fix([x, y]: [f64; 2], [vx, vy]: [f64; 2]) -> Fix {
    Fix { position: [x, y, 0.0], velocity: [vx, vy, 0.0] }
}

fn random_fix(rng: &mut Rng, side: f64) -> Fix {
    Fix {
        position: [0; 3].map(|_| side * rng.unit()),
        velocity: [0; 3].map(|_| 60.0 * rng.unit() - 30.0),
    }
}

fn stable(nodes: usize, edges: &[Edge], weight: Weight) -> Net<StableOlsr> {
    let stability =
        changed!(StabilitySettings::default(), weight = weight, range = Some(Meters(RANGE)));
    let settings = changed!(OlsrSettings::default(), stability = Some(stability));
    Net::of(StableOlsr::from_settings, nodes, edges, |_| settings.clone())
}

/// Runs the network and gives each node the same fix every second, so that the geometry does not
/// change.
fn run_with(net: &mut Net<StableOlsr>, fixes: &[Fix], seconds: u64) {
    for _ in 0..seconds {
        for (router, &fix) in net.routers.iter_mut().zip(fixes) {
            router.handle_fix(net.now, fix);
        }
        net.run(1);
    }
}

fn mprs(net: &mut Net<StableOlsr>, node: usize) -> Vec<usize> {
    net.routers[node].mprs().iter().copied().map(node_of).collect()
}

#[test]
fn a_links_lifetime_matches_a_simulation_in_millisecond_steps() {
    let mut rng = Seed(1).rng();
    for _ in 0..500 {
        let a = random_fix(&mut rng, 140.0);
        let b = random_fix(&mut rng, 140.0);
        let apart = |time: f64| {
            let at = |fix: &Fix, axis: usize| fix.position[axis] + fix.velocity[axis] * time;
            (0..3).map(|axis| (at(&a, axis) - at(&b, axis)).powi(2)).sum::<f64>().sqrt()
        };
        let stepped = (0..).map(|step| f64::from(step) * 1e-3).find(|&time| apart(time) > RANGE);
        // Stepping overshoots by at most one step, and never stops early.
        assert!((0.0..=1e-3).contains(&(stepped.unwrap() - link_lifetime(&a, &b, RANGE))));
    }
}

#[test]
fn stability_runs_from_0_for_leaving_to_2_for_arriving_or_moving_alike() {
    let of =
        |x, speed| link_stability(&fix([0.0; 2], [5.0, 0.0]), &fix([x, 0.0], [speed, 0.0]), RANGE);
    assert_eq!(
        [of(250.0, 9.0), of(0.0, 9.0), of(250.0, 1.0), of(100.0, 5.0)],
        [0.0, 1.0, 2.0, 2.0]
    );
    assert_eq!(of(300.0, 9.0), 0.0);
}

/// A diamond in which nodes 1 and 2 both lead from 0 to 3. Plain OLSR breaks the tie in favour of
/// node 1.
const DIAMOND: [Edge; 4] = [(0, 0, 1), (0, 0, 2), (0, 1, 3), (0, 2, 3)];

#[test]
fn the_neighbour_whose_onward_link_will_last_is_chosen() {
    let still = |x| fix([x, 0.0], [0.0; 2]);
    let fixes =
        [still(0.0), fix([170.0, 0.0], [-9.0, 0.0]), fix([170.0, 0.0], [9.0, 0.0]), still(400.0)];
    for (weight, mpr) in [(Weight::Link, 2), (Weight::Combined, 2), (Weight::Node, 1)] {
        let mut net = stable(4, &DIAMOND, weight);
        run_with(&mut net, &fixes, 20);
        assert_eq!(mprs(&mut net, 0), [mpr], "{weight:?}");
    }
}

#[test]
fn the_neighbour_whose_own_neighbours_stay_is_chosen() {
    for (weight, is_moved) in
        [(Weight::Node, true), (Weight::Combined, true), (Weight::Link, false)]
    {
        let mut net = stable(14, &DIAMOND, weight);
        let fixes = [fix([0.0; 2], [0.0; 2]); 14];
        let mut chosen = BTreeSet::new();
        // Further nodes join node 1 one by one. They are node 0's neighbours too, so they add
        // nothing to node 1's degree.
        for joiner in 4..14 {
            net.join(0, 0, joiner);
        }
        run_with(&mut net, &fixes, 20);
        for joiner in 4..14 {
            net.join(0, 1, joiner);
            run_with(&mut net, &fixes, 2);
            chosen.extend(mprs(&mut net, 0));
        }
        assert_eq!(chosen.contains(&2), is_moved, "{weight:?}");
    }
}

#[test]
fn mprs_cover_every_two_hop_neighbour_under_each_weight() {
    for (seed, weight) in (0..30).zip([Weight::Node, Weight::Link, Weight::Combined].iter().cycle())
    {
        let mut rng = Seed(seed).rng();
        let fixes = [0; 16].map(|_| random_fix(&mut rng, 420.0));
        let is_near = |a: usize, b: usize| {
            let gaps =
                (0..3).map(|axis| (fixes[a].position[axis] - fixes[b].position[axis]).powi(2));
            a != b && gaps.sum::<f64>() < RANGE * RANGE
        };
        let pairs = || (0..16).flat_map(|a| (0..16).map(move |b| (a, b)));
        let edges = pairs().filter(|&(a, b)| is_near(a, b)).map(|(a, b)| (0, a, b));
        let mut net = stable(16, &Vec::from_iter(edges), *weight);
        run_with(&mut net, &fixes, 15);
        for (a, b) in pairs().filter(|&(a, b)| a != b && !is_near(a, b)) {
            let is_two_hops = (0..16).any(|relay| is_near(a, relay) && is_near(relay, b));
            assert_eq!(
                mprs(&mut net, a).into_iter().any(|mpr| is_near(mpr, b)),
                is_two_hops,
                "seed {seed}"
            );
        }
    }
}

#[test]
fn the_extensions_messages_survive_their_wire_form_and_any_bytes() {
    let node = |host| std::net::Ipv4Addr::new(10, 0, 0, host);
    let motion = Motion {
        fix: fix([1.5, -2.0], [0.25, 0.0]),
        node_stability: 0.2,
        links: vec![(node(1), 2.0), (node(3), 0.0)],
    };
    assert_eq!(Motion::decode(&motion.encode()), Ok(motion));
    let update = Htc::Update { sequence: 7, joined: vec![node(1)], left: vec![node(2), node(3)] };
    assert_eq!(Htc::decode(&update.encode()), Ok(update));

    let mut rng = Seed(1).rng();
    let mut accepted = [0; 4];
    for _ in 0..50_000 {
        let bytes = Vec::from_iter(
            (0..rng.below(44)).map(|_| [0, 0, 1, 2, 3, 127, 255][rng.below(7) as usize]),
        );
        let outcomes = [
            Cia::decode(&bytes).is_ok(),
            Htc::decode(&bytes).is_ok(),
            FastHello::decode(&bytes).is_ok(),
            Motion::decode(&bytes).is_ok(),
        ];
        for (count, is_ok) in accepted.iter_mut().zip(outcomes) {
            *count += usize::from(is_ok);
        }
    }
    assert!(accepted.iter().all(|&count| count > 0), "{accepted:?}");
}
