//! Announces this node's motion and stability, and weights the neighbours for MPR selection by what
//! they announce.

use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;

use hoplab_proto::{Fix, Instant};

use super::lifetime::link_stability;
use crate::olsr::engine::Engine;
use crate::olsr::extension::Extension;
use crate::olsr::extension_settings::{StabilitySettings, Weight};
use crate::olsr::information_base::InformationBase;
use crate::olsr::instance::Instance;
use crate::olsr::neighbor::{LinkId, Neighbor};
use crate::olsr::settings::OlsrSettings;
use crate::olsr::timed_set::MAX_ENTRIES;
use crate::olsr::wire::{Foreign, Message, Motion, kind};
use crate::router::{Malformed, RouterContext};

/// A router that runs OLSR and prefers stable neighbours as MPRs.
pub type StableOlsr = Instance<Stability>;

impl StableOlsr {
    /// Starts a router at `now`. `settings` must have passed [`OlsrSettings::validate`].
    pub fn from_settings(now: Instant, settings: OlsrSettings, context: RouterContext) -> Self {
        let stability = Stability {
            settings: settings.stability.clone().unwrap_or_default(),
            fix: None,
            neighbors: BTreeSet::new(),
            node_stability: 1.0,
            received: BTreeMap::new(),
        };
        Self::extended(now, settings, context, stability)
    }
}

/// A neighbour's last motion message, with the times at which it arrived and expires.
#[derive(Debug)]
struct ReceivedMotion {
    at: Instant,
    until: Instant,
    motion: Motion,
}

/// The extension that implements stable OLSR.
#[derive(Debug)]
pub struct Stability {
    settings: StabilitySettings,
    /// This node's last known position and velocity, with the time at which they held.
    fix: Option<(Instant, Fix)>,
    /// The symmetric neighbours when the last hello was sent.
    neighbors: BTreeSet<Ipv4Addr>,
    node_stability: f64,
    received: BTreeMap<Ipv4Addr, ReceivedMotion>,
}

impl Stability {
    /// Sets the node's stability to the Jaccard index of its neighbours now and at the last hello
    /// (equation 1).
    fn update_node_stability(&mut self, info: &InformationBase) {
        let now = BTreeSet::from_iter(info.neighborhood().symmetric().map(|(main, _)| main));
        let both = now.intersection(&self.neighbors).count();
        let either = now.union(&self.neighbors).count();
        self.node_stability = if either == 0 { 1.0 } else { both as f64 / either as f64 };
        self.neighbors = now;
    }

    /// Returns the distance in metres at which `neighbor` is lost: the configured range, or else
    /// the longest range among the radios of its links.
    fn range(&self, context: &RouterContext, neighbor: &Neighbor) -> Option<f64> {
        let radios = neighbor.symmetric_links.iter().filter_map(|link| context.radios.get(link.0));
        let ranges = radios.filter_map(|radio| Some(radio.range?.0));
        self.settings.range.map(|range| range.0).or_else(|| ranges.reduce(f64::max))
    }

    fn motion(&self, now: Instant, info: &InformationBase) -> Option<Motion> {
        let fix = self.fix.map(|(at, fix)| fix.after(now - at))?;
        let links = info.neighborhood().symmetric().filter_map(|(main, neighbor)| {
            let received = self.received.get(&main)?;
            let theirs = received.motion.fix.after(now - received.at);
            // Distance does not break a link that has no range, so it gets the highest stability.
            let range = self.range(&info.context, neighbor);
            Some((main, range.map_or(2.0, |range| link_stability(&fix, &theirs, range))))
        });
        let links = links.collect();
        Some(Motion { fix, node_stability: self.node_stability, links })
    }

    fn weigh(&self, neighbor: &Neighbor, motion: &Motion) -> f64 {
        let two_hop = neighbor.two_hop.keys().filter(|node| !self.neighbors.contains(node));
        let (degree, sum) = two_hop.fold((0.0, 0.0), |(degree, sum), node| {
            let link = motion.links.iter().find(|link| link.0 == node);
            (degree + 1.0, sum + link.map_or(0.0, |link| link.1))
        });
        match self.settings.weight {
            Weight::Node => motion.node_stability * degree,
            Weight::Link => sum,
            Weight::Combined => {
                self.settings.link_coefficient * sum / f64::max(degree, 1.0)
                    + self.settings.node_coefficient * motion.node_stability
            }
        }
    }
}

impl Extension for Stability {
    fn intercept(
        &mut self,
        _: &mut Engine,
        now: Instant,
        _: LinkId,
        message: &Message,
    ) -> Result<bool, Malformed> {
        let header = &message.header;
        if header.kind == kind::MOTION && self.received.len() < MAX_ENTRIES {
            let until = now + header.vtime.duration();
            let motion = Motion::decode(&message.body)?;
            self.received.insert(header.originator, ReceivedMotion { at: now, until, motion });
        }
        Ok(header.kind != kind::MOTION)
    }

    fn before_hello(&mut self, engine: &mut Engine, now: Instant, interface: usize) {
        let info = &mut engine.info;
        if interface == 0 {
            self.received.retain(|_, received| received.until > now);
            self.update_node_stability(info);
            let weights = info.neighborhood().symmetric().filter_map(|(main, neighbor)| {
                let weight = self.weigh(neighbor, &self.received.get(&main)?.motion);
                Some((main, (weight * 1e3).round() as u32))
            });
            let weights = weights.collect();
            info.set_weights(weights);
        }
        if let Some(mut motion) = self.motion(now, info) {
            motion.links.truncate(engine.outbox.limit().motion());
            let hold = info.settings.hello().hold;
            engine.outbox.send_local(now, interface, &Foreign(kind::MOTION, motion.encode()), hold);
        }
    }

    fn handle_fix(&mut self, now: Instant, fix: Fix) {
        self.fix = Some((now, fix));
    }
}
