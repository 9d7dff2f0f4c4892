//! AODV's settings. The defaults are those of RFC 3561, section 10.

use hoplab_proto::{ConfigError, Duration, require};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// The settings of one AODV or dual-path router.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct AodvConfig {
    /// ACTIVE_ROUTE_TIMEOUT.
    pub active_route_timeout: Duration,
    /// Whether nodes on active routes send hellos, and take silence for a broken link (6.9).
    pub hellos: bool,
    /// HELLO_INTERVAL.
    pub hello_interval: Duration,
    /// ALLOWED_HELLO_LOSS.
    pub allowed_hello_loss: u8,
    /// Whether the link layer's word on broken links and frame errors is used (6.10).
    pub link_feedback: bool,
    /// NET_DIAMETER.
    pub net_diameter: u8,
    /// NODE_TRAVERSAL_TIME.
    pub node_traversal_time: Duration,
    /// RREQ_RETRIES.
    pub rreq_retries: u8,
    /// RREQ_RATELIMIT, a second.
    pub rreq_ratelimit: u16,
    /// RERR_RATELIMIT, a second.
    pub rerr_ratelimit: u16,
    /// TTL_START. Section 10 advises 2 where hellos are used.
    pub ttl_start: u8,
    /// TTL_INCREMENT.
    pub ttl_increment: u8,
    /// TTL_THRESHOLD.
    pub ttl_threshold: u8,
    /// TIMEOUT_BUFFER.
    pub timeout_buffer: u8,
    /// The most that a broadcast is held back, so that neighbours do not all send at once.
    pub max_jitter: Duration,
    /// Whether requests have the G flag.
    pub gratuitous_rrep: bool,
    /// Whether requests have the D flag. Those of dual-path always have it.
    pub destination_only: bool,
    /// Whether replies have the A flag, to find one-way links (6.8).
    pub rrep_ack: bool,
}

impl Default for AodvConfig {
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
        }
    }
}

impl AodvConfig {
    pub(super) fn net_traversal_time(&self) -> Duration {
        self.node_traversal_time * 2 * self.net_diameter.into()
    }

    pub(super) fn path_discovery_time(&self) -> Duration {
        self.net_traversal_time() * 2
    }

    pub(super) fn ring_traversal_time(&self, ttl: u8) -> Duration {
        self.node_traversal_time * 2 * (u64::from(ttl) + u64::from(self.timeout_buffer))
    }

    pub(super) fn my_route_timeout(&self) -> Duration {
        self.active_route_timeout * 2
    }

    pub(super) fn delete_period(&self) -> Duration {
        self.active_route_timeout.max(self.hello_interval) * 5
    }

    /// How long a neighbour that should be sending hellos may be silent.
    pub(super) fn hello_hold(&self) -> Duration {
        self.hello_interval * self.allowed_hello_loss.into()
    }

    pub(super) fn blacklist_timeout(&self) -> Duration {
        self.net_traversal_time() * self.rreq_retries.max(1).into()
    }

    /// Refuses settings that cannot work.
    pub fn validate(&self) -> Result<(), ConfigError> {
        for (time, key) in [
            (self.active_route_timeout, "active_route_timeout"),
            (self.hello_interval, "hello_interval"),
            (self.node_traversal_time, "node_traversal_time"),
        ] {
            require(
                (Duration::from_millis(1)..=Duration::from_secs(86_400)).contains(&time),
                key,
                "must be from 1ms to a day",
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
            "cannot exceed 16, since each doubles the wait",
        )?;
        require(
            self.max_jitter <= self.hello_interval / 2,
            "max_jitter",
            "cannot exceed half of `hello_interval`",
        )?;
        let outlasts = !self.hellos || self.active_route_timeout > self.hello_hold();
        require(
            outlasts,
            "active_route_timeout",
            "must exceed `allowed_hello_loss` times `hello_interval`",
        )
    }
}
