//! The released settings of a link layer.

use hoplab_proto::ConfigError;
use hoplab_routing::olsr::{OlsrConfig, OlsrOptions};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::link::settings::{LinkSettings, NhdSettings};

/// A network's link layer, which carries IP packets between the radios of that network.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
#[allow(clippy::large_enum_variant, reason = "a node has only one of these for each radio")]
#[deprecated(note = "use `LinkSettings`")]
pub enum LinkConfig {
    /// Each packet is sent as one frame, and gets only as far as the radio reaches. The link layer
    /// does no relaying.
    Direct {},
    /// A layer-2 mesh that relays packets along routes from its own instance of OLSR. To layer 3,
    /// every reachable member of the network is then one hop away.
    Olsr(OlsrConfig),
    /// Packets are sent as with `direct`, and neighbourhood discovery tells layer 3 which members
    /// are reachable. Discovery uses the administrative slot of the SCB (synchronised cooperative
    /// broadcast) MAC, so the network must use that MAC.
    Nhd {
        /// How many discovery messages in a row from a neighbour must list this node before the
        /// link counts as symmetric. At least 1.
        #[serde(default = "default_confirmations")]
        confirmations: u8,
    },
}

fn default_confirmations() -> u8 {
    1
}

impl LinkConfig {
    /// Checks the settings, and returns an error that names the first key that cannot work.
    pub fn validate(&self) -> Result<(), ConfigError> {
        LinkSettings::from(self.clone()).validate()
    }

    /// Returns the number of bytes that the link layer adds to each IP packet.
    pub fn header_bytes(&self) -> usize {
        LinkSettings::from(self.clone()).header_bytes()
    }

    /// Returns the size in bytes of the longest discovery message in a network of `stations`
    /// radios, or `None` if the link layer sends no discovery messages.
    pub fn discovery_bytes(&self, stations: usize) -> Option<usize> {
        LinkSettings::from(self.clone()).discovery_bytes(stations)
    }

    /// Whether the link layer can tell layer 3 which members of the network it reaches.
    pub fn knows_peers(&self) -> bool {
        LinkSettings::from(self.clone()).knows_peers()
    }

    pub(super) fn with_options(self, mesh: &OlsrOptions) -> LinkSettings {
        match self {
            Self::Direct {} => LinkSettings::Direct {},
            Self::Olsr(config) => LinkSettings::Olsr(config.with_options(mesh)),
            Self::Nhd { confirmations } => {
                LinkSettings::Nhd(NhdSettings { confirmations, ..NhdSettings::default() })
            }
        }
    }
}

impl From<LinkConfig> for LinkSettings {
    fn from(config: LinkConfig) -> Self {
        config.with_options(&OlsrOptions::default())
    }
}

#[cfg(feature = "service")]
impl LinkSettings {
    pub(super) fn to_released(&self) -> (LinkConfig, OlsrOptions) {
        match self {
            Self::Olsr(olsr) => {
                let (config, options) = olsr.to_released();
                (LinkConfig::Olsr(config), options)
            }
            Self::Nhd(nhd) => {
                (LinkConfig::Nhd { confirmations: nhd.confirmations }, OlsrOptions::default())
            }
            // An unreleased link layer becomes `direct` too, and `config_json` notices that.
            _ => (LinkConfig::Direct {}, OlsrOptions::default()),
        }
    }
}
