//! The MAC protocols, which decide when each of a network's radios transmits.
//!
//! Each MAC has a variant in [`MacConfig`] and an implementation of [`Mac`]: `tdma`, `scb`, `csma`
//! and `wire`. They share the transmit queues in `queue` and the delivery of frames in
//! `reassembly`.

mod capacity;
pub mod config;
mod csma;
mod flood;
mod interface;
mod nearby;
mod queue;
mod reassembly;
mod scb;
mod schedule;
mod tdma;
mod wire;

use crate::config::{MediumConfig, NetworkConfig};
use config::MacConfig;
pub use interface::Mac;

/// Builds the MAC that a network's configuration names.
pub fn build(network: &NetworkConfig, medium: &MediumConfig) -> Box<dyn Mac> {
    let (phy, stations) = (&network.phy, network.members.len());
    match &network.mac {
        MacConfig::Tdma(config) => Box::new(tdma::Tdma::new(config, phy, stations)),
        MacConfig::Csma(config) => {
            let seed = medium.seed.named("backoff").named(&network.name);
            Box::new(csma::Csma::new(
                config,
                phy,
                network.members.iter().map(|node| seed.named(&medium.sites[node.index()].name)),
            ))
        }
        MacConfig::Wire(config) => Box::new(wire::Wire::new(config, phy.rate, stations)),
        MacConfig::Scb(config) => Box::new(scb::Scb::new(config, phy, stations)),
    }
}
