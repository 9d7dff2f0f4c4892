//! The link layers, which carry IP packets between the members of one network. A link layer is a
//! config and a [`LinkLayer`] built from it.

mod direct;
mod mesh;
mod port;

use bytes::Bytes;
use hoplab_proto::{Class, ConfigError, Frame, Instant, Seed, Station, require};
use hoplab_routing::olsr::OlsrConfig;
use serde::{Deserialize, Serialize};

use crate::config::InterfaceConfig;
pub(crate) use port::{Outlet, Port};

/// An IP packet for layer 3, and the member that put it on the network.
pub(crate) struct Arrival {
    pub from: Station,
    pub packet: Bytes,
}

pub(crate) trait LinkLayer {
    /// Sends an IP packet to a member, or to all.
    fn send(&mut self, port: &mut Port, to: Option<Station>, class: Class, packet: Bytes);

    /// Takes a frame from the radio.
    fn handle_frame(&mut self, port: &mut Port, frame: Frame) -> Option<Arrival>;

    fn handle_timeout(&mut self, _port: &mut Port) {}

    fn poll_timeout(&self) -> Instant {
        Instant::NEVER
    }
}

/// A link layer and its settings.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
#[allow(clippy::large_enum_variant, reason = "there is one for each radio")]
pub enum LinkConfig {
    /// Packets go to whoever the radio reaches.
    Direct {},
    /// A mesh routed by its own OLSR, which makes the network look like one hop to layer 3.
    Olsr(OlsrConfig),
}

impl LinkConfig {
    /// Refuses settings that cannot work.
    pub fn validate(&self) -> Result<(), ConfigError> {
        let Self::Olsr(config) = self else { return Ok(()) };
        require(
            config.hna.is_empty(),
            "hna",
            "belongs under `routing`: a link layer has no prefixes",
        )?;
        config.validate()
    }

    /// What it adds to each packet.
    pub fn header_bytes(&self) -> usize {
        match self {
            Self::Direct {} => 0,
            Self::Olsr(_) => mesh::HEADER_BYTES,
        }
    }
}

impl InterfaceConfig {
    pub(crate) fn build_link(&self, now: Instant, seed: Seed) -> Box<dyn LinkLayer> {
        match &self.link {
            LinkConfig::Direct {} => Box::new(direct::Direct),
            LinkConfig::Olsr(config) => Box::new(mesh::Mesh::new(now, config, self, seed)),
        }
    }
}
