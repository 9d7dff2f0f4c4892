//! The state behind `extra_reactive_tc` (the FOI report, appendix B).
//!
//! After two parts of a network merge, the nodes of each part need a TC from every MPR of the
//! other, and would otherwise wait a long TC interval for it. [`KnownNodes`] detects that a TC
//! names a new node. [`TcRequests`] covers a restart, which does not make a node look new.

use std::net::Ipv4Addr;

use hoplab_proto::Instant;
use rustc_hash::FxHashSet;

use super::config::OlsrConfig;

/// The reachable nodes that TCs have named.
///
/// The FOI report also counts a node as known if only hellos have named it. An MPR two hops from a
/// joining node would then stay silent, and leave that node without routes to the MPR's selectors.
#[derive(Debug, Default)]
pub struct KnownNodes {
    known: FxHashSet<Ipv4Addr>,
    /// Whether a route may have been lost since all known nodes were last found reachable.
    may_be_stale: bool,
}

impl KnownNodes {
    /// Notes that some known node may have become unreachable.
    pub fn mark_stale(&mut self) {
        self.may_be_stale = true;
    }

    /// Forgets the nodes that have become unreachable, so that they count as new when they come
    /// back.
    pub fn forget_unreachable(&mut self, mut is_reachable: impl FnMut(Ipv4Addr) -> bool) {
        if std::mem::take(&mut self.may_be_stale) {
            self.known.retain(|&node| is_reachable(node));
        }
    }

    pub fn contains(&self, node: Ipv4Addr) -> bool {
        self.known.contains(&node)
    }

    /// Records the reachable nodes among those that a TC names. Returns whether any of them is new.
    pub fn record(
        &mut self,
        named: impl Iterator<Item = Ipv4Addr>,
        mut is_reachable: impl FnMut(Ipv4Addr) -> bool,
    ) -> bool {
        let before = self.known.len();
        for node in named {
            if !self.contains(node) && is_reachable(node) {
                self.known.insert(node);
            }
        }
        self.known.len() > before
    }
}

/// Schedules the TC requests of a restarted node. A node that restarts quickly never looks new to
/// the others, so it must ask for their TCs.
#[derive(Debug)]
pub struct TcRequests {
    left: u8,
    due: Instant,
}

impl TcRequests {
    pub fn new(now: Instant, config: &OlsrConfig) -> Self {
        let is_restart = now > Instant::ZERO;
        Self {
            left: if is_restart && config.extra_reactive_tc { 2 } else { 0 },
            due: Instant::NEVER,
        }
    }

    /// Schedules the first request when the neighbourhood first changes. Only MPRs forward a
    /// request, so it waits for the three hellos that it takes to select them.
    pub fn handle_change(&mut self, now: Instant, config: &OlsrConfig) {
        if self.left > 0 && self.due == Instant::NEVER {
            self.due = now + (config.hello_min_interval + config.max_jitter()) * 3;
        }
    }

    pub fn poll_timeout(&self) -> Instant {
        self.due
    }

    /// Returns whether a request is due now, and if so schedules the next.
    pub fn take_due(&mut self, now: Instant, config: &OlsrConfig) -> bool {
        let is_due = self.due <= now;
        if is_due {
            self.left -= 1;
            self.due =
                if self.left > 0 { now + config.additional_interval } else { Instant::NEVER };
        }
        is_due
    }
}
