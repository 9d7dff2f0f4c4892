//! Tests that every router heals: once faults have stopped for the time that
//! `docs/models/routing.md` states, all connected nodes exchange unicast and multicast packets, and
//! no packet loops.
//!
//! A case is a [`protocol`] and a number. Together they give a [`scenario`], for which [`layout`]
//! draws the nodes and networks, and [`faults`] draws what happens to them. [`topology_text`]
//! writes the scenario as YAML, and [`probe`] sends packets between the pairs that [`connectivity`]
//! expects to be connected. Under HOLSR, [`clusters`] exempts from unicast the pairs that the
//! protocol's design cannot connect.
//!
//! `HOPLAB_HEALING_CASES=0..2500` chooses other cases. With a single case, such as `17..18`, the
//! test prints the topology, and `HOPLAB_LOG` shows the routers' reasons. Run it with
//! `--nocapture`.

mod clusters;
mod connectivity;
mod faults;
mod layout;
mod probe;
mod protocol;
mod scenario;
mod topology_text;

use std::ops::Range;
use std::path::Path;

use hoplab_proto::{Class, Rng};
use tracing_subscriber::EnvFilter;

use super::simulation::Simulation;
use crate::topology::{self, yaml};
use protocol::Protocol;
use scenario::Scenario;

/// The cases that run by default, for each protocol.
const QUICK_CASES: Range<u64> = 0..25;

/// Ways to draw from a random stream that the generators share.
trait Draw {
    fn chance(&mut self, probability: f64) -> bool;
    fn index(&mut self, length: usize) -> usize;
    fn pick<T: Copy>(&mut self, items: &[T]) -> T {
        items[self.index(items.len())]
    }
}

impl Draw for Rng {
    fn chance(&mut self, probability: f64) -> bool {
        self.unit() < probability
    }

    fn index(&mut self, length: usize) -> usize {
        self.below(length as u64) as usize
    }
}

/// Plays the faults and the healing time, and returns the simulation as it is then.
fn play(scenario: &Scenario) -> Simulation {
    let document = yaml::parse("case.yaml", &scenario.to_yaml()).unwrap();
    let mut plan = topology::plan(document, Path::new("case.yaml"), None).unwrap();
    // The probes enter and leave the nodes as an application's packets do.
    for node in &mut plan.nodes {
        node.has_kernel = true;
    }
    let mut simulation = Simulation::new(&plan);
    let mut rng = scenario.seed.named("losses").rng();
    simulation.run_with_losses(scenario.faults_end(), |at, receiver, frame| {
        scenario.faults.control_losses.iter().any(|loss| {
            (frame.class == Class::Routing || loss.hits_link_layer && frame.class.is_control())
                && loss.period.contains(&at)
                && loss.receiver.is_none_or(|node| node == receiver.index())
                && rng.chance(loss.probability)
        })
    });
    simulation.run_until(scenario.faults_end() + scenario.healing_time());
    simulation
}

fn chosen_cases() -> Range<u64> {
    let Ok(text) = std::env::var("HOPLAB_HEALING_CASES") else { return QUICK_CASES };
    let bounds = text.split_once("..").and_then(|(a, b)| Some(a.parse().ok()?..b.parse().ok()?));
    bounds
        .filter(|cases| !cases.is_empty())
        .expect("HOPLAB_HEALING_CASES is a range such as 0..100")
}

fn heals(protocol: Protocol) {
    heals_with(protocol, |_| {});
}

/// Runs the cases, after `adjust` has changed each.
fn heals_with(protocol: Protocol, adjust: fn(&mut Scenario)) {
    let cases = chosen_cases();
    let is_single = cases.end == cases.start + 1;
    let _log = is_single.then(|| {
        let log = tracing_subscriber::fmt().with_env_filter(EnvFilter::from_env("HOPLAB_LOG"));
        tracing::subscriber::set_default(log.without_time().with_test_writer().finish())
    });
    let mut pairs = 0;
    let mut exempt = 0;
    let mut failed = Vec::new();
    for case in cases.clone() {
        let mut scenario = Scenario::generate(protocol, case);
        adjust(&mut scenario);
        if is_single {
            println!("{}", scenario.to_yaml());
        }
        match probe::all_pairs(&scenario, &mut play(&scenario)) {
            Ok(count) => {
                pairs += count.connected;
                exempt += count.exempt;
            }
            Err(failure) => {
                println!("{} case {case} ({}): {failure}", protocol.name(), scenario.outline());
                failed.push(case);
            }
        }
    }
    let count = cases.end - cases.start;
    println!("{}: {count} cases, {pairs} pairs, {} failures", protocol.name(), failed.len());
    if exempt > 0 {
        println!("{}: {exempt} of those pairs were exempt from unicast", protocol.name());
    }
    assert!(failed.is_empty(), "these cases did not heal: {failed:?}");
    assert!(pairs > 0 || is_single, "nothing was probed");
}

#[test]
fn olsr_heals() {
    heals(Protocol::Olsr);
}

#[test]
fn xl1_heals() {
    heals(Protocol::Xl1);
}

#[test]
fn xl2_heals() {
    heals(Protocol::Xl2);
}

#[test]
fn holsr_heals() {
    heals(Protocol::Holsr);
}

#[test]
fn fast_olsr_heals() {
    heals(Protocol::FastOlsr);
}

#[test]
fn stable_olsr_heals() {
    heals(Protocol::StableOlsr);
}

#[test]
fn aodv_heals() {
    heals(Protocol::Aodv);
}

#[test]
fn dual_path_heals() {
    heals(Protocol::DualPath);
}

#[test]
fn the_dynamic_schedule_lets_olsr_heal() {
    heals_with(Protocol::Olsr, |scenario| scenario.schedule = "dynamic");
}

#[test]
fn the_dynamic_schedule_lets_xl2_heal() {
    heals_with(Protocol::Xl2, |scenario| scenario.schedule = "dynamic");
}

#[test]
fn the_dynamic_schedule_lets_aodv_heal() {
    heals_with(Protocol::Aodv, |scenario| scenario.schedule = "dynamic");
}

#[test]
fn routers_heal_under_fading() {
    for protocol in [Protocol::Olsr, Protocol::Xl2, Protocol::Aodv] {
        heals_with(protocol, |scenario| scenario.has_fading = true);
    }
}

#[test]
fn the_probes_find_that_xl2_does_not_heal_without_summaries() {
    let fails = |case| {
        let mut scenario = Scenario::generate(Protocol::Xl2, case);
        scenario.optional_setting = Some("summary_interval: 0s");
        probe::all_pairs(&scenario, &mut play(&scenario)).is_err()
    };
    assert!((0..100).any(fails));
}
