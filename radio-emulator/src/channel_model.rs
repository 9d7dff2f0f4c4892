//! Where everything is, and how much of one radio's power reaches another.

use hoplab_formats::Error;
use hoplab_proto::units::Db;
use hoplab_proto::{Duration, Instant, NetworkId, NodeId};
use rustc_hash::FxHashMap;

use crate::chaos::{Fault, FaultKind};
use crate::config::MediumConfig;
use crate::event::{Action, Event};
use crate::mobility::{Leg, Trajectory};
use crate::point::Point;
use crate::propagation::Propagation;

/// A margin that covers all rounding of positions.
const ROUNDING_METERS: f64 = 1.0;

struct Site {
    trajectory: Box<dyn Trajectory>,
    /// The last position asked for. One slot asks for the sender's once for each receiver.
    cached: (Instant, Point),
    /// That of the trajectory.
    top_speed: f64,
    is_on: bool,
    /// How many faults keep it off besides.
    faults: u32,
}

struct Paths {
    model: Propagation,
    /// The gains that events have fixed. A cut link's is zero.
    fixed: FxHashMap<(NodeId, NodeId), f64>,
}

/// Positions, path losses and power switches. The times passed to it must never go backwards.
pub struct ChannelModel {
    sites: Vec<Site>,
    networks: Vec<Paths>,
    /// The flaps and partitions that are under way. They leave jammers, which follow the nodes, alone.
    severances: Vec<Fault>,
    nodes: usize,
    revision: u64,
    /// What was wrong with the first file that failed.
    fault: Option<Error>,
}

impl Site {
    fn new(now: Instant, mut trajectory: Box<dyn Trajectory>) -> Self {
        let (top_speed, cached) = (trajectory.top_speed(), (now, trajectory.position(now)));
        Self { trajectory, cached, top_speed, is_on: true, faults: 0 }
    }

    /// It is no further than this from the last position asked for. Not a number, if it may jump.
    #[inline]
    fn drift(&self, now: Instant) -> f64 {
        self.top_speed * 1e-9 * now.as_nanos().abs_diff(self.cached.0.as_nanos()) as i64 as f64
    }
}

impl ChannelModel {
    /// The field before any event.
    pub fn new(config: &MediumConfig) -> Self {
        let sites = config
            .sites
            .iter()
            .map(|placement| Site::new(Instant::ZERO, placement.trajectory(config.seed)));
        let shadowing = config.seed.named("shadowing");
        let networks = (config.networks.iter()).map(|network| Paths {
            model: Propagation::new(
                &network.propagation,
                &network.phy,
                &network.members,
                &config.sites,
                config.origin,
                shadowing.named(&network.name),
            ),
            fixed: FxHashMap::default(),
        });
        Self {
            sites: sites.collect(),
            networks: networks.collect(),
            severances: Vec::new(),
            revision: 0,
            nodes: config.sites.len() - config.jammers.len(),
            fault: None,
        }
    }

    /// Fails once a file of path losses or of terrain has been found wanting.
    pub fn check(&self) -> Result<(), Error> {
        self.fault.clone().map_or(Ok(()), Err)
    }

    /// Where a node or a jammer is.
    #[inline]
    pub fn position(&mut self, now: Instant, node: NodeId) -> Point {
        let site = &mut self.sites[node.index()];
        if site.cached.0 != now && site.top_speed > 0.0 {
            site.cached = (now, site.trajectory.position(now));
        }
        site.cached.1
    }

    /// Whether a node is switched on.
    pub fn is_on(&self, node: NodeId) -> bool {
        let site = &self.sites[node.index()];
        site.is_on && site.faults == 0
    }

    /// Whether a fault keeps it off, which no event can undo.
    pub fn is_restarting(&self, node: NodeId) -> bool {
        self.sites[node.index()].faults > 0
    }

    /// Whether a flap or a partition keeps two nodes apart, which no event can undo either.
    pub fn is_severed(&self, from: NodeId, to: NodeId) -> bool {
        self.severances.iter().any(|fault| from.index() < self.nodes && fault.severs(from, to))
    }

    /// Whether an event has severed a link.
    pub fn is_cut(&self, network: NetworkId, from: NodeId, to: NodeId) -> bool {
        self.is_severed(from, to)
            || self.networks[network.index()].fixed.get(&(from, to)) == Some(&0.0)
    }

    /// The power that reaches `to`'s radio on `network` when `from` sends `sent_mw`.
    #[inline]
    pub fn received_mw(
        &mut self,
        now: Instant,
        network: NetworkId,
        from: NodeId,
        to: NodeId,
        sent_mw: f64,
    ) -> f64 {
        if from == to {
            return sent_mw;
        }
        if self.is_severed(from, to) {
            return 0.0;
        }
        if let Some(gain) = self.networks[network.index()].fixed.get(&(from, to)) {
            return sent_mw * gain;
        }
        self.modelled_mw(now, network, from, to, sent_mw)
    }

    /// The same by the propagation model, whatever events have done to the link.
    #[inline]
    pub fn modelled_mw(
        &mut self,
        now: Instant,
        network: NetworkId,
        from: NodeId,
        to: NodeId,
        sent_mw: f64,
    ) -> f64 {
        let (here, there) = (&self.sites[from.index()], &self.sites[to.index()]);
        let doubt = || here.drift(now) + there.drift(now) + ROUNDING_METERS;
        let model = &self.networks[network.index()].model;
        match model.settled_mw([here.cached.1, there.cached.1], doubt) {
            Some(received_mw) if self.fault.is_none() => received_mw,
            _ => self.exact_mw(now, network, [from, to], sent_mw),
        }
    }

    fn exact_mw(
        &mut self,
        now: Instant,
        network: NetworkId,
        [from, to]: [NodeId; 2],
        sent_mw: f64,
    ) -> f64 {
        let ends = [(from, self.position(now, from)), (to, self.position(now, to))];
        if self.fault.is_none() {
            match self.networks[network.index()].model.received_mw(now, ends, sent_mw) {
                Ok(received_mw) => return received_mw,
                Err(error) => self.fault = Some(*error),
            }
        }
        0.0
    }

    /// How many events it has had.
    pub(crate) fn revision(&self) -> u64 {
        self.revision
    }

    /// No more than this arrives during `span` from now, unless some event comes first.
    pub(crate) fn most_mw(
        &mut self,
        now: Instant,
        span: Duration,
        network: NetworkId,
        [from, to]: [NodeId; 2],
        sent_mw: f64,
    ) -> f64 {
        let way = (self.sites[from.index()].top_speed + self.sites[to.index()].top_speed)
            * span.as_secs_f64();
        let paths = &self.networks[network.index()];
        if from == to
            || !way.is_finite()
            || !paths.model.falls_with_distance()
            || paths.fixed.contains_key(&(from, to))
        {
            return f64::INFINITY;
        }
        let (here, there) = (self.position(now, from), self.position(now, to));
        let apart =
            (Point { z: here.z, ..there }.distance(here).0 - way - ROUNDING_METERS).max(0.0);
        let ends = [(from, here), (to, Point { x: here.x + apart, y: here.y, z: there.z })];
        self.networks[network.index()]
            .model
            .received_mw(now, ends, sent_mw)
            .unwrap_or(f64::INFINITY)
    }

    pub(crate) fn apply(&mut self, now: Instant, event: &Event) {
        self.revision += 1;
        let gain = |loss: &Db| Some(1.0 / loss.ratio());
        match &event.action {
            Action::Cut(these, those) => self.fix(event, these, those, [Some(0.0); 2]),
            Action::Restore(these, those) => self.fix(event, these, those, [None; 2]),
            Action::PathLoss(these, those, there, back) => {
                self.fix(event, these, those, [there, back].map(gain))
            }
            Action::Move(nodes, to, speed) => {
                for &node in nodes {
                    let from = self.position(now, node);
                    let leg = speed
                        .map_or(Leg::standing(*to), |speed| Leg::at_speed(from, *to, now, speed));
                    let site = &mut self.sites[node.index()];
                    *site = Site {
                        is_on: site.is_on,
                        faults: site.faults,
                        ..Site::new(now, Box::new(leg))
                    };
                }
            }
            Action::Chaos(_) => {}
            Action::Fault(Fault { kind: FaultKind::Restart, nodes }, begins) => {
                for node in nodes {
                    let faults = &mut self.sites[node.index()].faults;
                    *faults = faults.saturating_add_signed(if *begins { 1 } else { -1 });
                }
            }
            Action::Fault(fault, true) => self.severances.push(fault.clone()),
            Action::Fault(fault, false) => {
                if let Some(place) = self.severances.iter().position(|each| each == fault) {
                    self.severances.remove(place);
                }
            }
            Action::Power(nodes, on) => {
                nodes.iter().for_each(|node| self.sites[node.index()].is_on = *on)
            }
        }
    }

    fn fix(
        &mut self,
        event: &Event,
        these: &[NodeId],
        those: &[NodeId],
        [there, back]: [Option<f64>; 2],
    ) {
        for (paths, id) in self.networks.iter_mut().zip((0..).map(NetworkId)) {
            if event.network.is_some_and(|only| only != id) {
                continue;
            }
            for (&a, &b) in these.iter().flat_map(|a| those.iter().map(move |b| (a, b))) {
                for (pair, gain) in [((a, b), there), ((b, a), back)] {
                    match gain {
                        Some(gain) => paths.fixed.insert(pair, gain),
                        None => paths.fixed.remove(&pair),
                    };
                }
            }
        }
    }
}
