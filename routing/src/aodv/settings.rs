//! The settings of AODV and dual-path, and the timeouts that RFC 3561 derives from them. The
//! defaults follow section 10 of the RFC.

use hoplab_proto::{ConfigError, Duration, require};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// The settings of an AODV or dual-path router. Names in capitals and section numbers refer to RFC
/// 3561.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct AodvSettings {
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
    /// Whether a relay whose link breaks holds the data packets and looks for a new route itself,
    /// before it reports the break with a route error (RFC 3561, section 6.12).
    pub local_repair: bool,
}

impl Default for AodvSettings {
    fn default() -> Self {
        Self {
            active_route_timeout: Duration::from_secs(3),
            hellos: true,
            hello_interval: Duration::from_secs(1),
            allowed_hello_loss: 2,
            link_feedback: true,
            net_diameter: 35,
            node_traversal_time: Duration::from_millis(40),
            rreq_retries: 2,
            rreq_ratelimit: 10,
            rerr_ratelimit: 10,
            ttl_start: 2,
            ttl_increment: 2,
            ttl_threshold: 7,
            timeout_buffer: 2,
            max_jitter: Duration::from_millis(10),
            gratuitous_rrep: true,
            destination_only: false,
            rrep_ack: false,
            local_repair: false,
        }
    }
}

impl AodvSettings {
    /// NET_TRAVERSAL_TIME: how long to wait for a RREP from anywhere in the network.
    pub(super) fn net_traversal_time(&self) -> Duration {
        self.node_traversal_time * 2 * self.net_diameter.into()
    }

    /// PATH_DISCOVERY_TIME: how long a RREQ is remembered, to recognise its duplicates.
    pub(super) fn path_discovery_time(&self) -> Duration {
        self.net_traversal_time() * 2
    }

    /// RING_TRAVERSAL_TIME: how long to wait for a RREP from within `ttl` hops.
    pub(super) fn ring_traversal_time(&self, ttl: u8) -> Duration {
        self.node_traversal_time * 2 * (u64::from(ttl) + u64::from(self.timeout_buffer))
    }

    /// MY_ROUTE_TIMEOUT: the lifetime in a RREP that the destination itself sends.
    pub(super) fn my_route_timeout(&self) -> Duration {
        self.active_route_timeout * 2
    }

    /// DELETE_PERIOD, with K = 5: how long a node stays out of route discovery after a restart,
    /// and how long a link that has passed a check is trusted.
    pub(super) fn delete_period(&self) -> Duration {
        self.active_route_timeout.max(self.hello_interval) * 5
    }

    /// How long a neighbour that should be sending hellos may be silent before its link is lost.
    pub(super) fn hello_timeout(&self) -> Duration {
        self.hello_interval * self.allowed_hello_loss.into()
    }

    /// How long to wait for the RREP-ACK that `rrep_ack` asks for: one hop's time, and
    /// NEXT_HOP_WAIT.
    pub(super) fn reply_ack_timeout(&self) -> Duration {
        self.node_traversal_time * 2 + Duration::from_millis(10)
    }

    /// How long a link check waits for each RREP-ACK. The wait is generous, because a slotted
    /// waveform is often slower than `node_traversal_time` says.
    pub(super) fn link_check_timeout(&self) -> Duration {
        self.reply_ack_timeout().max(self.hello_interval)
    }

    /// MAX_REPAIR_TTL: the longest route, in hops, that a relay repairs locally.
    pub(super) fn max_repair_ttl(&self) -> u8 {
        (u16::from(self.net_diameter) * 3 / 10) as u8
    }

    /// Checks that the settings can work together. The error names the key that is wrong.
    pub fn validate(&self) -> Result<(), ConfigError> {
        for (time, key) in [
            (self.active_route_timeout, "active_route_timeout"),
            (self.hello_interval, "hello_interval"),
            (self.node_traversal_time, "node_traversal_time"),
        ] {
            require(
                (Duration::from_millis(1)..=Duration::from_secs(86_400)).contains(&time),
                key,
                "must be from 1ms to one day",
            )?;
        }
        for (count, key) in [
            (self.allowed_hello_loss.into(), "allowed_hello_loss"),
            (self.net_diameter.into(), "net_diameter"),
            (self.ttl_start.into(), "ttl_start"),
            (self.ttl_increment.into(), "ttl_increment"),
            (self.rreq_ratelimit, "rreq_ratelimit"),
            (self.rerr_ratelimit, "rerr_ratelimit"),
        ] {
            require(count >= 1, key, "must be at least 1")?;
        }
        require(
            self.rreq_retries <= 16,
            "rreq_retries",
            "cannot exceed 16, because each retry doubles the wait",
        )?;
        require(
            self.max_jitter <= self.hello_interval / 2,
            "max_jitter",
            "cannot exceed half of `hello_interval`",
        )?;
        let outlasts_hello_timeout =
            !self.hellos || self.active_route_timeout > self.hello_timeout();
        require(
            outlasts_hello_timeout,
            "active_route_timeout",
            "must exceed `allowed_hello_loss` times `hello_interval`",
        )
    }
}
