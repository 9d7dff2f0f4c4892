//! The choice of link layer for a network, and each link layer's settings.

use hoplab_proto::{ConfigError, require};
use hoplab_routing::olsr::OlsrSettings;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// The size of a neighbourhood discovery message's header, which precedes the stations' states.
pub const DISCOVERY_HEADER_BYTES: usize = 4;

/// A network's link layer, which carries IP packets between the radios of that network.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
#[non_exhaustive]
#[allow(clippy::large_enum_variant, reason = "a node has only one of these for each radio")]
pub enum LinkSettings {
    /// Each packet is sent as one frame, and gets only as far as the radio reaches. The link layer
    /// does no relaying.
    #[non_exhaustive]
    Direct {},
    /// A layer-2 mesh that relays packets along routes from its own instance of OLSR. To layer 3,
    /// every reachable member of the network is then one hop away.
    Olsr(OlsrSettings),
    /// Packets are sent as with `direct`, and neighbourhood discovery tells layer 3 which members
    /// are reachable. Discovery uses the administrative slot of the SCB (synchronised cooperative
    /// broadcast) MAC, so the network must use that MAC.
    Nhd(NhdSettings),
}

/// The settings of neighbourhood discovery, which is the link layer `nhd`.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct NhdSettings {
    /// How many discovery messages in a row from a neighbour must list this node before the link
    /// counts as symmetric. At least 1.
    pub confirmations: u8,
}

impl Default for NhdSettings {
    fn default() -> Self {
        Self { confirmations: 1 }
    }
}

impl Default for LinkSettings {
    /// Returns [`LinkSettings::Direct`].
    fn default() -> Self {
        Self::Direct {}
    }
}

impl LinkSettings {
    /// Checks the settings, and returns an error that names the first key that cannot work.
    pub fn validate(&self) -> Result<(), ConfigError> {
        match self {
            Self::Direct {} => Ok(()),
            Self::Olsr(olsr) => {
                let problem = "belongs under `routing`, and not to a link layer";
                require(olsr.hna.is_empty(), "hna", problem)?;
                require(!olsr.mute, "mute", problem)?;
                if let Some((key, _)) = olsr.extensions().next() {
                    return require(false, key, problem);
                }
                require(!olsr.l2_link_sensing, "l2_link_sensing", problem)?;
                olsr.validate()
            }
            Self::Nhd(nhd) => {
                require(nhd.confirmations >= 1, "confirmations", "must be at least 1")
            }
        }
    }

    /// Returns the number of bytes that the link layer adds to each IP packet.
    pub fn header_bytes(&self) -> usize {
        match self {
            Self::Olsr(_) => hoplab_proto::MESH_HEADER_BYTES,
            Self::Direct {} | Self::Nhd(_) => 0,
        }
    }

    /// Returns the size in bytes of the longest discovery message in a network of `stations`
    /// radios, or `None` if the link layer sends no discovery messages.
    pub fn discovery_bytes(&self, stations: usize) -> Option<usize> {
        match self {
            // Each station's state takes two bits.
            Self::Nhd(_) => Some(DISCOVERY_HEADER_BYTES + stations.div_ceil(4)),
            Self::Direct {} | Self::Olsr(_) => None,
        }
    }

    /// Whether the link layer can tell layer 3 which members of the network it reaches.
    pub fn knows_peers(&self) -> bool {
        match self {
            Self::Olsr(_) | Self::Nhd(_) => true,
            Self::Direct {} => false,
        }
    }

    /// Whether the link layer is a mesh, which relays packets along routes of its own.
    pub fn is_mesh(&self) -> bool {
        match self {
            Self::Olsr(_) => true,
            Self::Direct {} | Self::Nhd(_) => false,
        }
    }
}
