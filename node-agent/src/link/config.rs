//! The list of link layers, and their settings.

use hoplab_proto::{ConfigError, require};
use hoplab_routing::olsr::OlsrConfig;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// What the mesh adds to each packet.
pub const MESH_HEADER_BYTES: usize = 6;
/// What a discovery message has before its vector.
pub const DISCOVERY_HEADER_BYTES: usize = 4;

/// A link layer and its settings.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
#[allow(clippy::large_enum_variant, reason = "there is one for each radio")]
pub enum LinkConfig {
    /// Packets go to whoever the radio reaches.
    Direct {},
    /// A mesh routed by its own OLSR, which makes the network look like one hop to layer 3.
    Olsr(OlsrConfig),
    /// `Direct`, with neighbourhood discovery in the administrative slot of SCB.
    Nhd {
        /// How many messages in a row must name a node before the link is symmetric.
        #[serde(default = "one")]
        confirmations: u8,
    },
}

fn one() -> u8 {
    1
}

impl LinkConfig {
    /// Refuses settings that cannot work.
    pub fn validate(&self) -> Result<(), ConfigError> {
        match self {
            Self::Direct {} => Ok(()),
            Self::Olsr(config) => {
                let problem = "belongs under `routing`, and not to a link layer";
                require(config.hna.is_empty(), "hna", problem)?;
                require(!config.mute, "mute", problem)?;
                config.extensions().try_for_each(|(key, _)| require(false, key, problem))?;
                require(!config.l2_link_sensing, "l2_link_sensing", problem)?;
                config.validate()
            }
            Self::Nhd { confirmations } => {
                require(*confirmations >= 1, "confirmations", "must be at least 1")
            }
        }
    }

    /// What it adds to each packet.
    pub fn header_bytes(&self) -> usize {
        if matches!(self, Self::Olsr(_)) { MESH_HEADER_BYTES } else { 0 }
    }

    /// The longest discovery message among so many stations, if it sends any.
    pub fn discovery_bytes(&self, stations: usize) -> Option<usize> {
        matches!(self, Self::Nhd { .. }).then_some(DISCOVERY_HEADER_BYTES + stations.div_ceil(4))
    }

    /// Whether it can tell layer 3 which members it reaches.
    pub fn knows_peers(&self) -> bool {
        !matches!(self, Self::Direct {})
    }
}
