//! The list of protocols. A new one is a module that implements [`Router`], and an entry here.

use hoplab_proto::{ConfigError, Instant, require};
use ipnet::Ipv4Net;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::aodv::{Aodv, AodvConfig, DualPath};
use crate::olsr::{FastOlsr, Holsr, Olsr, OlsrConfig, StableOlsr};
use crate::on_link::OnLink;
use crate::router::{Router, RouterContext};

/// A protocol and its settings.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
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
    /// Hierarchical OLSR.
    Holsr(OlsrConfig),
    /// OLSR with fast links for nodes that move fast.
    FastOlsr(OlsrConfig),
    /// OLSR that prefers stable neighbours as MPRs.
    StableOlsr(OlsrConfig),
    /// RFC 3561.
    Aodv(AodvConfig),
    /// AODV with a master and a slave route, chosen by airtime.
    DualPath(AodvConfig),
}

impl RoutingConfig {
    /// The protocol called `name`, with its default settings.
    pub fn preset(name: &str) -> Option<Self> {
        let olsr = OlsrConfig::default();
        Some(match name {
            "none" => Self::None {},
            "external" => Self::External {},
            "olsr" => Self::Olsr(olsr),
            "holsr" => {
                Self::Holsr(OlsrConfig { hierarchy: Some(Default::default()), mid: false, ..olsr })
            }
            "fast-olsr" => Self::FastOlsr(OlsrConfig { fast: Some(Default::default()), ..olsr }),
            "stable-olsr" => {
                Self::StableOlsr(OlsrConfig { stability: Some(Default::default()), ..olsr })
            }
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
            Self::Olsr(config)
            | Self::OlsrXl1(config)
            | Self::OlsrXl2(config)
            | Self::Holsr(config)
            | Self::FastOlsr(config)
            | Self::StableOlsr(config) => Some(config),
        }
    }

    /// The prefixes that the node announces, and so accepts packets for.
    pub fn announced(&self) -> &[Ipv4Net] {
        self.olsr().map_or(&[], |config| &config.hna)
    }

    /// Refuses settings that cannot work.
    pub fn validate(&self) -> Result<(), ConfigError> {
        let own = match self {
            Self::Holsr(_) => "holsr",
            Self::FastOlsr(_) => "fast-olsr",
            Self::StableOlsr(_) => "stable-olsr",
            _ => "",
        };
        for (key, protocol) in self.olsr().into_iter().flat_map(OlsrConfig::extensions) {
            require(protocol == own, key, format!("belongs to `{protocol}`"))?;
        }
        match self {
            Self::Holsr(config) => {
                require(
                    !config.mid,
                    "mid",
                    "would not leave its cluster; `holsr` uses the address plan",
                )?;
                require(config.hna.is_empty(), "hna", "would not leave its cluster under `holsr`")?;
                require(
                    !config.reactive_hellos,
                    "reactive_hellos",
                    "are too rare for the CIAs of `holsr`",
                )?;
                config.validate()
            }
            Self::FastOlsr(config) => {
                let problem = "would overrule the fast hellos of `fast-olsr`";
                require(!config.l2_link_sensing, "l2_link_sensing", problem)?;
                config.validate()
            }
            Self::Aodv(config) => config.validate(),
            Self::DualPath(config) => {
                require(
                    config.hellos,
                    "hellos",
                    "are what keeps the slave routes of dual-path alive",
                )?;
                config.validate()
            }
            _ => self.olsr().map_or(Ok(()), OlsrConfig::validate),
        }
    }

    /// Whether the router wants [`Router::handle_fix`].
    pub fn uses_fixes(&self) -> bool {
        matches!(self, Self::StableOlsr(_))
    }

    /// Whether routing is left to the node's kernel.
    pub fn is_external(&self) -> bool {
        matches!(self, Self::External {})
    }

    /// Starts a router at `now`, unless routing is external.
    pub fn build(&self, now: Instant, context: RouterContext) -> Option<Box<dyn Router>> {
        match self {
            Self::External {} => None,
            Self::Aodv(config) => Some(Box::new(Aodv::new(now, config.clone(), context))),
            Self::DualPath(config) => Some(Box::new(DualPath::new(now, config.clone(), context))),
            Self::None {} => Some(Box::new(OnLink::new(context))),
            Self::Holsr(config) => Some(Box::new(Holsr::new(now, config.clone(), context))),
            Self::FastOlsr(config) => Some(Box::new(FastOlsr::new(now, config.clone(), context))),
            Self::StableOlsr(config) => {
                Some(Box::new(StableOlsr::new(now, config.clone(), context)))
            }
            Self::Olsr(config) | Self::OlsrXl1(config) | Self::OlsrXl2(config) => {
                Some(Box::new(Olsr::new(now, config.clone(), context)))
            }
        }
    }
}
