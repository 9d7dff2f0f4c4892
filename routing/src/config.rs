//! The list of routing protocols, with their presets and the checks on their settings. To add a
//! protocol, implement [`Router`] in a module of its own and add a variant to [`RoutingConfig`].

use hoplab_proto::{ConfigError, Instant, require};
use ipnet::Ipv4Net;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::aodv::{Aodv, AodvConfig, DualPath};
use crate::olsr::{FastOlsr, Holsr, Olsr, OlsrConfig, StableOlsr};
use crate::on_link::OnLink;
use crate::options::RoutingOptions;
use crate::router::{Router, RouterContext};
use crate::static_routes::StaticRoutes;

/// A routing protocol and its settings.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub enum RoutingConfig {
    /// No routing protocol. A node reaches only the members of its own networks.
    None {},
    /// No built-in router. The node's kernel forwards packets, along the routes that your own
    /// routing daemon installs.
    External {},
    /// OLSR, the proactive link-state protocol of RFC 3626.
    Olsr(OlsrConfig),
    /// OLSR with the cross-layer preset XL1, from the FOI report, as its default settings.
    OlsrXl1(OlsrConfig),
    /// OLSR with the cross-layer preset XL2, from the FOI report, as its default settings.
    OlsrXl2(OlsrConfig),
    /// Hierarchical OLSR, which groups nodes into clusters on each level of a hierarchy of
    /// networks.
    Holsr(OlsrConfig),
    /// Fast-OLSR, in which a node that moves fast exchanges frequent hellos with a few neighbours.
    FastOlsr(OlsrConfig),
    /// OLSR that prefers neighbours with stable links as multipoint relays (MPRs).
    StableOlsr(OlsrConfig),
    /// AODV, the on-demand distance-vector protocol of RFC 3561.
    Aodv(AodvConfig),
    /// AODV with two routes to a destination, ranked by airtime. The slave route takes over when
    /// the master route breaks.
    DualPath(AodvConfig),
}

impl RoutingConfig {
    /// Returns the protocol called `name`, such as `"olsr"` or `"dual-path"`, with its default
    /// settings. Returns `None` if no protocol has that name.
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

    /// The OLSR settings, if the protocol is OLSR or one of its variants.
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

    /// The prefixes that the node announces in OLSR's HNA messages. The node accepts packets for
    /// them.
    pub fn announced(&self) -> &[Ipv4Net] {
        self.olsr().map_or(&[], |config| &config.hna)
    }

    /// Checks that the settings can work together. The error names the key that is wrong.
    pub fn validate(&self) -> Result<(), ConfigError> {
        let name = match self {
            Self::Holsr(_) => "holsr",
            Self::FastOlsr(_) => "fast-olsr",
            Self::StableOlsr(_) => "stable-olsr",
            _ => "",
        };
        for (key, protocol) in self.olsr().into_iter().flat_map(OlsrConfig::extensions) {
            require(protocol == name, key, format!("belongs to `{protocol}`"))?;
        }
        match self {
            Self::Holsr(config) => {
                require(
                    !config.mid,
                    "mid",
                    "must be false under `holsr`: MID messages would not leave their cluster, so it uses the address plan",
                )?;
                require(
                    config.hna.is_empty(),
                    "hna",
                    "must be empty under `holsr`: HNA messages would not leave their cluster",
                )?;
                require(
                    !config.reactive_hellos,
                    "reactive_hellos",
                    "must be false under `holsr`, whose cluster announcements (CIAs) need regular hellos",
                )?;
                config.validate()
            }
            Self::FastOlsr(config) => {
                let problem =
                    "must be false under `fast-olsr`, because it would overrule the fast hellos";
                require(!config.l2_link_sensing, "l2_link_sensing", problem)?;
                config.validate()
            }
            Self::Aodv(config) => config.validate(),
            Self::DualPath(config) => {
                require(
                    config.hellos,
                    "hellos",
                    "must be true under `dual-path`, because hellos keep its slave routes alive",
                )?;
                config.validate()
            }
            _ => self.olsr().map_or(Ok(()), OlsrConfig::validate),
        }
    }

    /// Whether the router needs the node's position, through [`Router::handle_fix`].
    pub fn uses_fixes(&self) -> bool {
        matches!(self, Self::StableOlsr(_))
    }

    /// Whether routing is left to the node's kernel.
    pub fn is_external(&self) -> bool {
        matches!(self, Self::External {})
    }

    /// Creates the protocol's router, which starts at `now`. Returns `None` if routing is external.
    /// The settings must have passed [`RoutingConfig::validate`].
    pub fn build(&self, now: Instant, context: RouterContext) -> Option<Box<dyn Router>> {
        self.build_with_options(now, context, &RoutingOptions::default())
    }

    /// Creates the protocol's router as [`RoutingConfig::build`] does, with further settings. They
    /// must have passed [`RoutingOptions::validate`].
    pub fn build_with_options(
        &self,
        now: Instant,
        context: RouterContext,
        options: &RoutingOptions,
    ) -> Option<Box<dyn Router>> {
        let interfaces = context.interfaces.clone();
        let router = self.build_protocol(now, context, options)?;
        Some(match &options.static_routes[..] {
            [] => router,
            routes => Box::new(StaticRoutes::new(router, interfaces, routes)),
        })
    }

    /// Creates the router of the protocol itself.
    fn build_protocol(
        &self,
        now: Instant,
        context: RouterContext,
        options: &RoutingOptions,
    ) -> Option<Box<dyn Router>> {
        let RoutingOptions { olsr, aodv, .. } = options;
        match self {
            Self::External {} => None,
            Self::Aodv(config) => {
                Some(Box::new(Aodv::new(now, config.clone(), context).with_options(aodv)))
            }
            Self::DualPath(config) => {
                Some(Box::new(DualPath::new(now, config.clone(), context).with_options(aodv)))
            }
            Self::None {} => Some(Box::new(OnLink::new(context))),
            Self::Holsr(config) => {
                Some(Box::new(Holsr::new(now, config.clone(), context).with_options(olsr)))
            }
            Self::FastOlsr(config) => {
                Some(Box::new(FastOlsr::new(now, config.clone(), context).with_options(olsr)))
            }
            Self::StableOlsr(config) => {
                Some(Box::new(StableOlsr::new(now, config.clone(), context).with_options(olsr)))
            }
            Self::Olsr(config) | Self::OlsrXl1(config) | Self::OlsrXl2(config) => {
                Some(Box::new(Olsr::new(now, config.clone(), context).with_options(olsr)))
            }
        }
    }
}
