//! The link layers, which carry IP packets between the members of one network. A link layer is a
//! config and a [`LinkLayer`] built from it.

pub mod config;
mod direct;
mod layer;
mod mesh;
mod nhd;
mod port;

use hoplab_proto::{Instant, Seed};

use crate::config::InterfaceConfig;
use config::LinkConfig;
pub use layer::{Arrival, LinkLayer};
pub use port::Port;

pub fn build(now: Instant, interface: &InterfaceConfig, seed: Seed) -> Box<dyn LinkLayer> {
    match &interface.link {
        LinkConfig::Direct {} => Box::new(direct::Direct),
        LinkConfig::Olsr(config) => Box::new(mesh::Mesh::new(now, config, interface, seed)),
        LinkConfig::Nhd { confirmations } => {
            Box::new(nhd::Nhd::new(now, *confirmations, interface))
        }
    }
}
