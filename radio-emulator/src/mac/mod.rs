//! The MAC protocols, which decide when each of a network's radios transmits.
//!
//! Each MAC has a variant in [`MacSettings`] and an implementation of [`Mac`]: `tdma`, `scb`,
//! `csma` and `wire`. They share the transmit queues in `queue` and the delivery of frames in
//! `reassembly`. TDMA and SCB also share the schedulers in `schedule`.
//!
//! A new MAC needs a module here, a variant with its answers in `settings`, and an arm in
//! [`build`].

pub mod capacity;
mod course;
mod csma;
mod flood;
mod interface;
mod nearby;
pub mod plan;
mod queue;
mod reassembly;
mod scb;
mod schedule;
pub mod settings;
mod tdma;
mod wire;

use hoplab_proto::{Seed, Station};

use crate::network::NetworkSettings;
use crate::settings::MediumSettings;
pub use interface::Mac;
use queue::{CodelTimes, Queue};
use schedule::{Choice, Demand, Election, Fixed, Lending, Scheduler};
use settings::MacSettings;
use settings::queue::Discipline;
use settings::slotted::SlottedSettings;

/// Builds the MAC that a network's settings name.
pub fn build(network: &NetworkSettings, medium: &MediumSettings) -> Box<dyn Mac> {
    let queues = queues(network);
    match &network.mac {
        MacSettings::Tdma(slots) | MacSettings::Scb(slots) => {
            SlottedMac { network, slots, queues }.build(medium.seed)
        }
        MacSettings::Csma(csma) => {
            let seed = medium.seed.named("backoff").named(&network.name);
            let seeds =
                network.members.iter().map(|node| seed.named(&medium.sites[node.index()].name));
            Box::new(csma::Csma::new(csma, network, seeds.zip(queues)))
        }
        MacSettings::Wire(wire) => Box::new(wire::Wire::new(wire, network.phy.rate, queues)),
    }
}

/// Creates each station's queues.
fn queues(network: &NetworkSettings) -> Vec<Queue> {
    let settings = network.mac.queues();
    let priorities = queue::priority_table(settings.priorities);
    let queue = |station: capacity::StationCapacity| {
        let codel = (settings.discipline == Discipline::FqCodel)
            .then(|| CodelTimes::for_radio(station.rate, station.access_delay));
        Queue::new(settings, priorities.clone(), codel)
    };
    network.capacity().stations.into_iter().map(queue).collect()
}

/// The parts of a TDMA or SCB MAC that do not depend on its schedule.
struct SlottedMac<'a> {
    network: &'a NetworkSettings,
    slots: &'a SlottedSettings,
    queues: Vec<Queue>,
}

impl SlottedMac<'_> {
    /// Completes the MAC with the scheduler that its settings name. `seed` is the run's.
    fn build(self, seed: Seed) -> Box<dyn Mac> {
        let Self { network, slots, .. } = self;
        let stations = self.queues.len();
        let slot_bytes = slots.payload(&network.phy);
        let one_each = (0..stations as u16).map(Station).collect();
        match network.schedule(slots) {
            Choice::OneEach => self.with_fixed(one_each),
            Choice::Shares(shares) => self.with_fixed(schedule::spread(shares)),
            Choice::Demand => self.with(Demand::new(stations), one_each),
            Choice::Lending { epoch_frames } => {
                self.with(Lending::new(stations, epoch_frames, slot_bytes), one_each)
            }
            Choice::Election { epoch_frames } => {
                let seed = seed.named("election").named(&network.name);
                self.with(Election::new(stations, epoch_frames, slot_bytes, seed), one_each)
            }
            Choice::Planned(plan) => {
                let senders =
                    plan.iter().map(|slot| slot.senders.iter().map(|sender| sender.station));
                let scheduler = Fixed::new(stations, senders);
                Box::new(tdma::Tdma::new(slots, &network.phy, self.queues, scheduler, plan.into()))
            }
        }
    }

    /// Completes the MAC with a scheduler, and with the owner of each turn in the frame.
    fn with(self, scheduler: impl Scheduler + 'static, owners: Vec<Station>) -> Box<dyn Mac> {
        let Self { network, slots, queues } = self;
        if network.mac.relays_cooperatively() {
            Box::new(scb::Scb::new(slots, &network.phy, queues, scheduler, owners))
        } else {
            Box::new(tdma::Tdma::new(slots, &network.phy, queues, scheduler, Vec::new()))
        }
    }

    /// Completes the MAC with a static schedule.
    fn with_fixed(self, owners: Vec<Station>) -> Box<dyn Mac> {
        let scheduler = Fixed::new(self.queues.len(), owners.iter().map(|&owner| [owner]));
        self.with(scheduler, owners)
    }
}
