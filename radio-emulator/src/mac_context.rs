//! The interface through which a MAC uses the medium.
//!
//! A MAC decides only who transmits and when. Through a [`MacContext`] it starts a burst (one
//! transmission), asks which stations decoded the burst once it has ended, and then delivers or
//! drops the frames that the burst carried.

use std::collections::VecDeque;
use std::ops::Range;

use hoplab_proto::contract::v1::{Cause, LinkTally};
use hoplab_proto::internal::stats::{PacketDrop, StatsCollector};
use hoplab_proto::{
    Class, Duration, Instant, LinkFeedback, NetworkId, NodeId, RadioFrame, RadioNotice, Seed,
    Station,
};

use smallvec::{SmallVec, smallvec};

use crate::band::{Band, Burst, BurstId, HoppingPattern, Interference};
use crate::channel_model::ChannelModel;
use crate::debug_log::{DebugLog, DroppedFrame};
use crate::link::impairer::{Delivery, Impairer};
use crate::link_stats::LinkStats;
use crate::network::NetworkSettings;
use crate::notice::TimedNotice;
use crate::phy::Receiver;
use crate::propagation::SPEED_OF_LIGHT;
use crate::random_reception::{self, Transmission};

/// The fixed properties of one network's radios. The channel model has what differs between them.
pub struct Radios {
    pub network: NetworkId,
    /// The index of the network's band in [`SharedMedium::bands`].
    pub band: usize,
    /// The node of each station, by station number.
    pub members: Vec<NodeId>,
    /// Each radio's transmit power.
    power_mw: f64,
    pattern: HoppingPattern,
    /// The receiver for the network's main rate, `phy.rate`.
    receiver: Receiver,
}

impl Radios {
    pub fn new(network: NetworkId, settings: &NetworkSettings, seed: Seed) -> Self {
        Self {
            network,
            band: settings.band,
            members: settings.members.clone(),
            power_mw: settings.phy.power.milliwatts(),
            pattern: HoppingPattern {
                seed: seed.named("hopping").named(&settings.name),
                channels: settings.hopping.channels,
                hops: settings.hopping.hops_per_slot,
                offset: 0,
            },
            receiver: Receiver::new(&settings.phy),
        }
    }
}

/// The state that all networks share.
pub struct SharedMedium {
    pub channel: ChannelModel,
    pub bands: Vec<Band>,
    /// The notices that the driver has not collected yet, oldest first.
    pub notices: VecDeque<TimedNotice>,
    pub impairer: Impairer,
    pub stats: StatsCollector,
    pub links: LinkStats,
    pub log: DebugLog,
}

impl SharedMedium {
    /// Keeps a notice for `node` until the driver collects it.
    #[inline]
    pub fn notify(&mut self, at: Instant, node: NodeId, notice: RadioNotice) {
        self.notices.push_back(TimedNotice { at, node, notice });
    }

    /// Counts a dropped frame under its cause, and logs it. Every frame that the medium or its
    /// service drops goes through this method, so that the log agrees with the statistics.
    pub fn record_drop(&mut self, now: Instant, dropped: DroppedFrame) {
        self.log.frame_dropped(now, &dropped);
        let DroppedFrame { node, to, network, envelope, flow_sent_at, cause } = dropped;
        let packet = PacketDrop { node, network, envelope, flow_sent_at, cause };
        self.stats.record_dropped_packet(now, packet);
        LinkStats::count_drop(self.links.link(network, node, to), cause);
    }

    /// Counts a frame that a MAC has delivered as dropped after all. A broadcast that one receiver
    /// misses does not count.
    pub fn drop_delivery(
        &mut self,
        now: Instant,
        Delivery { from, to, frame }: Delivery,
        cause: Cause,
    ) {
        if frame.to.is_some() {
            let dropped = DroppedFrame::new(from, &frame, cause);
            self.record_drop(now, DroppedFrame { to: Some(to), ..dropped });
        }
    }

    /// Passes a frame on to its receiver, after its time of flight and as its link's impairment
    /// says.
    #[cold]
    fn deliver_impaired(&mut self, now: Instant, mut delivery: Delivery) {
        let network = delivery.frame.network;
        let from = delivery.from;
        let to = delivery.to;
        let arrivals = match self.channel.impairment(network, from, to) {
            Some(impairment) => self.impairer.arrivals(
                now,
                self.channel.link_seed(network, from, to).named("impair"),
                impairment,
                &delivery,
            ),
            None => Ok(smallvec![now]),
        };
        let arrivals = match arrivals {
            Ok(arrivals) => arrivals,
            Err(cause) => return self.drop_delivery(now, delivery, cause),
        };
        let flight = self.channel.time_of_flight(now, network, from, to);
        for at in arrivals {
            let frame = delivery.frame.clone();
            match at + flight {
                at if at == now => self.notify(now, to, RadioNotice::Frame(frame)),
                at => self.impairer.delay(at, Delivery { from, to, frame }),
            }
            // A copy belongs to no flow, so that only the original can count as the flow's loss. It
            // keeps its id, by which the orchestrator gives a tracked packet one outcome.
            if let Class::Traffic(flow) = &mut delivery.frame.class {
                *flow = None;
            }
        }
    }
}

/// One network's view of the medium at one model time. The medium passes it to the MAC with every
/// call that can transmit, deliver or drop.
pub struct MacContext<'a> {
    pub now: Instant,
    pub radios: &'a Radios,
    pub shared: &'a mut SharedMedium,
}

/// A frame that a node has handed to its radio.
#[derive(Clone)]
pub struct OutgoingFrame {
    pub frame: RadioFrame,
    /// Whether the frame's bytes use no airtime.
    pub is_free: bool,
}

/// A burst that has just ended, and the interference that it met. The interference is collected
/// once and then used for every receiver.
pub struct EndedBurst {
    id: BurstId,
    interference: Interference,
    /// The bytes that the burst carried.
    bytes: usize,
    /// The channel of each hop, if the network has fading or curves.
    channels: SmallVec<[u32; 4]>,
}

impl MacContext<'_> {
    /// Every station of the network, in order.
    pub fn stations(&self) -> impl Iterator<Item = Station> + use<> {
        (0..self.radios.members.len() as u16).map(Station)
    }

    /// Starts a burst that all of `senders` transmit at once. Only SCB has more than one sender.
    pub fn transmit(&mut self, senders: &[Station], during: Range<Instant>) -> BurstId {
        self.transmit_with(senders, during, self.radios.power_mw, 0)
    }

    /// Starts a burst with its own power, on channels that are `offset` above the network's hopping
    /// pattern.
    pub fn transmit_with(
        &mut self,
        senders: &[Station],
        during: Range<Instant>,
        power_mw: f64,
        offset: u32,
    ) -> BurstId {
        let Radios { network, band, ref members, pattern, .. } = *self.radios;
        let pattern = HoppingPattern { offset, ..pattern };
        let senders = senders.iter().map(|station| members[station.index()]).collect();
        self.shared.bands[band].add(Burst { network, during, senders, power_mw, pattern })
    }

    /// Adds `time` to the airtime that the network has used.
    pub fn add_airtime(&mut self, time: Duration) {
        self.shared.stats.network(self.now, self.radios.network).airtime_ns += time.as_nanos();
    }

    /// Returns the counters of the link from one station to another, or of the station's
    /// broadcasts.
    pub fn link_tally(&mut self, from: Station, to: Option<Station>) -> &mut LinkTally {
        let Radios { network, ref members, .. } = *self.radios;
        self.shared.links.link(
            Some(network),
            members[from.index()],
            to.map(|to| members[to.index()]),
        )
    }

    /// Counts the bytes of a link-layer control message that the MAC sends on its own initiative,
    /// such as a repeated discovery message.
    pub fn count_link_control(&mut self, bytes: usize) {
        self.shared.stats.network(self.now, self.radios.network).l2_bytes += bytes as u64;
    }

    /// Counts the bytes of the dynamic schedule's signalling.
    pub fn count_mac_control(&mut self, bytes: usize) {
        self.shared.stats.network(self.now, self.radios.network).mac_bytes += bytes as u64;
    }

    /// Counts a burst that shared its slot with another sender, and that a receiver lost to
    /// interference.
    pub fn count_slot_collision(&mut self) {
        self.shared.stats.network(self.now, self.radios.network).slot_collisions += 1;
    }

    /// Collects the interference that a burst of `bytes` met. Call it at the moment when the burst
    /// ends.
    pub fn end_burst(&self, id: BurstId, bytes: usize) -> EndedBurst {
        let band = &self.shared.bands[self.radios.band];
        let mut channels = SmallVec::new();
        if self.shared.channel.decoder(self.radios.network).is_random() {
            channels.extend(band.burst(id).hops().map(|(_, channel)| channel));
        }
        EndedBurst { id, interference: band.interference(id), bytes, channels }
    }

    /// Whether `station` decoded a burst that was sent at the network's main rate. The error is the
    /// reason why it did not.
    pub fn decodes(&mut self, ended: &EndedBurst, station: Station) -> Result<(), Cause> {
        self.decodes_with(&self.radios.receiver, ended, station)
    }

    /// Whether station `to` receives a frame of `bytes` from station `from`, ignoring all
    /// interference. The wire MAC uses this, because a wire has no interference.
    pub fn check_link(&mut self, from: Station, to: Station, bytes: usize) -> Result<(), Cause> {
        let Radios { network, power_mw, ref receiver, .. } = *self.radios;
        let channel = &mut self.shared.channel;
        let [from, to] = [from, to].map(|station| self.radios.members[station.index()]);
        if channel.decoder(network).is_random() {
            let interference = &Interference::default();
            let sent = Transmission {
                network,
                senders: &[from],
                power_mw,
                channels: &[0],
                bytes,
                interference,
            };
            return random_reception::decodes(channel, self.now, receiver, sent, to);
        }
        match receiver.decodes_alone(channel.received_mw(self.now, network, from, to, power_mw)) {
            _ if !channel.is_on(to) => Err(Cause::NodeDown),
            true => Ok(()),
            false => Err(if channel.is_cut(network, from, to) {
                Cause::LinkCut
            } else {
                Cause::WeakSignal
            }),
        }
    }

    /// Whether the node of `station` is switched on.
    pub fn is_on(&self, station: Station) -> bool {
        self.shared.channel.is_on(self.radios.members[station.index()])
    }

    /// Whether an event or a fault has cut the link from one station to another.
    pub fn is_cut(&self, from: Station, to: Station) -> bool {
        let Radios { network, ref members, .. } = *self.radios;
        self.shared.channel.is_cut(network, members[from.index()], members[to.index()])
    }

    /// The mean power that one station receives from another, or would if their link were not cut.
    pub fn uncut_mw(&mut self, from: Station, to: Station) -> f64 {
        let Radios { network, ref members, power_mw, .. } = *self.radios;
        let [from, to] = [from, to].map(|station| members[station.index()]);
        self.shared.channel.uncut_mw(self.now, network, from, to, power_mw)
    }

    /// The mean power that a burst at the network's main rate needs on a quiet channel.
    pub fn sensitivity_mw(&self) -> f64 {
        self.shared.channel.sensitivity_mw(self.radios.network, self.radios.receiver.rate)
    }

    /// A station's node, and its transmit power in milliwatts.
    pub fn transmitter(&self, station: Station) -> (NodeId, f64) {
        (self.radios.members[station.index()], self.radios.power_mw)
    }

    /// The time that a signal takes from one site to another, at the speed of light.
    pub fn propagation_delay_between(&mut self, from: NodeId, to: NodeId) -> Duration {
        let from = self.shared.channel.position(self.now, from);
        let to = self.shared.channel.position(self.now, to);
        Duration::from_secs_f64(from.distance(to).0 / SPEED_OF_LIGHT)
    }

    /// The time that a signal takes from one station of this network to another.
    pub fn propagation_delay(&mut self, from: Station, to: Station) -> Duration {
        self.propagation_delay_between(
            self.radios.members[from.index()],
            self.radios.members[to.index()],
        )
    }

    /// Tells the node of `station` about its link to station `to`. `is_broken` means that a frame
    /// has used up all of its attempts.
    pub fn report_link(&mut self, station: Station, to: Station, error_rate: f32, is_broken: bool) {
        let feedback = LinkFeedback { network: self.radios.network, to, error_rate, is_broken };
        let node = self.radios.members[station.index()];
        self.shared.notify(self.now, node, RadioNotice::Link(feedback));
    }

    /// Whether `station` decoded a burst, given the `receiver` for the rate at which the burst was
    /// sent. The error is the reason why it did not. The cause is `Jammed` only if the burst would
    /// have been decoded without the jammers.
    pub fn decodes_with(
        &mut self,
        receiver: &Receiver,
        ended: &EndedBurst,
        station: Station,
    ) -> Result<(), Cause> {
        let Radios { network, band, .. } = *self.radios;
        let now = self.now;
        let node = self.radios.members[station.index()];
        let SharedMedium { channel, bands, .. } = self.shared;
        let burst = bands[band].burst(ended.id);
        if !ended.channels.is_empty() {
            let EndedBurst { interference, bytes, channels, .. } = ended;
            let sent = Transmission {
                network,
                senders: &burst.senders,
                power_mw: burst.power_mw,
                channels,
                bytes: *bytes,
                interference,
            };
            return random_reception::decodes(channel, now, receiver, sent, node);
        }

        let mut wanted_mw = 0.0;
        for &sender in &burst.senders {
            if channel.is_on(sender) {
                wanted_mw += channel.received_mw(now, network, sender, node, burst.power_mw);
            }
        }
        if !channel.is_on(node) || !burst.senders.iter().any(|&sender| channel.is_on(sender)) {
            return Err(Cause::NodeDown);
        }
        if !receiver.decodes_alone(wanted_mw) {
            let is_cut = burst.senders.iter().any(|&sender| channel.is_cut(network, sender, node));
            return Err(if is_cut { Cause::LinkCut } else { Cause::WeakSignal });
        }
        let interference = &ended.interference;
        if interference.transmitting.contains(&node) {
            return Err(Cause::Interference);
        }
        let mut powers = SmallVec::<[f64; 16]>::new();
        for interferer in &interference.interferers {
            powers.push(channel.received_mw(
                now,
                network,
                interferer.site,
                node,
                interferer.power_mw,
            ));
        }
        let decodes = |with_jammers| {
            receiver.decodes(wanted_mw, interference.segments(&powers, with_jammers))
        };
        if receiver.tolerates(wanted_mw, powers.iter().sum()) || decodes(true) {
            Ok(())
        } else if decodes(false) {
            Err(Cause::Jammed)
        } else {
            Err(Cause::Interference)
        }
    }

    /// Passes a completely received frame to the node of `station`.
    pub fn deliver(&mut self, station: Station, outgoing: &OutgoingFrame) {
        let node = self.radios.members[station.index()];
        let frame = outgoing.frame.clone();
        if self.shared.channel.alters_deliveries(self.radios.network) {
            let from = self.radios.members[frame.from.index()];
            self.shared.deliver_impaired(self.now, Delivery { from, to: node, frame });
        } else {
            self.shared.notify(self.now, node, RadioNotice::Frame(frame));
        }
    }

    /// Counts and logs a frame of this network as dropped.
    pub fn drop_frame(&mut self, outgoing: &OutgoingFrame, cause: Cause) {
        let frame = &outgoing.frame;
        let members = &self.radios.members;
        let dropped = DroppedFrame {
            to: frame.to.and_then(|to| members.get(to.index()).copied()),
            ..DroppedFrame::new(members[frame.from.index()], frame, cause)
        };
        self.shared.record_drop(self.now, dropped);
    }
}
