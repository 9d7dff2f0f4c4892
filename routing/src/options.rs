//! The routing settings that [`RoutingConfig`](crate::RoutingConfig) does not hold.
//!
//! Callers can write the `Config` structs as literals, so those cannot gain fields. The `Options`
//! structs can: start from their `default()`, and assign to the fields.

use std::net::Ipv4Addr;

use hoplab_proto::ConfigError;
use ipnet::Ipv4Net;
use serde::{Deserialize, Serialize};

use crate::aodv::AodvOptions;
use crate::olsr::OlsrOptions;

/// The further settings of every protocol. A router reads only those of its own protocol.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct RoutingOptions {
    /// The options of OLSR and its variants.
    pub olsr: OlsrOptions,
    /// The options of AODV and dual-path.
    pub aodv: AodvOptions,
    /// Fixed routes, as pairs of a prefix and a next hop. They stand in front of any built-in router's own
    /// routes, except for a destination on a subnet of the node whose prefix is at least as long.
    pub static_routes: Vec<(Ipv4Net, Ipv4Addr)>,
}

impl RoutingOptions {
    /// Checks that the settings can work. The error names the first key that is wrong.
    pub fn validate(&self) -> Result<(), ConfigError> {
        self.olsr.validate()
    }
}
