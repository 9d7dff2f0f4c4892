//! The channel model: where every node and jammer is, and how much of a transmitter's power reaches
//! a receiver.
//!
//! It combines the mobility models and the propagation models with the effects of events and
//! faults, such as cut links and nodes that are switched off.

use std::sync::Arc;

use hoplab_formats::Error;
use hoplab_proto::{Duration, Instant, NetworkId, NodeId};
use rustc_hash::FxHashMap;

use crate::fault::RandomFault;
use crate::link::band_radios::BandRadios;
use crate::link::decoder::Decoder;
use crate::link::motion::Motion;
use crate::link::path::Paths;
use crate::link::settings::{Antenna, Impairment};
use crate::mobility::Trajectory;
use crate::point::{PathEnd, Point};
use crate::propagation::Propagation;
use crate::settings::MediumSettings;
use crate::site_names::{SiteNames, SiteSeeds};

mod events;
mod link_table;
mod quality;

use link_table::LinkTable;

/// A safety margin on distances, large enough to cover all rounding errors in positions.
const ROUNDING_METERS: f64 = 1.0;

/// The state of one site, which is a node or a jammer.
struct Site {
    trajectory: Box<dyn Trajectory>,
    /// The last position that was computed, with its model time. The cache matters because a slot
    /// needs the sender's position once for each receiver.
    cached: (Instant, Point),
    /// The trajectory's [`Trajectory::top_speed`], in metres per second.
    top_speed: f64,
    /// Whether events have left the site switched on.
    is_on: bool,
    /// The number of restart faults in progress. The site is off while this is above zero, even if
    /// `is_on` is set.
    restarts: u32,
}

/// The path losses of one network.
struct NetworkLinks {
    model: Propagation,
    /// The gains that events have set, by sender and receiver. They override `model`. A cut link
    /// has a gain of zero.
    overrides: LinkTable<f64>,
    /// What changes the model's signal, if anything does.
    paths: Option<Box<Paths>>,
    decoder: Decoder,
    /// The impairment of every link that has none of its own.
    impairment: Option<Impairment>,
    /// The impairments that events have set, by sender and receiver.
    impairments: LinkTable<Impairment>,
    /// The impairments that single links have from the start, and return to after an event.
    link_impairments: FxHashMap<(NodeId, NodeId), Impairment>,
    /// Each site's seed for the random draws of its links.
    seeds: SiteSeeds,
}

/// The positions, path losses and power switches of all nodes and jammers.
///
/// A [`Medium`](crate::Medium) has a channel model of its own. Create a separate one to look at a
/// topology without sending frames, for example to list its links or to draw a map. The model times
/// passed to its methods must never decrease.
pub struct ChannelModel {
    sites: Vec<Site>,
    /// How far each site has travelled, and which way it faces. It is empty if nothing depends on
    /// that.
    motions: Vec<Motion>,
    antennas: Vec<Antenna>,
    networks: Vec<NetworkLinks>,
    /// The flaps and partitions in progress. They do not affect the signals of jammers.
    link_faults: Vec<RandomFault>,
    /// The number of nodes. The sites from this index on are jammers.
    node_count: usize,
    /// The number of events applied so far.
    revision: u64,
    /// The first error from reading a path-loss or terrain file.
    file_error: Option<Error>,
}

impl Site {
    fn new(now: Instant, mut trajectory: Box<dyn Trajectory>) -> Self {
        let top_speed = trajectory.top_speed();
        let cached = (now, trajectory.position(now));
        Self { trajectory, cached, top_speed, is_on: true, restarts: 0 }
    }

    /// An upper bound, in metres, on how far the site is from its cached position at `now`. The
    /// bound is infinite or NaN if the trajectory can jump.
    #[inline]
    fn max_drift(&self, now: Instant) -> f64 {
        self.top_speed * 1e-9 * now.as_nanos().abs_diff(self.cached.0.as_nanos()) as i64 as f64
    }
}

impl NetworkLinks {
    fn new(
        settings: &MediumSettings,
        index: usize,
        band: &Arc<BandRadios>,
        names: &SiteNames,
    ) -> Self {
        let network = &settings.networks[index];
        let paths = Paths::new(settings, index, band, names.tabulated).map(Box::new);

        // `Paths` takes over the antennas' heights and any shadowing that changes with movement,
        // so the propagation model must leave those out.
        let mut phy = network.phy.clone();
        if let Some(paths) = &paths {
            phy.antenna_height = paths.lowest_antenna;
        }
        let propagation = if paths.as_ref().is_some_and(|paths| paths.shadowing.is_some()) {
            network.propagation.without_shadowing()
        } else {
            network.propagation.clone()
        };

        let impaired_links = network.link_impairments.iter();
        let [shadowing, links] =
            ["shadowing", "links"].map(|name| settings.seed.named(name).named(&network.name));
        Self {
            model: Propagation::new(
                &propagation,
                &phy,
                &network.members,
                names,
                settings.origin,
                shadowing,
            ),
            overrides: LinkTable::default(),
            paths,
            decoder: Decoder::new(network),
            impairment: network.impairment,
            impairments: LinkTable::default(),
            link_impairments: impaired_links
                .map(|link| ((link.from, link.to), link.impairment))
                .collect(),
            seeds: names.seeds(links),
        }
    }
}

impl ChannelModel {
    /// Creates the channel model at model time zero, before any event.
    /// [`ChannelModel::apply_script`] applies the events.
    pub fn from_settings(settings: &MediumSettings) -> Self {
        let trajectories = || settings.sites.iter().map(|site| site.trajectory(settings.seed));
        let sites = trajectories().map(|trajectory| Site::new(Instant::ZERO, trajectory));
        let names = settings.sites.iter().map(|site| site.name.clone()).collect();
        let names = SiteNames::new(names, settings.networks.len());
        let bands = BandRadios::of_all(settings);
        let networks =
            Vec::from_iter(settings.networks.iter().enumerate().map(|(index, network)| {
                NetworkLinks::new(settings, index, &bands[&network.band], &names)
            }));
        let needs_motions =
            networks.iter().any(|links| links.paths.is_some() || links.decoder.fading.is_some());
        Self {
            sites: sites.collect(),
            motions: if needs_motions {
                trajectories().map(Motion::new).collect()
            } else {
                Vec::new()
            },
            antennas: settings.antennas.clone(),
            networks,
            link_faults: Vec::new(),
            revision: 0,
            node_count: settings.sites.len() - settings.jammers.len(),
            file_error: None,
        }
    }

    /// Returns the first error from reading a path-loss or terrain file. After such an error the
    /// propagation models give no signal.
    pub fn check(&self) -> Result<(), Error> {
        self.file_error.clone().map_or(Ok(()), Err)
    }

    /// The position of a node or a jammer at model time `now`.
    #[inline]
    pub fn position(&mut self, now: Instant, node: NodeId) -> Point {
        let site = &mut self.sites[node.index()];
        if site.cached.0 != now && site.top_speed > 0.0 {
            site.cached = (now, site.trajectory.position(now));
        }
        site.cached.1
    }

    /// Whether a node is switched on, and is not being restarted by a fault.
    pub fn is_on(&self, node: NodeId) -> bool {
        let site = &self.sites[node.index()];
        site.is_on && site.restarts == 0
    }

    /// Whether a restart fault is keeping a node off. An event cannot switch the node on until the
    /// fault ends.
    pub fn is_restarting(&self, node: NodeId) -> bool {
        self.sites[node.index()].restarts > 0
    }

    /// Whether a flap or a partition is cutting the link from `from` to `to`. An event cannot
    /// restore the link until the fault ends.
    pub fn is_severed(&self, from: NodeId, to: NodeId) -> bool {
        self.link_faults
            .iter()
            .any(|fault| from.index() < self.node_count && fault.cuts_link(from, to))
    }

    /// Whether the link from `from` to `to` on `network` is cut, by an event or by a fault.
    pub fn is_cut(&self, network: NetworkId, from: NodeId, to: NodeId) -> bool {
        self.is_severed(from, to)
            || self.networks[network.index()].overrides.get(from, to) == Some(&0.0)
    }

    /// Whether any link of `network` may be cut. This is a quick test, which is also true if an
    /// event has only set a path loss.
    pub(crate) fn may_have_cuts(&self, network: NetworkId) -> bool {
        !self.link_faults.is_empty() || !self.networks[network.index()].overrides.is_empty()
    }

    /// What [`ChannelModel::received_mw`] would be if the link were not cut.
    pub(crate) fn uncut_mw(
        &mut self,
        now: Instant,
        network: NetworkId,
        from: NodeId,
        to: NodeId,
        sent_mw: f64,
    ) -> f64 {
        match self.networks[network.index()].overrides.get(from, to) {
            Some(&gain) if gain > 0.0 => sent_mw * gain * self.radio_gain(now, network, from, to),
            _ => self.modelled_mw(now, network, from, to, sent_mw),
        }
    }

    /// The power, in milliwatts, that reaches the radio of `to` on `network` when `from` transmits
    /// `sent_mw` milliwatts. It includes the effects of events and faults on the link, but not
    /// whether the two nodes are switched on.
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
        if let Some(&gain) = self.networks[network.index()].overrides.get(from, to) {
            return sent_mw * gain * self.radio_gain(now, network, from, to);
        }
        self.modelled_mw(now, network, from, to, sent_mw)
    }

    /// The received power, in milliwatts, according to the network's propagation model alone.
    /// Unlike [`ChannelModel::received_mw`], it ignores cuts and path losses that events or faults
    /// have set.
    #[inline]
    pub fn modelled_mw(
        &mut self,
        now: Instant,
        network: NetworkId,
        from: NodeId,
        to: NodeId,
        sent_mw: f64,
    ) -> f64 {
        if self.networks[network.index()].paths.is_some() {
            return self.detailed_mw(now, network, [from, to], sent_mw);
        }
        let here = &self.sites[from.index()];
        let there = &self.sites[to.index()];
        let uncertainty = || here.max_drift(now) + there.max_drift(now) + ROUNDING_METERS;
        let model = &self.networks[network.index()].model;
        match model.received_mw_if_certain(here.cached.1, there.cached.1, uncertainty) {
            Some(received_mw) if self.file_error.is_none() => received_mw,
            _ => {
                let ends = self.ends(now, from, to);
                self.exact_mw(now, network, ends, sent_mw)
            }
        }
    }

    /// Two sites with their current positions.
    #[inline]
    fn ends(&mut self, now: Instant, from: NodeId, to: NodeId) -> [PathEnd; 2] {
        [
            PathEnd { site: from, position: self.position(now, from) },
            PathEnd { site: to, position: self.position(now, to) },
        ]
    }

    /// Evaluates the propagation model between two ends. A file error is kept
    /// for [`ChannelModel::check`], and gives zero power.
    fn exact_mw(
        &mut self,
        now: Instant,
        network: NetworkId,
        ends: [PathEnd; 2],
        sent_mw: f64,
    ) -> f64 {
        if self.file_error.is_none() {
            match self.networks[network.index()].model.received_mw(now, ends, sent_mw) {
                Ok(received_mw) => return received_mw,
                Err(error) => self.file_error = Some(*error),
            }
        }
        0.0
    }

    /// The number of events applied so far. A cache of link properties is stale once this changes.
    pub(crate) fn revision(&self) -> u64 {
        self.revision
    }

    /// An upper bound on the power, in milliwatts, that `to` receives from `from` during the next
    /// `span`. The bound holds until the next event. It is infinite if no bound is known.
    pub(crate) fn max_received_mw(
        &mut self,
        now: Instant,
        span: Duration,
        network: NetworkId,
        from: NodeId,
        to: NodeId,
        sent_mw: f64,
    ) -> f64 {
        let max_travel = (self.sites[from.index()].top_speed + self.sites[to.index()].top_speed)
            * span.as_secs_f64();
        let links = &self.networks[network.index()];
        if from == to
            || !max_travel.is_finite()
            || links.paths.is_some()
            || !links.model.decreases_with_distance()
            || links.overrides.get(from, to).is_some()
        {
            return f64::INFINITY;
        }
        let here = self.position(now, from);
        let there = self.position(now, to);
        let min_distance =
            (Point { z: here.z, ..there }.distance(here).0 - max_travel - ROUNDING_METERS).max(0.0);
        let nearest = Point { x: here.x + min_distance, y: here.y, z: there.z };
        let ends =
            [PathEnd { site: from, position: here }, PathEnd { site: to, position: nearest }];
        self.networks[network.index()]
            .model
            .received_mw(now, ends, sent_mw)
            .unwrap_or(f64::INFINITY)
    }
}
