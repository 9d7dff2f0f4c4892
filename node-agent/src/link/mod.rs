//! The link layers, which carry IP packets between the radios of one network.
//!
//! Each link layer is a variant of [`LinkConfig`] and an implementation of [`LinkLayer`].

pub mod config;
mod context;
mod direct;
mod layer;
mod mesh;
pub mod neighbors;
mod nhd;

use hoplab_proto::{Instant, Seed};

use crate::config::InterfaceConfig;
use crate::options::InterfaceOptions;
use config::LinkConfig;
pub use context::LinkContext;
pub use layer::{LinkLayer, ReceivedPacket};

/// Builds the link layer that the interface's settings name.
pub fn build(
    now: Instant,
    interface: &InterfaceConfig,
    options: &InterfaceOptions,
    seed: Seed,
) -> Box<dyn LinkLayer> {
    match &interface.link {
        LinkConfig::Direct {} => Box::new(direct::Direct),
        LinkConfig::Olsr(config) => {
            Box::new(mesh::Mesh::new(now, config, options, interface, seed))
        }
        LinkConfig::Nhd { confirmations } => {
            Box::new(nhd::Nhd::new(now, *confirmations, interface))
        }
    }
}
