//! The state behind `extra_reactive_tc` (the FOI report, appendix B).
//!
//! After two parts of a network merge, the nodes of each part need a TC from every MPR of the
//! other, and would otherwise wait a long TC interval for it. [`KnownNodes`] detects that a TC
//! names a new node.

use std::net::Ipv4Addr;

use rustc_hash::FxHashSet;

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
