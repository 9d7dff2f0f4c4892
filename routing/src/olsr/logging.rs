//! Debug logging that explains why routes change.
//!
//! The routing table is normally computed lazily, and often only in part. While debug logging is
//! on, a router completes its table after every input that made the table stale, and [`RouteLog`]
//! logs the differences. The table is a pure function of the information base, so computing it
//! early changes no result.

use std::collections::BTreeMap;
use std::fmt;
use std::net::Ipv4Addr;

use hoplab_proto::Instant;
use ipnet::Ipv4Net;
use tracing::{Level, debug, enabled, trace};

use super::wire::Header;
use crate::router::{Malformed, Route};

/// A set of reasons why the routing table or the MPR set became stale.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Causes(u16);

impl Causes {
    pub const HELLO: Self = Self(1 << 0);
    pub const NEIGHBORHOOD_TIMEOUT: Self = Self(1 << 1);
    pub const LINK_FEEDBACK: Self = Self(1 << 2);
    pub const HYSTERESIS: Self = Self(1 << 3);
    pub const LAYER_2: Self = Self(1 << 4);
    pub const TC: Self = Self(1 << 5);
    pub const TOPOLOGY_TIMEOUT: Self = Self(1 << 6);
    pub const ALIAS: Self = Self(1 << 7);
    pub const ALIAS_TIMEOUT: Self = Self(1 << 8);
    pub const HNA: Self = Self(1 << 9);
    pub const HNA_TIMEOUT: Self = Self(1 << 10);
    pub const FAST_MPRS: Self = Self(1 << 11);
    pub const CLUSTER_HEAD: Self = Self(1 << 12);
    pub const CLUSTER_MEMBERS: Self = Self(1 << 13);
    pub const WEIGHTS: Self = Self(1 << 14);
    pub const EXCLUDED: Self = Self(1 << 15);

    const DESCRIPTIONS: [(Self, &str); 16] = [
        (Self::HELLO, "hello changed the neighbourhood"),
        (Self::NEIGHBORHOOD_TIMEOUT, "link or neighbour entry expired"),
        (Self::LINK_FEEDBACK, "link-layer feedback"),
        (Self::HYSTERESIS, "link quality crossed a hysteresis threshold"),
        (Self::LAYER_2, "layer 2 reported its neighbours"),
        (Self::TC, "TC changed the topology"),
        (Self::TOPOLOGY_TIMEOUT, "topology entry expired"),
        (Self::ALIAS, "interface association added"),
        (Self::ALIAS_TIMEOUT, "interface association expired"),
        (Self::HNA, "HNA prefix added"),
        (Self::HNA_TIMEOUT, "HNA prefix expired"),
        (Self::FAST_MPRS, "fast MPRs or mode changed"),
        (Self::CLUSTER_HEAD, "cluster head or route to it changed"),
        (Self::CLUSTER_MEMBERS, "another head's members changed"),
        (Self::WEIGHTS, "stability weights changed"),
        (Self::EXCLUDED, "neighbours excluded from MPR selection changed"),
    ];

    pub fn is_empty(self) -> bool {
        self.0 == 0
    }
}

impl std::ops::BitOrAssign for Causes {
    fn bitor_assign(&mut self, other: Self) {
        self.0 |= other.0;
    }
}

impl fmt::Display for Causes {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let present = Self::DESCRIPTIONS.iter().filter(|(cause, _)| self.0 & cause.0 != 0);
        f.write_str(&Vec::from_iter(present.map(|(_, text)| *text)).join("; "))
    }
}

/// Returns whether this module's events are logged, and so whether to compute what they need.
#[inline]
pub fn is_enabled() -> bool {
    enabled!(Level::DEBUG)
}

/// The routing table as it was last logged. It stays empty while debug logging is off.
#[derive(Debug, Default)]
pub struct RouteLog(BTreeMap<Ipv4Net, Route>);

impl RouteLog {
    /// Logs each route in which `routes` differs from the table that was last logged.
    pub fn update(&mut self, now: Instant, routes: Vec<(Ipv4Net, Route)>, causes: Causes) {
        let reason = causes.to_string();
        let mut old_routes = std::mem::take(&mut self.0);
        for (destination, route) in routes {
            // A host route comes before, and hides, an HNA prefix for the same single address.
            if self.0.contains_key(&destination) {
                continue;
            }
            self.0.insert(destination, route);
            let Route { interface, next_hop, hops } = route;
            match old_routes.remove(&destination) {
                Some(old) if old == route => {}
                Some(old) => debug!(
                    time = %now, %destination, old_next_hop = %old.next_hop, %next_hop,
                    old_hops = old.hops, hops, interface, reason, "route changed"
                ),
                None => debug!(
                    time = %now, %destination, %next_hop, hops, interface, reason, "route added"
                ),
            }
        }
        for (destination, old) in old_routes {
            debug!(
                time = %now, %destination, old_next_hop = %old.next_hop, old_hops = old.hops,
                reason, "route removed"
            );
        }
    }
}

/// The MPR set as it was last logged. It stays empty while debug logging is off.
#[derive(Debug, Default)]
pub struct MprLog(Vec<Ipv4Addr>);

impl MprLog {
    /// Logs `mprs` if they differ from the set that was last logged.
    pub fn update(&mut self, now: Instant, mprs: &[Ipv4Addr], causes: Causes) {
        if mprs != self.0 {
            let reason = causes.to_string();
            debug!(time = %now, old_mprs = ?self.0, ?mprs, reason, "MPR set changed");
            self.0 = mprs.to_vec();
        }
    }
}

/// Logs, at debug level, that a message from the neighbour `from` was discarded.
#[inline]
pub fn discarded(now: Instant, from: Ipv4Addr, header: &Header, reason: &str) {
    let Header { kind, originator, sequence, .. } = *header;
    debug!(time = %now, %from, %originator, kind, sequence, reason, "message discarded");
}

/// Logs, at debug level, that a message was discarded because its body could not be decoded.
#[cold]
pub fn malformed(now: Instant, from: Ipv4Addr, header: &Header, error: Malformed) {
    if is_enabled() {
        discarded(now, from, header, &error.to_string());
    }
}

/// Logs, at trace level, a discard that happens all the time in a healthy network.
#[inline]
pub fn discarded_routinely(now: Instant, from: Ipv4Addr, header: &Header, reason: &str) {
    let Header { kind, originator, sequence, .. } = *header;
    trace!(time = %now, %from, %originator, kind, sequence, reason, "message discarded");
}
