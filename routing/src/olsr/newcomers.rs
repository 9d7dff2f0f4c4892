//! Spots the nodes that a TC brings word of for the first time (the FOI report, appendix B). After
//! a merge they need every MPR's TC, and would otherwise wait out a long interval for it.

use std::net::Ipv4Addr;

use hoplab_proto::Instant;
use rustc_hash::FxHashSet;

use super::config::OlsrConfig;

/// The reachable nodes that TCs have named.
///
/// The report counts a node that only hellos have named as known. An MPR two hops from a node that
/// joins would then stay silent, and leave it without routes to that MPR's selectors.
#[derive(Debug, Default)]
pub struct Newcomers {
    known: FxHashSet<Ipv4Addr>,
    /// A route may have gone since all were last found reachable.
    is_in_doubt: bool,
}

impl Newcomers {
    pub fn doubt(&mut self) {
        self.is_in_doubt = true;
    }

    /// Forgets the nodes that have gone, so that they are newcomers when they come back.
    pub fn forget_unreachable(&mut self, mut is_reachable: impl FnMut(Ipv4Addr) -> bool) {
        if std::mem::take(&mut self.is_in_doubt) {
            self.known.retain(|&node| is_reachable(node));
        }
    }

    pub fn knows(&self, node: Ipv4Addr) -> bool {
        self.known.contains(&node)
    }

    /// Notes the nodes that a TC names, and says whether any is new.
    pub fn greet(
        &mut self,
        named: impl Iterator<Item = Ipv4Addr>,
        mut is_reachable: impl FnMut(Ipv4Addr) -> bool,
    ) -> bool {
        let before = self.known.len();
        for node in named {
            if !self.knows(node) && is_reachable(node) {
                self.known.insert(node);
            }
        }
        self.known.len() > before
    }
}

/// A node that restarts quickly never looks new to the others, so it asks them for their TCs.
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

    /// The first request waits until hellos have gone there, back and there again, since only MPRs
    /// will spread it.
    pub fn handle_change(&mut self, now: Instant, config: &OlsrConfig) {
        if self.left > 0 && self.due == Instant::NEVER {
            self.due = now + (config.hello_min_interval + config.max_jitter()) * 3;
        }
    }

    pub fn poll_timeout(&self) -> Instant {
        self.due
    }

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
