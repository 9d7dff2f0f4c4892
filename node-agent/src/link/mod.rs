//! The link layers, which carry IP packets between the radios of one network.
//!
//! Each link layer is a variant of [`LinkSettings`] and an implementation of [`LinkLayer`].

mod context;
mod direct;
mod layer;
mod mesh;
pub mod neighbors;
mod nhd;
pub mod settings;

use hoplab_proto::{Instant, Seed};

use crate::settings::InterfaceSettings;
pub use context::LinkContext;
pub use layer::{LinkLayer, ReceivedPacket};
use settings::LinkSettings;

/// Builds the link layer that the interface's settings name.
pub fn build(now: Instant, interface: &InterfaceSettings, seed: Seed) -> Box<dyn LinkLayer> {
    match &interface.link {
        LinkSettings::Direct {} => Box::new(direct::Direct),
        LinkSettings::Olsr(olsr) => Box::new(mesh::Mesh::new(now, olsr, interface, seed)),
        LinkSettings::Nhd(nhd) => Box::new(nhd::Nhd::new(now, nhd.confirmations, interface)),
    }
}
