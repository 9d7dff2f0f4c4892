//! The MAC protocols, which decide when each of a network's radios transmits.
//!
//! Each MAC has a variant in [`MacConfig`] and an implementation of [`Mac`]: `tdma`, `scb`, `csma`
//! and `wire`. They share the transmit queues in `queue` and the delivery of frames in
//! `reassembly`. TDMA and SCB also share the schedulers in `schedule`.

pub mod capacity;
pub mod config;
mod csma;
mod flood;
mod interface;
mod nearby;
pub mod options;
mod queue;
mod reassembly;
mod scb;
mod schedule;
mod tdma;
mod validation;
mod wire;

use hoplab_proto::Station;

use crate::config::{MediumConfig, NetworkConfig};
use config::{MacConfig, Policy, SlottedConfig};
pub use interface::Mac;
use options::{Discipline, NetworkOptions, Schedule};
use queue::{CodelTimes, Queue};
use schedule::{Demand, Election, Fixed, Lending, Scheduler};

/// Builds the MAC that a network's configuration names.
pub fn build(
    network: &NetworkConfig,
    options: &NetworkOptions,
    medium: &MediumConfig,
) -> Box<dyn Mac> {
    let queues = queues(network, options);
    match &network.mac {
        MacConfig::Tdma(config) | MacConfig::Scb(config) => {
            slotted(SlottedMac { network, config, queues }, options, medium)
        }
        MacConfig::Csma(config) => {
            let seed = medium.seed.named("backoff").named(&network.name);
            let seeds =
                network.members.iter().map(|node| seed.named(&medium.sites[node.index()].name));
            Box::new(csma::Csma::new(config, &network.phy, &options.links, seeds.zip(queues)))
        }
        MacConfig::Wire(config) => Box::new(wire::Wire::new(config, network.phy.rate, queues)),
    }
}

/// Creates each station's queues.
fn queues(network: &NetworkConfig, options: &NetworkOptions) -> Vec<Queue> {
    let priorities = queue::priority_table(&options.priorities);
    let queue = |station: capacity::StationCapacity| {
        let codel = (options.queue == Discipline::FqCodel)
            .then(|| CodelTimes::for_radio(station.rate, station.access_delay));
        Queue::new(&network.mac, priorities.clone(), codel)
    };
    network.capacity(options).stations.into_iter().map(queue).collect()
}

/// The parts of a TDMA or SCB MAC that do not depend on its schedule.
struct SlottedMac<'a> {
    network: &'a NetworkConfig,
    config: &'a SlottedConfig,
    queues: Vec<Queue>,
}

impl SlottedMac<'_> {
    /// Completes the MAC with a scheduler, and with the owner of each turn in the frame.
    fn with(self, scheduler: impl Scheduler + 'static, owners: Vec<Station>) -> Box<dyn Mac> {
        let Self { network: NetworkConfig { mac, phy, .. }, config, queues } = self;
        match mac {
            MacConfig::Scb(_) => Box::new(scb::Scb::new(config, phy, queues, scheduler, owners)),
            _ => Box::new(tdma::Tdma::new(config, phy, queues, scheduler, Vec::new())),
        }
    }

    /// Completes the MAC with a static schedule.
    fn with_fixed(self, owners: Vec<Station>) -> Box<dyn Mac> {
        let scheduler = Fixed::new(self.queues.len(), owners.iter().map(|&owner| [owner]));
        self.with(scheduler, owners)
    }
}

/// Builds a TDMA or SCB MAC with the scheduler that its settings name.
fn slotted(mac: SlottedMac, options: &NetworkOptions, medium: &MediumConfig) -> Box<dyn Mac> {
    let (network, stations) = (mac.network, mac.queues.len());
    let (slot_bytes, one_each) =
        (mac.config.payload(&network.phy), (0..stations as u16).map(Station).collect());
    match &options.schedule {
        None if mac.config.schedule == Policy::Demand => mac.with(Demand::new(stations), one_each),
        None => mac.with_fixed(one_each),
        Some(Schedule::Shares(shares)) => mac.with_fixed(schedule::spread(shares)),
        Some(Schedule::Dynamic(dynamic)) if network.holds_elections(options) => {
            let seed = medium.seed.named("election").named(&network.name);
            mac.with(Election::new(stations, dynamic.epoch_frames, slot_bytes, seed), one_each)
        }
        Some(Schedule::Dynamic(dynamic)) => {
            mac.with(Lending::new(stations, dynamic.epoch_frames, slot_bytes), one_each)
        }
        Some(Schedule::Planned(plan)) => {
            let senders = plan.iter().map(|slot| slot.senders.iter().map(|sender| sender.station));
            let scheduler = Fixed::new(stations, senders);
            Box::new(tdma::Tdma::new(mac.config, &network.phy, mac.queues, scheduler, plan.clone()))
        }
    }
}
