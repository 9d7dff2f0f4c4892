//! The radio medium as one state machine. Frames and model time go in, and notices for the nodes
//! come out.
//!
//! [`Medium`] owns one MAC for each network, the script of events and the position feed. It runs
//! whichever of them has the earliest timeout.

use hoplab_proto::contract::v1::{self, Cause};
use hoplab_proto::internal::stats::StatsCollector;
use hoplab_proto::{Instant, MTU, NetworkId, NodeId, RadioFrame, RadioNotice, Station, TimerQueue};
use rustc_hash::FxHashMap;

use crate::band::Band;
use crate::channel_model::ChannelModel;
use crate::debug_log::{DebugLog, DroppedFrame};
use crate::event::{EventKind, MediumEvent};
use crate::link::impairer::Impairer;
use crate::link_stats::LinkStats;
use crate::mac::{self, Mac};
use crate::mac_context::{MacContext, OutgoingFrame, Radios, SharedMedium};
use crate::notice::TimedNotice;
use crate::position_feed::PositionFeed;
use crate::script::Script;
use crate::settings::{Airtime, MediumSettings};

/// The largest frame payload, in bytes: an IP packet plus room for a link-layer header.
pub const MAX_PAYLOAD: usize = MTU + 32;

/// One network: its radios, and the MAC that decides when they transmit.
struct Network {
    radios: Radios,
    mac: Box<dyn Mac>,
}

/// Every emulated network, together with the positions, path losses and bands that they share.
///
/// A driver passes in frames with [`Medium::handle_radio_frame`], advances model time with
/// [`Medium::handle_timeout`], and collects the results with [`Medium::poll_radio_notice`]. The
/// [crate's front page](crate) has an example.
pub struct Medium {
    now: Instant,
    networks: Vec<Network>,
    /// Each MAC's next timeout, by network. It is refreshed after every call into that MAC.
    mac_timeouts: Vec<Instant>,
    /// A copy of `mac_timeouts`, from which the earliest is found without looking at each network.
    mac_timers: TimerQueue,
    /// The station number of each node on each network that it belongs to.
    stations: FxHashMap<(NodeId, NetworkId), Station>,
    shared: SharedMedium,
    script: Script,
    position_feed: PositionFeed,
    airtime: Airtime,
    /// Whether the statistics have a fault that applications are waiting for. The driver resets it.
    pub(crate) has_urgent_report: bool,
}

impl Medium {
    /// Creates the medium at model time zero. The settings must be valid, as [`MediumSettings`]
    /// describes.
    pub fn from_settings(settings: &MediumSettings) -> Self {
        let mut bands = Vec::new();
        bands.resize_with(
            settings.networks.iter().map(|network| network.band + 1).max().unwrap_or(0),
            Band::default,
        );
        for jammer in &settings.jammers {
            bands[settings.networks[jammer.network.index()].band].jammers.push(jammer.clone());
        }
        let mut networks = Vec::new();
        let mut stations = FxHashMap::default();
        for (network, id) in settings.networks.iter().zip((0..).map(NetworkId)) {
            stations.extend(network.members.iter().map(|&node| (node, id)).zip((0..).map(Station)));
            bands[network.band].is_shared =
                settings.networks.iter().filter(|other| other.band == network.band).count() > 1;
            let radios = Radios::new(id, network, settings.seed);
            networks.push(Network { radios, mac: mac::build(network, settings) });
        }
        Self {
            now: Instant::ZERO,
            mac_timeouts: vec![Instant::NEVER; networks.len()],
            mac_timers: TimerQueue::new(networks.len()),
            networks,
            stations,
            shared: SharedMedium {
                channel: ChannelModel::from_settings(settings),
                impairer: Impairer::new(),
                bands,
                notices: Default::default(),
                stats: StatsCollector::default(),
                links: LinkStats::new(settings.sites.len()),
                log: DebugLog::new(settings),
            },
            script: Script::from_settings(settings),
            position_feed: PositionFeed::new(settings.tracked.clone()),
            airtime: settings.airtime,
            has_urgent_report: false,
        }
    }

    /// The model time that the medium has advanced to.
    pub fn now(&self) -> Instant {
        self.now
    }

    /// Opens the path-loss and terrain files now, so that reading them does not delay the first
    /// frames of a real-time run. Without this call, each file is opened when it is first needed.
    pub fn prepare(&mut self) -> Result<(), hoplab_formats::Error> {
        for Network { radios, .. } in &self.networks {
            for pair in radios.members.windows(2) {
                self.shared.channel.received_mw(self.now, radios.network, pair[0], pair[1], 1.0);
            }
        }
        self.check()
    }

    /// Returns the first error from reading a path-loss or terrain file. After such an error the
    /// propagation models give no signal, so the medium's results are no longer valid.
    pub fn check(&self) -> Result<(), hoplab_formats::Error> {
        self.shared.channel.check()
    }

    /// The medium's statistics: airtime, dropped frames and applied events. The driver should take
    /// them out from time to time, because they accumulate until it does.
    pub fn stats_mut(&mut self) -> &mut StatsCollector {
        self.shared.links.report_if_due(self.now, &mut self.shared.stats);
        &mut self.shared.stats
    }

    /// Counts and logs a frame that was dropped outside a MAC, at model time `at`.
    pub(crate) fn record_drop(&mut self, at: Instant, dropped: DroppedFrame) {
        self.shared.record_drop(at, dropped);
    }

    /// A node's name, for the service's log.
    #[cfg(feature = "service")]
    pub(crate) fn node_name(&self, node: NodeId) -> &str {
        self.shared.log.node_name(node)
    }

    /// Queues a frame that `node` handed to its radio at model time `at`.
    ///
    /// The medium first advances to `at`. If it is already past `at`, the frame is queued at the
    /// current model time. The medium overwrites `frame.from` with the node's station number. A
    /// frame that cannot be sent is counted as dropped in [`Medium::stats_mut`].
    pub fn handle_radio_frame(&mut self, at: Instant, node: NodeId, mut frame: RadioFrame) {
        self.handle_timeout(at);
        let Some(&station) = self.stations.get(&(node, frame.network)) else {
            let dropped = DroppedFrame::new(node, &frame, Cause::Malformed);
            return self.record_drop(self.now, DroppedFrame { network: None, ..dropped });
        };
        frame.from = station;
        let is_on = self.shared.channel.is_on(node);
        let outgoing = OutgoingFrame { is_free: self.airtime.is_free(frame.class), frame };
        self.with_mac(outgoing.frame.network.index(), |mac, ctx| {
            let is_unreachable =
                |to: Station| to == station || to.index() >= ctx.radios.members.len();
            if outgoing.frame.payload.len() > MAX_PAYLOAD {
                ctx.drop_frame(&outgoing, Cause::Malformed);
            } else if outgoing.frame.to.is_some_and(is_unreachable) {
                ctx.drop_frame(&outgoing, Cause::NoLinkRoute);
            } else if !is_on {
                ctx.drop_frame(&outgoing, Cause::NodeDown);
            } else {
                mac.handle_frame(ctx, outgoing);
            }
        });
    }

    /// Advances model time to `until`, running every timeout that is due up to and including
    /// `until`. Each timeout runs at its own model time, so the results do not depend on how often
    /// this method is called.
    pub fn handle_timeout(&mut self, until: Instant) {
        loop {
            let due = self.poll_timeout();
            if due > until {
                break;
            }
            self.now = self.now.max(due);
            let (mac_due, index) = self.mac_timers.first();
            match (mac_due == due).then_some(index) {
                _ if due == Instant::NEVER => break,
                Some(index) => self.with_mac(index, |mac, ctx| mac.handle_timeout(ctx)),
                None if due == self.script.poll_timeout() => {
                    if let Some(event) = self.script.poll_event(&mut self.shared.channel) {
                        self.apply(&event);
                    }
                }
                None if due == self.shared.impairer.poll_timeout() => self.deliver_delayed(),
                None => {
                    let fixes =
                        self.position_feed.handle_timeout(self.now, &mut self.shared.channel);
                    for (node, fix) in fixes {
                        self.shared.notify(self.now, node, RadioNotice::Fix(fix));
                    }
                }
            }
        }
        self.now = self.now.max(until);
    }

    /// Adds an event to the script during a run. An event whose time has passed is applied at the
    /// current model time, the next time that the medium advances.
    pub fn add_event(&mut self, event: MediumEvent) {
        self.script.add_event(self.now, event);
    }

    /// Passes on the delayed frame that is due, unless its receiver has been switched off
    /// meanwhile.
    fn deliver_delayed(&mut self) {
        match self.shared.impairer.pop() {
            Some(delivery) if self.is_on(delivery.to) => {
                self.shared.notify(self.now, delivery.to, RadioNotice::Frame(delivery.frame))
            }
            Some(delivery) => self.shared.drop_delivery(self.now, delivery, Cause::NodeDown),
            None => {}
        }
    }

    /// Whether a node is switched on, and is not being restarted by a fault.
    pub fn is_on(&self, node: NodeId) -> bool {
        self.shared.channel.is_on(node)
    }

    /// The packets and bytes that wait at each radio. Radios with empty queues are left out.
    pub fn queue_backlogs(&self) -> Vec<v1::Queue> {
        let queues = self.networks.iter().flat_map(|Network { radios, mac, .. }| {
            radios.members.iter().zip((0..).map(Station)).map(|(node, station)| {
                let backlog = mac.queue(station).backlog();
                let node = node.0.into();
                let network = radios.network.0.into();
                v1::Queue {
                    node,
                    network,
                    packets: backlog.packets as u32,
                    bytes: backlog.bytes as u32,
                }
            })
        });
        queues.filter(|queue| queue.packets > 0).collect()
    }

    /// The model time of the next scripted event, fault, position sample or arrival of a delayed
    /// frame.
    fn next_event(&self) -> Instant {
        self.script
            .poll_timeout()
            .min(self.position_feed.poll_timeout())
            .min(self.shared.impairer.poll_timeout())
    }

    /// The model time at which [`Medium::handle_timeout`] next has work to do, or
    /// [`Instant::NEVER`] if the medium is idle.
    pub fn poll_timeout(&self) -> Instant {
        self.mac_timers.first().0.min(self.next_event())
    }

    /// A lower bound on the model time of the next notice, provided that no frame or event is
    /// added.
    ///
    /// A slotted MAC has one timeout at the start of a slot and another at its end, but delivers
    /// only at the end. A real-time driver that sleeps until this time, instead of until
    /// [`Medium::poll_timeout`], therefore wakes half as often and gets the same results.
    pub fn earliest_notice(&self) -> Instant {
        // A MAC delivers nothing before its timeout, so only MACs with an early timeout are asked.
        self.networks.iter().zip(&self.mac_timeouts).fold(
            self.next_event(),
            |first, (network, &due)| {
                if due < first { first.min(network.mac.earliest_notice()) } else { first }
            },
        )
    }

    /// Takes the oldest pending notice.
    pub fn poll_radio_notice(&mut self) -> Option<TimedNotice> {
        self.shared.notices.pop_front()
    }

    /// Ends the run. Every frame that is still queued or on air is counted as dropped, with the
    /// cause `run_ended`.
    pub fn finish(&mut self) {
        for index in 0..self.networks.len() {
            self.with_mac(index, |mac, ctx| mac.finish(ctx));
        }
        while let Some(delivery) = self.shared.impairer.pop() {
            self.shared.drop_delivery(self.now, delivery, Cause::RunEnded);
        }
        self.shared.links.finish();
    }

    /// Calls `act` on the MAC of network `index`. Then tells the other MACs on its band about the
    /// bursts that it started, and refreshes the cached timeouts.
    fn with_mac(&mut self, index: usize, act: impl FnOnce(&mut dyn Mac, &mut MacContext)) {
        let Network { radios, mac } = &mut self.networks[index];
        act(mac.as_mut(), &mut MacContext { now: self.now, radios, shared: &mut self.shared });
        self.mac_timeouts[index] = mac.poll_timeout();
        self.mac_timers.set(index, self.mac_timeouts[index]);
        let band = radios.band;
        for burst in std::mem::take(&mut self.shared.bands[band].unannounced) {
            let others = self
                .networks
                .iter_mut()
                .filter(|other| other.radios.band == band && other.radios.network != burst.network);
            for Network { radios, mac } in others {
                mac.handle_foreign_burst(
                    &mut MacContext { now: self.now, radios, shared: &mut self.shared },
                    &burst,
                );
                self.mac_timeouts[radios.network.index()] = mac.poll_timeout();
                self.mac_timers.set(radios.network.index(), mac.poll_timeout());
            }
        }
    }

    /// Applies an event or a fault, and notifies each node that it switches on or off.
    fn apply(&mut self, event: &MediumEvent) {
        self.shared.log.event_applied(self.now, event);
        let switched = event.kind.switched_nodes();
        let before = Vec::from_iter(switched.iter().map(|&node| (node, self.is_on(node))));
        self.shared.channel.apply(self.now, event);
        for (node, was_on) in before {
            if self.is_on(node) != was_on {
                self.shared.notify(self.now, node, RadioNotice::Power(!was_on));
                self.empty_queues(node);
            }
        }
        self.record_event(event);
    }

    /// Adds an event that has been applied to the statistics.
    fn record_event(&mut self, event: &MediumEvent) {
        let stats = &mut self.shared.stats;
        if let Some(fault) = event.kind.fault_report() {
            self.has_urgent_report |=
                !fault.apps.is_empty() || fault.kind() == v1::fault::Kind::Reboot;
            return stats.record_fault_of(self.now, event.id, fault);
        }
        match &event.kind {
            // An event log can hold very many of these, and without an id a report says nothing.
            EventKind::Impair { .. }
            | EventKind::Point { .. }
            | EventKind::Orientation { .. }
            | EventKind::Course { .. }
                if event.id == MediumEvent::UNNUMBERED => {}
            _ => stats.record_event(self.now, event.id),
        }
    }

    /// Drops every frame that a node holds, on all of its networks.
    fn empty_queues(&mut self, node: NodeId) {
        for index in 0..self.networks.len() {
            if let Some(&station) = self.stations.get(&(node, NetworkId(index as u16))) {
                self.with_mac(index, |mac, ctx| mac.flush(ctx, station, Cause::NodeDown));
            }
        }
    }
}
