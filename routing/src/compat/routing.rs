//! The released list of protocols, and the settings that stood beside it.

use std::net::Ipv4Addr;

use hoplab_proto::{ConfigError, Instant};
use ipnet::Ipv4Net;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::aodv::{AodvConfig, AodvOptions};
use super::olsr::{OlsrConfig, OlsrOptions};
use crate::router::{Router, RouterContext};
use crate::settings::RoutingSettings;

/// A routing protocol and its settings.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
#[deprecated(note = "use `RoutingSettings`")]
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

/// The further settings of every protocol. A router reads only those of its own protocol.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
#[deprecated(note = "use `RoutingSettings`")]
pub struct RoutingOptions {
    /// The options of OLSR and its variants.
    pub olsr: OlsrOptions,
    /// The options of AODV and dual-path.
    pub aodv: AodvOptions,
    /// Fixed routes, as pairs of a prefix and a next hop. They stand in front of any built-in
    /// router's own routes, except for a destination on a subnet of the node whose prefix is at
    /// least as long.
    pub static_routes: Vec<(Ipv4Net, Ipv4Addr)>,
}

impl RoutingOptions {
    /// Checks that the settings can work. The error names the first key that is wrong.
    pub fn validate(&self) -> Result<(), ConfigError> {
        self.olsr.validate()
    }
}

impl From<RoutingConfig> for RoutingSettings {
    fn from(config: RoutingConfig) -> Self {
        config.with_options(&RoutingOptions::default())
    }
}

impl RoutingSettings {
    /// Splits the settings into their released halves, without any static routes. A protocol that
    /// the released list lacks, such as `static`, becomes `none`.
    #[doc(hidden)]
    pub fn to_released(&self) -> (RoutingConfig, RoutingOptions) {
        let config = match self.clone() {
            Self::External {} => RoutingConfig::External {},
            Self::Olsr(settings) => RoutingConfig::Olsr(settings.into()),
            Self::OlsrXl1(settings) => RoutingConfig::OlsrXl1(settings.into()),
            Self::OlsrXl2(settings) => RoutingConfig::OlsrXl2(settings.into()),
            Self::Holsr(settings) => RoutingConfig::Holsr(settings.into()),
            Self::FastOlsr(settings) => RoutingConfig::FastOlsr(settings.into()),
            Self::StableOlsr(settings) => RoutingConfig::StableOlsr(settings.into()),
            Self::Aodv(settings) => RoutingConfig::Aodv(settings.into()),
            Self::DualPath(settings) => RoutingConfig::DualPath(settings.into()),
            _ => RoutingConfig::None {},
        };
        let mut options = RoutingOptions::default();
        if let Some(olsr) = self.olsr() {
            (_, options.olsr) = olsr.to_released();
        }
        if let Self::Aodv(aodv) | Self::DualPath(aodv) = self {
            (_, options.aodv) = aodv.to_released();
        }
        (config, options)
    }
}

impl RoutingConfig {
    /// Joins the two released halves into the working settings. The static routes in `options` are
    /// an argument of [`RoutingSettings::build`] instead.
    pub fn with_options(&self, options: &RoutingOptions) -> RoutingSettings {
        let RoutingOptions { olsr, aodv, static_routes: _ } = options;
        match self {
            Self::None {} => RoutingSettings::None {},
            Self::External {} => RoutingSettings::External {},
            Self::Olsr(config) => RoutingSettings::Olsr(config.with_options(olsr)),
            Self::OlsrXl1(config) => RoutingSettings::OlsrXl1(config.with_options(olsr)),
            Self::OlsrXl2(config) => RoutingSettings::OlsrXl2(config.with_options(olsr)),
            Self::Holsr(config) => RoutingSettings::Holsr(config.with_options(olsr)),
            Self::FastOlsr(config) => RoutingSettings::FastOlsr(config.with_options(olsr)),
            Self::StableOlsr(config) => RoutingSettings::StableOlsr(config.with_options(olsr)),
            Self::Aodv(config) => RoutingSettings::Aodv(config.with_options(aodv)),
            Self::DualPath(config) => RoutingSettings::DualPath(config.with_options(aodv)),
        }
    }

    fn settings(&self) -> RoutingSettings {
        self.with_options(&RoutingOptions::default())
    }

    /// Returns the protocol called `name`, such as `"olsr"` or `"dual-path"`, with its default
    /// settings. Returns `None` if this list has no protocol of that name.
    pub fn preset(name: &str) -> Option<Self> {
        let (config, _) = RoutingSettings::preset(name)?.to_released();
        let is_in_list = name == "none" || config != Self::None {};
        is_in_list.then_some(config)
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
        self.settings().validate()
    }

    /// Whether the router needs the node's position, through [`Router::handle_fix`].
    pub fn uses_fixes(&self) -> bool {
        self.settings().uses_fixes()
    }

    /// Whether routing is left to the node's kernel.
    pub fn is_external(&self) -> bool {
        self.settings().is_external()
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
        self.with_options(options).build(now, context, &options.static_routes)
    }
}

#[cfg(test)]
mod tests {
    use hoplab_proto::Duration;

    use super::*;
    use crate::olsr::TieBreak;

    #[test]
    fn the_released_halves_survive_the_conversion() {
        let mut options = RoutingOptions::default();
        options.olsr.summary_interval = Duration::from_secs(7);
        options.olsr.tie_break = TieBreak::NewestLink;
        for name in ["olsr", "olsr-xl1", "olsr-xl2", "holsr", "fast-olsr", "stable-olsr"] {
            let config = RoutingConfig::preset(name).unwrap();
            assert_eq!(config.with_options(&options).to_released(), (config, options.clone()));
        }

        let mut options = RoutingOptions::default();
        options.aodv.local_repair = true;
        let config = RoutingConfig::DualPath(AodvConfig { ttl_start: 9, ..Default::default() });
        assert_eq!(config.with_options(&options).to_released(), (config, options));
    }

    #[test]
    fn the_released_list_has_no_static_protocol() {
        assert_eq!(RoutingConfig::preset("static"), None);
        assert_eq!(RoutingConfig::preset("none"), Some(RoutingConfig::None {}));
    }
}
