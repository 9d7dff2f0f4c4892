//! The routing table (RFC 3561, sections 6.1 and 6.2), with room for dual-path's second path.
//!
//! Routes are free of loops because the destination's sequence number never decreases from one node
//! to the next along a route. To preserve that, an entry keeps its sequence number after it has
//! expired, and increments the number when it becomes invalid.
//!
//! Entries have no timers. Every lookup first invalidates the entry if its lifetime has passed.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use hoplab_proto::Instant;
use tracing::{Level, debug, enabled};

use super::log::{self, Reason};
use super::path::{Link, Path};
use super::wire::is_newer;

/// The most entries in the table. A full table drops its invalid entries, and then as many valid
/// ones as it takes to be less than half full.
const MAX_ENTRIES: usize = 1 << 14;
/// The most precursors that one entry records.
const MAX_PRECURSORS: usize = 64;

/// The routing table's entry for one destination.
#[derive(Debug)]
pub struct Entry {
    /// The destination's main address.
    destination: Ipv4Addr,
    /// The master path, which carries the data, followed by dual-path's slave path if there is one.
    /// The entry is valid while this list is not empty.
    pub paths: Vec<Path>,
    /// A path whose first link broke while the entry's other path remained. Dual-path restores the
    /// path if it hears a hello over that link again.
    pub suspended: Option<Path>,
    /// The destination sequence number, if one is known.
    pub sequence: Option<u32>,
    /// Whether the destination itself issued `sequence`. This is false after the number has been
    /// incremented to invalidate the entry.
    pub is_confirmed: bool,
    /// When the route's lifetime ends.
    pub expires_at: Instant,
    /// When the route last carried a data packet.
    pub used_at: Option<Instant>,
    /// When the route last carried another node's data packet, and that packet's source.
    pub last_relayed: Option<(Instant, Ipv4Addr)>,
    /// Until this time a data packet for the broken route starts a local repair (6.12).
    pub repairable_until: Instant,
    /// Whether the paths are those that a dual-path discovery between this node and the destination
    /// ranked best. This is false for a route that was only overheard, or that has lost a path.
    pub is_ranked: bool,
    /// The earliest time at which dual-path may next search for a cheaper route.
    pub next_search: Instant,
    /// When a neighbour's hello last asked this node to keep the route, as part of a slave route.
    pub keepalive_at: Option<Instant>,
    /// The hop count of the last valid route, from which the next discovery takes its TTL (6.4).
    pub last_hops: Option<u8>,
    /// The neighbours that may route to the destination through this node, and so need a RERR if
    /// the route breaks.
    pub precursors: Vec<Link>,
}

impl Entry {
    /// An invalid entry without a sequence number.
    fn new(destination: Ipv4Addr) -> Self {
        Self {
            destination,
            paths: Vec::new(),
            suspended: None,
            sequence: None,
            is_confirmed: false,
            expires_at: Instant::ZERO,
            used_at: None,
            last_relayed: None,
            repairable_until: Instant::ZERO,
            is_ranked: false,
            next_search: Instant::ZERO,
            keepalive_at: None,
            last_hops: None,
            precursors: Vec::new(),
        }
    }

    pub fn is_valid(&self) -> bool {
        !self.paths.is_empty()
    }

    /// The path that carries data, if the entry is valid.
    pub fn master(&self) -> Option<Path> {
        self.paths.first().copied()
    }

    /// Whether the entry's sequence number is newer than `sequence`, which makes a route with that
    /// number stale (6.1).
    pub fn is_newer_than(&self, sequence: u32) -> bool {
        self.sequence.is_some_and(|own| is_newer(own, sequence))
    }

    /// Runs `change` on the entry, and logs what it does to the paths. Every change to `paths`
    /// other than expiry goes through this method.
    pub fn modify<T>(
        &mut self,
        now: Instant,
        reason: Reason,
        change: impl FnOnce(&mut Self) -> T,
    ) -> T {
        let paths = |entry: &Self| [entry.master(), entry.paths.get(1).copied()];
        let before = enabled!(Level::DEBUG).then(|| paths(self));
        let result = change(self);
        if let Some(before) = before {
            log::route_change(now, self.destination, self.sequence, before, paths(self), reason);
        }
        result
    }

    /// Applies the update rules of sections 6.2 and 6.7: `path` replaces the entry's route if its
    /// sequence number is newer, or is equal and the entry is invalid or has more hops. An equally
    /// fresh path that is no shorter only extends the lifetime.
    pub fn update_route(&mut self, sequence: u32, path: Path, expires_at: Instant) {
        if self.is_newer_than(sequence) {
            return;
        }
        let is_no_better = self.sequence == Some(sequence)
            && self.master().is_some_and(|own| own.hops <= path.hops);
        self.is_confirmed |= self.sequence == Some(sequence);
        if is_no_better {
            self.extend_lifetime(expires_at);
        } else {
            self.replace(sequence, path, expires_at);
        }
    }

    /// Makes `path` the entry's only path. The lifetime of a valid entry is never shortened.
    pub fn replace(&mut self, sequence: u32, path: Path, expires_at: Instant) {
        self.expires_at =
            if self.is_valid() { self.expires_at.max(expires_at) } else { expires_at };
        self.sequence = Some(sequence);
        self.is_confirmed = true;
        self.paths = vec![path];
        self.suspended = None;
        self.is_ranked = false;
    }

    /// Makes the route's lifetime last at least until `until`.
    pub fn extend_lifetime(&mut self, until: Instant) {
        self.expires_at = self.expires_at.max(until);
    }

    /// Extends the lifetime if the master path starts with `link`. A packet that has crossed one
    /// link says nothing about a route that uses another.
    pub fn extend_lifetime_over(&mut self, link: Link, until: Instant) {
        if self.master().is_some_and(|path| path.link == link) {
            self.extend_lifetime(until);
        }
    }

    pub fn add_precursor(&mut self, link: Link) {
        if !self.precursors.contains(&link) && self.precursors.len() < MAX_PRECURSORS {
            self.precursors.push(link);
        }
    }

    /// Marks the entry invalid and increments its sequence number (6.11).
    ///
    /// A number that this node has already incremented is left alone. No route has been advertised
    /// with that number, and a second increment would make the destination's own number look stale.
    fn invalidate(&mut self) {
        self.last_hops = self.master().map(|path| path.hops).or(self.last_hops);
        self.paths = Vec::new();
        self.suspended = None;
        self.is_ranked = false;
        self.repairable_until = Instant::ZERO;
        if std::mem::take(&mut self.is_confirmed) {
            self.sequence = self.sequence.map(|sequence| sequence.wrapping_add(1));
        }
    }

    /// Removes the paths whose first link `is_broken`. Returns true if that invalidates the entry.
    /// If another path remains, the removed path is kept as `suspended`.
    pub fn remove_paths(&mut self, is_broken: impl Fn(Link) -> bool) -> bool {
        let Some(&lost) = self.paths.iter().find(|path| is_broken(path.link)) else { return false };
        if self.paths.iter().all(|path| is_broken(path.link)) {
            self.invalidate();
            return true;
        }
        self.paths.retain(|path| !is_broken(path.link));
        self.suspended = Some(lost);
        self.is_ranked = false;
        false
    }

    /// Invalidates the entry if its lifetime has passed. Expiry causes no RERR, so the precursors
    /// are dropped too.
    fn expire_if_due(&mut self, now: Instant) -> &mut Self {
        if self.is_valid() && self.expires_at <= now {
            debug!(
                time = %now,
                destination = %self.destination,
                next_hop = %self.paths[0].link.neighbor,
                expired_at = %self.expires_at,
                reason = "lifetime",
                "route expired"
            );
            self.invalidate();
            self.precursors.clear();
        }
        self
    }
}

/// The routing table, keyed by each destination's main address.
#[derive(Debug, Default)]
pub struct Table(BTreeMap<Ipv4Addr, Entry>);

impl Table {
    /// The entry for `destination` as it is at `now`, valid or not. An invalid entry is created if
    /// the table has none.
    pub fn entry(&mut self, now: Instant, destination: Ipv4Addr) -> &mut Entry {
        if self.0.len() >= MAX_ENTRIES {
            self.0.retain(|_, entry| entry.expire_if_due(now).is_valid());
            while self.0.len() >= MAX_ENTRIES / 2
                && let Some((_, mut evicted)) = self.0.pop_last()
            {
                evicted.modify(now, Reason::TableFull, Entry::invalidate);
            }
        }
        self.0.entry(destination).or_insert_with(|| Entry::new(destination)).expire_if_due(now)
    }

    /// The entry for `destination`, if it is valid at `now`.
    pub fn valid(&mut self, now: Instant, destination: Ipv4Addr) -> Option<&mut Entry> {
        Some(self.0.get_mut(&destination)?.expire_if_due(now)).filter(|entry| entry.is_valid())
    }

    /// Every entry that is valid at `now`, in order of destination.
    pub fn all_valid(&mut self, now: Instant) -> impl Iterator<Item = (Ipv4Addr, &mut Entry)> {
        self.0
            .iter_mut()
            .map(move |(&destination, entry)| (destination, entry.expire_if_due(now)))
            .filter(|(_, entry)| entry.is_valid())
    }

    /// If debug logging is on, expires every entry that is due, so that the log also shows the
    /// expiry of routes that nothing looks up. The router cannot tell the difference, because any
    /// later lookup would expire the entry in the same way.
    pub fn log_expired(&mut self, now: Instant) {
        if enabled!(Level::DEBUG) {
            for entry in self.0.values_mut() {
                entry.expire_if_due(now);
            }
        }
    }
}
