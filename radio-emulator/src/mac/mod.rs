//! How a network's radios share their channel. A MAC is a config and a [`Mac`] built from it.

mod access;
mod capacity;
pub mod config;
mod csma;
mod queue;
mod scb;
mod schedule;
mod tdma;
mod transit;
mod vicinity;
mod wave;
mod wire;

use crate::config::{MediumConfig, NetworkConfig};
pub use access::Mac;
use config::MacConfig;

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
