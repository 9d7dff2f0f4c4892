//! Tells the neighbours how stable we are, and ranks them by what they tell us.

use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;

use hoplab_proto::{Fix, Instant};

use super::lifetime::link_stability;
use crate::olsr::config::OlsrConfig;
use crate::olsr::engine::Engine;
use crate::olsr::extension::Extension;
use crate::olsr::instance::Instance;
use crate::olsr::knowledge::Knowledge;
use crate::olsr::neighbor::{LinkId, Neighbor};
use crate::olsr::settings::{StabilityConfig, Weight};
use crate::olsr::timed_set::MAX_ENTRIES;
use crate::olsr::wire::{Foreign, Message, Motion, kind};
use crate::router::{Identity, Malformed};

/// OLSR that prefers stable neighbours as MPRs.
pub type StableOlsr = Instance<Stability>;

impl StableOlsr {
    /// Starts a router at `now`, with settings that have passed [`OlsrConfig::validate`].
    pub fn new(now: Instant, config: OlsrConfig, identity: Identity) -> Self {
        let stability = Stability {
            config: config.stability.clone().unwrap_or_default(),
            fix: None,
            neighbors: BTreeSet::new(),
            node_stability: 1.0,
            heard: BTreeMap::new(),
        };
        Self::extended(now, config, identity, stability)
    }
}

#[derive(Debug)]
struct Heard {
    at: Instant,
    until: Instant,
    motion: Motion,
}

#[derive(Debug)]
pub struct Stability {
    config: StabilityConfig,
    /// Our last fix, and its time.
    fix: Option<(Instant, Fix)>,
    /// The symmetric neighbours at the last hello.
    neighbors: BTreeSet<Ipv4Addr>,
    node_stability: f64,
    heard: BTreeMap<Ipv4Addr, Heard>,
}

impl Stability {
    /// The Jaccard index of the neighbours now and at the last hello (1).
    fn measure_churn(&mut self, knowledge: &Knowledge) {
        let now = BTreeSet::from_iter(knowledge.neighborhood().symmetric().map(|(main, _)| main));
        let (both, either) =
            (now.intersection(&self.neighbors).count(), now.union(&self.neighbors).count());
        self.node_stability = if either == 0 { 1.0 } else { both as f64 / either as f64 };
        self.neighbors = now;
    }

    /// A neighbour stays one for as long as the longest of its links reaches.
    fn range(&self, identity: &Identity, neighbor: &Neighbor) -> Option<f64> {
        let radios = neighbor.symmetric_links.iter().filter_map(|link| identity.radios.get(link.0));
        let ranges = radios.filter_map(|radio| Some(radio.range?.0));
        self.config.range.map(|range| range.0).or_else(|| ranges.reduce(f64::max))
    }

    fn motion(&self, now: Instant, knowledge: &Knowledge) -> Option<Motion> {
        let fix = self.fix.map(|(at, fix)| fix.after(now - at))?;
        let links = knowledge.neighborhood().symmetric().filter_map(|(main, neighbor)| {
            let heard = self.heard.get(&main)?;
            let theirs = heard.motion.fix.after(now - heard.at);
            // A link without a range is one that distance does not break.
            let range = self.range(&knowledge.identity, neighbor);
            Some((main, range.map_or(2.0, |range| link_stability(&fix, &theirs, range))))
        });
        let links = links.take(Motion::ROOM).collect();
        Some(Motion { fix, node_stability: self.node_stability, links })
    }

    fn weigh(&self, neighbor: &Neighbor, motion: &Motion) -> f64 {
        let beyond = neighbor.two_hop.keys().filter(|node| !self.neighbors.contains(node));
        let (degree, sum) = beyond.fold((0.0, 0.0), |(degree, sum), node| {
            let link = motion.links.iter().find(|link| link.0 == node);
            (degree + 1.0, sum + link.map_or(0.0, |link| link.1))
        });
        match self.config.weight {
            Weight::Node => motion.node_stability * degree,
            Weight::Link => sum,
            Weight::Combined => {
                self.config.link_coefficient * sum / f64::max(degree, 1.0)
                    + self.config.node_coefficient * motion.node_stability
            }
        }
    }
}

impl Extension for Stability {
    fn screen(
        &mut self,
        _: &mut Engine,
        now: Instant,
        _: LinkId,
        message: &Message,
    ) -> Result<bool, Malformed> {
        let header = &message.header;
        if header.kind == kind::MOTION && self.heard.len() < MAX_ENTRIES {
            let (until, motion) = (now + header.vtime.duration(), Motion::decode(&message.body)?);
            self.heard.insert(header.originator, Heard { at: now, until, motion });
        }
        Ok(header.kind != kind::MOTION)
    }

    fn before_hello(&mut self, engine: &mut Engine, now: Instant, interface: usize) {
        let knowledge = &mut engine.knowledge;
        if interface == 0 {
            self.heard.retain(|_, heard| heard.until > now);
            self.measure_churn(knowledge);
            let weights = knowledge.neighborhood().symmetric().filter_map(|(main, neighbor)| {
                let weight = self.weigh(neighbor, &self.heard.get(&main)?.motion);
                Some((main, (weight * 1e3).round() as u32))
            });
            let weights = weights.collect();
            knowledge.set_weights(weights);
        }
        if let Some(motion) = self.motion(now, knowledge) {
            let hold = knowledge.config.hello().hold;
            engine.outbox.send_local(now, interface, &Foreign(kind::MOTION, motion.encode()), hold);
        }
    }

    fn handle_fix(&mut self, now: Instant, fix: Fix) {
        self.fix = Some((now, fix));
    }
}
