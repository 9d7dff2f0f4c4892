//! What a MAC sees of the medium: it starts bursts, asks who heard them, and hands frames over.

use std::collections::VecDeque;
use std::ops::Range;

use hoplab_proto::ledger::Ledger;
use hoplab_proto::v1::Cause;
use hoplab_proto::{
    Duration, Frame, Instant, LinkFeedback, NetworkId, NodeId, Notice, Seed, Station,
};

use smallvec::SmallVec;

use crate::band::{Band, Burst, BurstId, Pattern, Surroundings};
use crate::channel_model::ChannelModel;
use crate::config::NetworkConfig;
use crate::phy::{Receiver, Stretch};
use crate::propagation::SPEED_OF_LIGHT;

/// The radios of one network.
pub struct Radios {
    pub network: NetworkId,
    pub band: usize,
    pub members: Vec<NodeId>,
    power_mw: f64,
    pattern: Pattern,
    receiver: Receiver,
}

impl Radios {
    pub fn new(network: NetworkId, config: &NetworkConfig, seed: Seed) -> Self {
        Self {
            network,
            band: config.band,
            members: config.members.clone(),
            power_mw: config.phy.power.milliwatts(),
            pattern: Pattern {
                seed: seed.named("hopping").named(&config.name),
                channels: config.hopping.channels,
                hops: config.hopping.hops_per_slot,
            },
            receiver: Receiver::new(&config.phy),
        }
    }
}

/// All that the networks share.
pub struct Ether {
    pub field: ChannelModel,
    pub bands: Vec<Band>,
    pub notices: VecDeque<(Instant, NodeId, Notice)>,
    pub ledger: Ledger,
}

/// One network's view of the medium at one moment.
pub struct Air<'a> {
    pub now: Instant,
    pub radios: &'a Radios,
    pub ether: &'a mut Ether,
}

/// A burst that has just ended.
pub struct Ended {
    id: BurstId,
    surroundings: Surroundings,
}

impl Air<'_> {
    pub fn stations(&self) -> impl Iterator<Item = Station> + use<> {
        (0..self.radios.members.len() as u16).map(Station)
    }

    /// Puts a signal on air, from all of `senders` at once.
    pub fn transmit(&mut self, senders: &[Station], during: Range<Instant>) -> BurstId {
        let Radios { network, band, ref members, power_mw, pattern, .. } = *self.radios;
        let senders = senders.iter().map(|station| members[station.index()]).collect();
        self.ether.bands[band].add(Burst { network, during, senders, power_mw, pattern })
    }

    /// Counts time as used.
    pub fn charge(&mut self, time: Duration) {
        self.ether.ledger.network(self.now, self.radios.network).airtime_ns += time.as_nanos();
    }

    /// Counts a link-layer message that the MAC itself has chosen to send.
    pub fn count_link_control(&mut self, bytes: usize) {
        self.ether.ledger.network(self.now, self.radios.network).l2_bytes += bytes as u64;
    }

    pub fn end(&self, id: BurstId) -> Ended {
        Ended { id, surroundings: self.ether.bands[self.radios.band].surroundings(id) }
    }

    /// Whether `station` decoded the burst, and if not, why.
    pub fn hears(&mut self, ended: &Ended, station: Station) -> Result<(), Cause> {
        self.hears_with(&self.radios.receiver, ended, station)
    }

    /// Whether a station's signal reaches another's radio at all, whatever else is on the band.
    pub fn connects(&mut self, from: Station, to: Station) -> Result<(), Cause> {
        let Radios { network, power_mw, ref receiver, .. } = *self.radios;
        let field = &mut self.ether.field;
        let [from, to] = [from, to].map(|station| self.radios.members[station.index()]);
        match receiver.decodes_alone(field.received_mw(self.now, network, from, to, power_mw)) {
            _ if !field.is_on(to) => Err(Cause::NodeDown),
            true => Ok(()),
            false => Err(if field.is_cut(network, from, to) {
                Cause::LinkCut
            } else {
                Cause::WeakSignal
            }),
        }
    }

    /// A station's node, and its power in milliwatts.
    pub fn transmitter(&self, station: Station) -> (NodeId, f64) {
        (self.radios.members[station.index()], self.radios.power_mw)
    }

    pub fn flight_between(&mut self, from: NodeId, to: NodeId) -> Duration {
        let (from, to) =
            (self.ether.field.position(self.now, from), self.ether.field.position(self.now, to));
        Duration::from_secs_f64(from.distance(to).0 / SPEED_OF_LIGHT)
    }

    /// How long a signal takes from one station to another.
    pub fn flight(&mut self, from: Station, to: Station) -> Duration {
        self.flight_between(self.radios.members[from.index()], self.radios.members[to.index()])
    }

    pub fn report_link(&mut self, station: Station, to: Station, error_rate: f32, is_broken: bool) {
        let feedback = LinkFeedback { network: self.radios.network, to, error_rate, is_broken };
        self.ether.notices.push_back((
            self.now,
            self.radios.members[station.index()],
            Notice::Link(feedback),
        ));
    }

    /// The same as [`Air::hears`], for a burst at another rate.
    pub fn hears_with(
        &mut self,
        receiver: &Receiver,
        ended: &Ended,
        station: Station,
    ) -> Result<(), Cause> {
        let Radios { network, band, .. } = *self.radios;
        let (now, node) = (self.now, self.radios.members[station.index()]);
        let Ether { field, bands, .. } = self.ether;
        let burst = bands[band].burst(ended.id);

        let mut wanted_mw = 0.0;
        for &sender in &burst.senders {
            if field.is_on(sender) {
                wanted_mw += field.received_mw(now, network, sender, node, burst.power_mw);
            }
        }
        if !field.is_on(node) || !burst.senders.iter().any(|&sender| field.is_on(sender)) {
            return Err(Cause::NodeDown);
        }
        if !receiver.decodes_alone(wanted_mw) {
            let is_cut = burst.senders.iter().any(|&sender| field.is_cut(network, sender, node));
            return Err(if is_cut { Cause::LinkCut } else { Cause::WeakSignal });
        }
        let surroundings = &ended.surroundings;
        if surroundings.deaf.contains(&node) {
            return Err(Cause::Interference);
        }
        let mut powers = SmallVec::<[f64; 16]>::new();
        for emitter in &surroundings.emitters {
            powers.push(field.received_mw(now, network, emitter.site, node, emitter.power_mw));
        }
        let decodes = |with_jammers: bool| {
            let counts = |&number: &usize| with_jammers || !surroundings.emitters[number].is_jammer;
            let stretches = surroundings.overlaps().iter().map(|overlap| {
                let other_mw = overlap
                    .emitters
                    .iter()
                    .copied()
                    .filter(counts)
                    .map(|number| powers[number])
                    .sum();
                Stretch { share: overlap.share, starts_hop: overlap.starts_hop, other_mw }
            });
            receiver.decodes(wanted_mw, stretches)
        };
        if receiver.shrugs_off(wanted_mw, powers.iter().sum()) || decodes(true) {
            Ok(())
        } else if decodes(false) {
            Err(Cause::Jammed)
        } else {
            Err(Cause::Interference)
        }
    }

    pub fn deliver(&mut self, station: Station, frame: Frame) {
        let node = self.radios.members[station.index()];
        self.ether.notices.push_back((self.now, node, Notice::Frame(frame)));
    }

    pub fn lose(&mut self, frame: &Frame, cause: Cause) {
        self.ether.ledger.dropped(self.now, Some(frame.network), frame.class, cause);
    }
}
