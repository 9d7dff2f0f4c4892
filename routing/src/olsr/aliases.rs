//! The interface association set: which node an interface address belongs to (RFC 3626, section 5).

use std::net::Ipv4Addr;

use hoplab_proto::Instant;
use rustc_hash::FxHashMap;

use super::timed_set::MAX_ENTRIES;

#[derive(Debug, Default)]
pub struct Aliases(FxHashMap<Ipv4Addr, (Ipv4Addr, Instant)>);

impl Aliases {
    /// The main address of the node that has `address` (5.5).
    pub fn main(&self, address: Ipv4Addr) -> Ipv4Addr {
        self.0.get(&address).map_or(address, |entry| entry.0)
    }

    /// Records an association (5.4), and says whether it is news.
    pub fn learn(&mut self, alias: Ipv4Addr, main: Ipv4Addr, until: Instant) -> bool {
        if let Some(entry) = self.0.get_mut(&alias)
            && entry.0 == main
        {
            entry.1 = entry.1.max(until);
            return false;
        }
        let is_news = alias != main && self.0.len() < MAX_ENTRIES;
        if is_news {
            self.0.insert(alias, (main, until));
        }
        is_news
    }

    /// Drops what is no longer valid, and says whether there was any.
    pub fn expire(&mut self, now: Instant) -> bool {
        let before = self.0.len();
        self.0.retain(|_, entry| entry.1 > now);
        self.0.len() < before
    }

    pub fn next_expiry(&self) -> Instant {
        self.0.values().map(|entry| entry.1).min().unwrap_or(Instant::NEVER)
    }

    /// Each alias with its main address, in no particular order.
    pub fn iter(&self) -> impl Iterator<Item = (Ipv4Addr, Ipv4Addr)> {
        self.0.iter().map(|(&alias, entry)| (alias, entry.0))
    }
}
