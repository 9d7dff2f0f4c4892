//! The list of routing protocols, and all that other code asks about them.
//!
//! To add a protocol, implement [`Router`] in a module of its own and add a variant to
//! [`RoutingSettings`]. No match on the variants has a wildcard, so the compiler asks for each
//! answer. A test asks for the preset.

use std::net::Ipv4Addr;

use hoplab_proto::{ConfigError, Instant, require};
use ipnet::Ipv4Net;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::aodv::{Aodv, AodvSettings, DualPath};
use crate::olsr::{FastOlsr, Holsr, Olsr, OlsrSettings, StableOlsr};
use crate::on_link::OnLink;
use crate::router::{Router, RouterContext};
use crate::static_routes::{StaticRoutes, StaticSettings};

/// A routing protocol and its settings.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
#[non_exhaustive]
pub enum RoutingSettings {
    /// No routing protocol. A node reaches only the members of its own networks.
    #[non_exhaustive]
    None {},
    /// No routing protocol, but fixed routes: for a host behind a radio, such as a laptop.
    Static(StaticSettings),
    /// No built-in router. The node's kernel forwards packets, along the routes that your own
    /// routing daemon installs.
    #[non_exhaustive]
    External {},
    /// OLSR, the proactive link-state protocol of RFC 3626.
    Olsr(OlsrSettings),
    /// OLSR with the cross-layer preset XL1, from the FOI report, as its default settings.
    OlsrXl1(OlsrSettings),
    /// OLSR with the cross-layer preset XL2, from the FOI report, as its default settings.
    OlsrXl2(OlsrSettings),
    /// Hierarchical OLSR, which groups nodes into clusters on each level of a hierarchy of
    /// networks.
    Holsr(OlsrSettings),
    /// Fast-OLSR, in which a node that moves fast exchanges frequent hellos with a few neighbours.
    FastOlsr(OlsrSettings),
    /// OLSR that prefers neighbours with stable links as multipoint relays (MPRs).
    StableOlsr(OlsrSettings),
    /// AODV, the on-demand distance-vector protocol of RFC 3561.
    Aodv(AodvSettings),
    /// AODV with two routes to a destination, ranked by airtime. The slave route takes over when
    /// the master route breaks.
    DualPath(AodvSettings),
}

/// How a node gets its routes.
#[derive(Clone, Copy, PartialEq)]
enum RouteSource {
    /// The node has only its own networks, and any fixed routes.
    Configuration,
    /// The user's routing daemon installs routes in the node's kernel.
    Kernel,
    /// The router keeps routes to all nodes at all times.
    Proactive,
    /// The router searches for a route when a packet needs one.
    OnDemand,
}

/// The facts about a protocol that do not depend on its settings.
struct Properties {
    routes: RouteSource,
    is_hierarchical: bool,
    uses_fixes: bool,
    uses_channels: bool,
}

impl Properties {
    /// The properties of a flat protocol that needs neither positions nor channel numbers.
    fn plain(routes: RouteSource) -> Self {
        Self { routes, is_hierarchical: false, uses_fixes: false, uses_channels: false }
    }
}

impl RoutingSettings {
    /// Returns the protocol called `name`, such as `"olsr"` or `"dual-path"`, with its default
    /// settings. Returns `None` if no protocol has that name.
    pub fn preset(name: &str) -> Option<Self> {
        let olsr = OlsrSettings::default();
        Some(match name {
            "none" => Self::None {},
            "static" => Self::Static(StaticSettings::default()),
            "external" => Self::External {},
            "olsr" => Self::Olsr(olsr),
            "holsr" => Self::Holsr(OlsrSettings {
                hierarchy: Some(Default::default()),
                mid: false,
                ..olsr
            }),
            "fast-olsr" => Self::FastOlsr(OlsrSettings { fast: Some(Default::default()), ..olsr }),
            "stable-olsr" => {
                Self::StableOlsr(OlsrSettings { stability: Some(Default::default()), ..olsr })
            }
            "olsr-xl1" => Self::OlsrXl1(OlsrSettings::xl1()),
            "olsr-xl2" => Self::OlsrXl2(OlsrSettings::xl2()),
            "aodv" => Self::Aodv(AodvSettings::default()),
            "dual-path" => Self::DualPath(AodvSettings::default()),
            _ => return None,
        })
    }

    fn properties(&self) -> Properties {
        let proactive = Properties::plain(RouteSource::Proactive);
        let on_demand = Properties::plain(RouteSource::OnDemand);
        match self {
            Self::None {} | Self::Static(_) => Properties::plain(RouteSource::Configuration),
            Self::External {} => Properties::plain(RouteSource::Kernel),
            Self::Olsr(_) | Self::OlsrXl1(_) | Self::OlsrXl2(_) | Self::FastOlsr(_) => proactive,
            Self::Holsr(_) => Properties { is_hierarchical: true, ..proactive },
            Self::StableOlsr(_) => Properties { uses_fixes: true, ..proactive },
            Self::Aodv(_) => on_demand,
            Self::DualPath(_) => Properties { uses_channels: true, ..on_demand },
        }
    }

    /// Whether the node runs any routing protocol, built in or external. Without one, it reaches
    /// only its own networks and its fixed routes.
    pub fn runs_protocol(&self) -> bool {
        self.properties().routes != RouteSource::Configuration
    }

    /// Whether routing is left to the node's kernel.
    pub fn is_external(&self) -> bool {
        self.properties().routes == RouteSource::Kernel
    }

    /// Whether the router searches for a route only when it has a packet to send.
    pub fn is_on_demand(&self) -> bool {
        self.properties().routes == RouteSource::OnDemand
    }

    /// Whether the router sends packets for other clusters by default routes to its cluster head.
    pub fn is_hierarchical(&self) -> bool {
        self.properties().is_hierarchical
    }

    /// Whether the router needs the node's position, through [`Router::handle_fix`].
    pub fn uses_fixes(&self) -> bool {
        self.properties().uses_fixes
    }

    /// Whether the router needs its radios' channel numbers, in
    /// [`Radio::channel`](crate::Radio::channel).
    pub fn uses_channels(&self) -> bool {
        self.properties().uses_channels
    }

    /// The OLSR settings, if the protocol is OLSR or one of its variants.
    pub fn olsr(&self) -> Option<&OlsrSettings> {
        match self {
            Self::Olsr(settings)
            | Self::OlsrXl1(settings)
            | Self::OlsrXl2(settings)
            | Self::Holsr(settings)
            | Self::FastOlsr(settings)
            | Self::StableOlsr(settings) => Some(settings),
            Self::None {}
            | Self::Static(_)
            | Self::External {}
            | Self::Aodv(_)
            | Self::DualPath(_) => None,
        }
    }

    /// Whether the router announces prefixes that lie behind it, and learns those that others
    /// announce, as OLSR does with HNA messages.
    pub fn can_announce(&self) -> bool {
        // Asking a copy keeps the list of such protocols in one place.
        self.clone().announced_mut().is_some()
    }

    /// The prefixes that the node announces. The node accepts packets for them.
    pub fn announced(&self) -> &[Ipv4Net] {
        self.olsr().map_or(&[], |settings| &settings.hna)
    }

    /// The list of the prefixes that the node announces, or `None` if it cannot announce any.
    pub fn announced_mut(&mut self) -> Option<&mut Vec<Ipv4Net>> {
        match self {
            Self::Olsr(settings)
            | Self::OlsrXl1(settings)
            | Self::OlsrXl2(settings)
            | Self::FastOlsr(settings)
            | Self::StableOlsr(settings) => Some(&mut settings.hna),
            // HNA messages would not leave their cluster.
            Self::Holsr(_) => None,
            Self::None {}
            | Self::Static(_)
            | Self::External {}
            | Self::Aodv(_)
            | Self::DualPath(_) => None,
        }
    }

    /// Checks that the settings can work together. The error names the key that is wrong.
    pub fn validate(&self) -> Result<(), ConfigError> {
        match self {
            Self::None {} | Self::Static(_) | Self::External {} => Ok(()),
            Self::Olsr(settings) | Self::OlsrXl1(settings) | Self::OlsrXl2(settings) => {
                refuse_other_sections(settings, "olsr")?;
                settings.validate()
            }
            Self::Holsr(settings) => {
                refuse_other_sections(settings, "holsr")?;
                require(
                    !settings.mid,
                    "mid",
                    "must be false under `holsr`: MID messages would not leave their cluster, so it uses the address plan",
                )?;
                require(
                    settings.hna.is_empty(),
                    "hna",
                    "must be empty under `holsr`: HNA messages would not leave their cluster",
                )?;
                require(
                    !settings.reactive_hellos,
                    "reactive_hellos",
                    "must be false under `holsr`, whose cluster announcements (CIAs) need regular hellos",
                )?;
                settings.validate()
            }
            Self::FastOlsr(settings) => {
                refuse_other_sections(settings, "fast-olsr")?;
                let problem =
                    "must be false under `fast-olsr`, because it would overrule the fast hellos";
                require(!settings.l2_link_sensing, "l2_link_sensing", problem)?;
                settings.validate()
            }
            Self::StableOlsr(settings) => {
                refuse_other_sections(settings, "stable-olsr")?;
                settings.validate()
            }
            Self::Aodv(settings) => settings.validate(),
            Self::DualPath(settings) => {
                require(
                    settings.hellos,
                    "hellos",
                    "must be true under `dual-path`, because hellos keep its slave routes alive",
                )?;
                settings.validate()
            }
        }
    }

    /// Creates the protocol's router, which starts at `now`. Returns `None` if routing is external.
    /// The settings must have passed [`RoutingSettings::validate`].
    ///
    /// `static_routes` are pairs of a prefix and a next hop. They stand in front of the router's
    /// own routes, except for a destination on a subnet of the node whose prefix is at least as
    /// long.
    pub fn build(
        &self,
        now: Instant,
        context: RouterContext,
        static_routes: &[(Ipv4Net, Ipv4Addr)],
    ) -> Option<Box<dyn Router>> {
        let interfaces = context.interfaces.clone();
        let router: Box<dyn Router> = match self.clone() {
            Self::External {} => return None,
            Self::None {} | Self::Static(_) => Box::new(OnLink::new(context)),
            Self::Olsr(settings) | Self::OlsrXl1(settings) | Self::OlsrXl2(settings) => {
                Box::new(Olsr::from_settings(now, settings, context))
            }
            Self::Holsr(settings) => Box::new(Holsr::from_settings(now, settings, context)),
            Self::FastOlsr(settings) => Box::new(FastOlsr::from_settings(now, settings, context)),
            Self::StableOlsr(settings) => {
                Box::new(StableOlsr::from_settings(now, settings, context))
            }
            Self::Aodv(settings) => Box::new(Aodv::from_settings(now, settings, context)),
            Self::DualPath(settings) => Box::new(DualPath::from_settings(now, settings, context)),
        };
        if static_routes.is_empty() {
            return Some(router);
        }
        Some(Box::new(StaticRoutes::new(router, interfaces, static_routes)))
    }
}

/// Fails if `settings` has the section of a variant of OLSR other than `protocol`, such as `fast`
/// under `holsr`.
fn refuse_other_sections(settings: &OlsrSettings, protocol: &str) -> Result<(), ConfigError> {
    for (key, owner) in settings.extensions() {
        require(owner == protocol, key, format!("belongs to `{owner}`"))?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_protocol_has_a_valid_preset() {
        let schema = schemars::schema_for!(RoutingSettings).to_value();
        for variant in schema["oneOf"].as_array().unwrap() {
            let name = variant["required"][0].as_str().unwrap();
            let preset = RoutingSettings::preset(name);
            assert!(preset.is_some_and(|preset| preset.validate().is_ok()), "{name}");
        }
    }
}
