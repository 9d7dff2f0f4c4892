//! The released settings of AODV and dual-path, and the constructors that take them.

use hoplab_proto::{ConfigError, Duration, Instant};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::aodv::{AodvSettings, OnDemandRouter, Policy};
use crate::router::RouterContext;

/// The settings of an AODV or dual-path router. Names in capitals and section numbers refer to RFC
/// 3561.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[deprecated(note = "use `AodvSettings`")]
pub struct AodvConfig {
    /// How long a route stays valid after it last carried data (ACTIVE_ROUTE_TIMEOUT).
    pub active_route_timeout: Duration,
    /// Whether nodes on an active route send hellos, and treat a next hop that falls silent as a
    /// broken link (section 6.9).
    pub hellos: bool,
    /// The time between a node's hellos (HELLO_INTERVAL).
    pub hello_interval: Duration,
    /// For how many hello intervals a neighbour may be silent before its link counts as broken
    /// (ALLOWED_HELLO_LOSS).
    pub allowed_hello_loss: u8,
    /// Whether to use the link layer's reports of broken links and frame errors (section 6.10).
    /// They reveal a broken link sooner than missed hellos do.
    pub link_feedback: bool,
    /// The greatest number of hops between two nodes (NET_DIAMETER). It is the TTL of a route
    /// request that searches the whole network.
    pub net_diameter: u8,
    /// An estimate of the time that a packet takes over one hop, including queueing
    /// (NODE_TRAVERSAL_TIME). The timeouts of route discovery are multiples of it.
    pub node_traversal_time: Duration,
    /// How many times a route request to the whole network is repeated before the discovery fails
    /// (RREQ_RETRIES). Each retry waits twice as long for a reply. At most 16.
    pub rreq_retries: u8,
    /// The most route requests that a node originates per second (RREQ_RATELIMIT).
    pub rreq_ratelimit: u16,
    /// The most route errors that a node sends per second (RERR_RATELIMIT).
    pub rerr_ratelimit: u16,
    /// The TTL, in hops, of the first route request of an expanding ring search (TTL_START).
    /// Section 10 advises at least 2 when hellos are used.
    pub ttl_start: u8,
    /// How many hops the TTL grows by after each unanswered route request (TTL_INCREMENT).
    pub ttl_increment: u8,
    /// The largest TTL, in hops, of an expanding ring search (TTL_THRESHOLD). After that, a route
    /// request goes to the whole network.
    pub ttl_threshold: u8,
    /// A margin for congestion, in hops, that is added to a route request's TTL to work out how
    /// long to wait for a reply (TIMEOUT_BUFFER).
    pub timeout_buffer: u8,
    /// The longest random delay before a broadcast, which keeps neighbours from all sending at
    /// once. At most half of `hello_interval`.
    pub max_jitter: Duration,
    /// Whether route requests have the G flag. A relay that answers such a request also gives the
    /// destination a route back to the originator (section 6.6.3).
    pub gratuitous_rrep: bool,
    /// Whether route requests have the D flag, which lets only the destination answer. Dual-path
    /// always sets the flag.
    pub destination_only: bool,
    /// Whether all route replies have the A flag, which asks for an acknowledgement and so detects
    /// links that work in one direction only (section 6.8). If false, a reply has the flag only if
    /// nothing else shows that its link works in both directions.
    pub rrep_ack: bool,
}

convert_fields! {
    AodvConfig, AodvSettings:
    active_route_timeout, hellos, hello_interval, allowed_hello_loss, link_feedback, net_diameter,
    node_traversal_time, rreq_retries, rreq_ratelimit, rerr_ratelimit, ttl_start, ttl_increment,
    ttl_threshold, timeout_buffer, max_jitter, gratuitous_rrep, destination_only, rrep_ack
}

/// Further settings of an AODV or dual-path router. In a topology, they are written beside the keys
/// of [`AodvConfig`].
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
#[non_exhaustive]
#[deprecated(note = "use `AodvSettings`")]
pub struct AodvOptions {
    /// Whether a relay whose link breaks holds the data packets and looks for a new route itself,
    /// before it reports the break with a route error (RFC 3561, section 6.12).
    pub local_repair: bool,
}

impl AodvConfig {
    /// Checks that the settings can work together. The error names the key that is wrong.
    pub fn validate(&self) -> Result<(), ConfigError> {
        AodvSettings::from(self.clone()).validate()
    }

    /// Joins the two released halves into the working settings.
    pub fn with_options(&self, options: &AodvOptions) -> AodvSettings {
        AodvSettings { local_repair: options.local_repair, ..self.clone().into() }
    }
}

impl AodvSettings {
    /// Splits the settings into their released halves, which lack any setting added since.
    pub(super) fn to_released(&self) -> (AodvConfig, AodvOptions) {
        (self.clone().into(), AodvOptions { local_repair: self.local_repair })
    }
}

impl<P: Policy> OnDemandRouter<P> {
    /// Starts a router at `now`. `config` must have passed [`AodvConfig::validate`].
    #[deprecated(note = "use `from_settings`")]
    pub fn new(now: Instant, config: AodvConfig, context: RouterContext) -> Self {
        Self::from_settings(now, config.into(), context)
    }

    /// Gives a new router the settings that [`AodvConfig`] does not hold.
    #[must_use]
    #[deprecated(note = "use `from_settings`")]
    pub fn with_options(mut self, options: &AodvOptions) -> Self {
        self.set_local_repair(options.local_repair);
        self
    }
}
