//! How a network's radios share their channel. A MAC is a config and a [`Mac`] built from it.

mod access;
mod capacity;
pub mod config;
mod queue;
mod scb;
mod schedule;
mod tdma;
mod transit;
mod wave;

use crate::config::NetworkConfig;
pub use access::Mac;
use config::MacConfig;

pub fn build(network: &NetworkConfig) -> Box<dyn Mac> {
    let (phy, stations) = (&network.phy, network.members.len());
    match &network.mac {
        MacConfig::Tdma(config) => Box::new(tdma::Tdma::new(config, phy, stations)),
        MacConfig::Scb(config) => Box::new(scb::Scb::new(config, phy, stations)),
    }
}
