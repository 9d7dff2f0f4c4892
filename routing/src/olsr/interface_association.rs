//! The interface association set, which says which node an interface address belongs to (RFC 3626,
//! section 5).

use std::net::Ipv4Addr;

use hoplab_proto::Instant;
use rustc_hash::FxHashMap;

use super::timed_set::MAX_ENTRIES;

/// Maps each alias to its node's main address and the time at which the association expires. An
/// alias is any interface address of a node other than its main address.
#[derive(Debug, Default)]
pub struct InterfaceAssociationSet(FxHashMap<Ipv4Addr, (Ipv4Addr, Instant)>);

impl InterfaceAssociationSet {
    /// Returns the main address of the node that has `address` (RFC 3626, section 5.5). An address
    /// with no association is taken to be a main address.
    pub fn main_address(&self, address: Ipv4Addr) -> Ipv4Addr {
        self.0.get(&address).map_or(address, |entry| entry.0)
    }

    /// Adds or renews an association (RFC 3626, section 5.4). Returns whether the association is
    /// new.
    pub fn insert(&mut self, alias: Ipv4Addr, main: Ipv4Addr, until: Instant) -> bool {
        if let Some(entry) = self.0.get_mut(&alias)
            && entry.0 == main
        {
            entry.1 = entry.1.max(until);
            return false;
        }
        let is_new = alias != main && self.0.len() < MAX_ENTRIES;
        if is_new {
            self.0.insert(alias, (main, until));
        }
        is_new
    }

    /// Removes the associations that have expired. Returns whether there were any.
    pub fn expire(&mut self, now: Instant) -> bool {
        let before = self.0.len();
        self.0.retain(|_, entry| entry.1 > now);
        self.0.len() < before
    }

    pub fn next_expiry(&self) -> Instant {
        self.0.values().map(|entry| entry.1).min().unwrap_or(Instant::NEVER)
    }

    /// Iterates over the pairs of an alias and its main address, in no particular order.
    pub fn iter(&self) -> impl Iterator<Item = (Ipv4Addr, Ipv4Addr)> {
        self.0.iter().map(|(&alias, entry)| (alias, entry.0))
    }
}
