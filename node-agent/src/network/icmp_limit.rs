//! Limits the rate of the ICMP errors that a node sends to others (RFC 1812, section 4.3.2.8; RFC
//! 4443, section 2.4), with token buckets that follow Linux's defaults.

use std::collections::BTreeMap;
use std::net::IpAddr;

use hoplab_proto::{Duration, Instant};

/// The average interval between errors to one destination: Linux's `icmp_ratelimit`.
const DESTINATION_INTERVAL: Duration = Duration::from_secs(1);
/// The average interval between errors to all destinations, from Linux's `icmp_msgs_per_sec`.
const NODE_INTERVAL: Duration = Duration::from_millis(1);
/// The most errors to all destinations in one burst: Linux's `icmp_msgs_burst`.
const NODE_BURST: u64 = 50;

/// A token bucket, kept as the time at which it will be full again.
#[derive(Clone, Copy, Default)]
struct Bucket {
    full_at: Instant,
}

impl Bucket {
    /// The bucket after one token has been taken, or `None` if it has none. It gains a token in
    /// each `interval`, and holds `burst` of them.
    fn take(self, now: Instant, interval: Duration, burst: u64) -> Option<Self> {
        let full_at = self.full_at.max(now) + interval;
        (full_at - now <= interval * burst).then_some(Self { full_at })
    }
}

/// The rate limits of one node.
#[derive(Default)]
pub struct IcmpLimiter {
    node: Bucket,
    /// The destinations whose buckets may not be full. The node's own limit keeps them to about a
    /// thousand.
    destinations: BTreeMap<IpAddr, Bucket>,
}

impl IcmpLimiter {
    /// Whether an error may be sent to `destination`, which may get `burst` errors at once. If so,
    /// the error is counted.
    pub fn allows(&mut self, now: Instant, destination: IpAddr, burst: u64) -> bool {
        let bucket = self.destinations.get(&destination).copied().unwrap_or_default();
        let Some(bucket) = bucket.take(now, DESTINATION_INTERVAL, burst) else { return false };
        let Some(node) = self.node.take(now, NODE_INTERVAL, NODE_BURST) else { return false };
        self.node = node;
        self.destinations.retain(|_, bucket| bucket.full_at > now);
        self.destinations.insert(destination, bucket);
        true
    }
}
