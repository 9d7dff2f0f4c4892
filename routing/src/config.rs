//! The list of protocols. A new one is a module that implements [`Router`], and an entry here.

use hoplab_proto::{ConfigError, Instant};
use ipnet::Ipv4Net;
use serde::{Deserialize, Serialize};

use crate::aodv::{Aodv, AodvConfig, DualPath};
use crate::olsr::{Olsr, OlsrConfig};
use crate::on_link::OnLink;
use crate::router::{Identity, Router};

/// A protocol and its settings.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub enum RoutingConfig {
    /// No protocol: a node reaches the members of its own networks.
    None {},
    /// No router of ours: the node's kernel and the user's own daemon do the routing.
    External {},
    /// RFC 3626.
    Olsr(OlsrConfig),
    /// OLSR whose settings start from [`OlsrConfig::xl1`].
    OlsrXl1(OlsrConfig),
    /// OLSR whose settings start from [`OlsrConfig::xl2`].
    OlsrXl2(OlsrConfig),
    /// RFC 3561.
    Aodv(AodvConfig),
    /// AODV with a master and a slave route, chosen by airtime.
    DualPath(AodvConfig),
}

impl RoutingConfig {
    /// The protocol called `name`, with its default settings.
    pub fn preset(name: &str) -> Option<Self> {
        Some(match name {
            "none" => Self::None {},
            "external" => Self::External {},
            "olsr" => Self::Olsr(OlsrConfig::default()),
            "olsr-xl1" => Self::OlsrXl1(OlsrConfig::xl1()),
            "olsr-xl2" => Self::OlsrXl2(OlsrConfig::xl2()),
            "aodv" => Self::Aodv(AodvConfig::default()),
            "dual-path" => Self::DualPath(AodvConfig::default()),
            _ => return None,
        })
    }

    /// Its settings, if it is a kind of OLSR.
    pub fn olsr(&self) -> Option<&OlsrConfig> {
        match self {
            Self::None {} | Self::External {} | Self::Aodv(_) | Self::DualPath(_) => None,
            Self::Olsr(config) | Self::OlsrXl1(config) | Self::OlsrXl2(config) => Some(config),
        }
    }

    /// The prefixes that the node announces, and so accepts packets for.
    pub fn announced(&self) -> &[Ipv4Net] {
        self.olsr().map_or(&[], |config| &config.hna)
    }

    /// Refuses settings that cannot work.
    pub fn validate(&self) -> Result<(), ConfigError> {
        match self {
            Self::Aodv(config) => config.validate(),
            Self::DualPath(config) => {
                hoplab_proto::require(
                    config.hellos,
                    "hellos",
                    "are what keeps the slave routes of dual-path alive",
                )?;
                config.validate()
            }
            _ => self.olsr().map_or(Ok(()), OlsrConfig::validate),
        }
    }

    /// Whether routing is left to the node's kernel.
    pub fn is_external(&self) -> bool {
        matches!(self, Self::External {})
    }

    /// Starts a router at `now`, unless routing is external.
    pub fn build(&self, now: Instant, identity: Identity) -> Option<Box<dyn Router>> {
        match self {
            Self::External {} => None,
            Self::Aodv(config) => Some(Box::new(Aodv::new(now, config.clone(), identity))),
            Self::DualPath(config) => Some(Box::new(DualPath::new(now, config.clone(), identity))),
            Self::None {} => Some(Box::new(OnLink::new(identity))),
            Self::Olsr(config) | Self::OlsrXl1(config) | Self::OlsrXl2(config) => {
                Some(Box::new(Olsr::new(now, config.clone(), identity)))
            }
        }
    }
}
