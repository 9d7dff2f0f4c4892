//! The route table (RFC 3561, sections 6.1 and 6.2), with room for a second path.
//!
//! Routes are free of loops because along any of them the sequence numbers never fall. An entry
//! therefore keeps its number after it has expired, and raises it whenever it stops being valid.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use hoplab_proto::Instant;

use super::wire::is_newer;
use crate::router::Route;

/// Beyond this many, the invalid entries are forgotten.
const MAX_ENTRIES: usize = 1 << 14;
const MAX_PRECURSORS: usize = 64;

/// Our interface and a neighbour's address on it.
pub type Link = (usize, Ipv4Addr);

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Path {
    pub link: Link,
    pub hops: u8,
    /// What dual-path ranks paths by: airtime in microseconds, and channel changes.
    pub cost: u32,
    pub changes: u8,
}

impl Path {
    pub fn new(link: Link, hops: u8) -> Self {
        Self { link, hops, cost: 0, changes: 0 }
    }

    pub fn route(&self) -> Route {
        Route { interface: self.link.0, next_hop: self.link.1, hops: self.hops.into() }
    }
}

#[derive(Debug, Default)]
pub struct Entry {
    /// The master, and then any slave. The entry is valid while it has one.
    pub paths: Vec<Path>,
    /// A path whose first link has broken while the other served on. It may come back.
    pub suspended: Option<Path>,
    pub sequence: Option<u32>,
    /// The number is one that the destination has issued, not one that we have raised.
    pub is_confirmed: bool,
    pub until: Instant,
    /// When it last carried data.
    pub used_at: Option<Instant>,
    /// When a neighbour last asked for it to be kept as part of a slave route.
    pub kept_at: Option<Instant>,
    pub last_hops: Option<u8>,
    pub precursors: Vec<Link>,
}

impl Entry {
    pub fn master(&self) -> Option<Path> {
        self.paths.first().copied()
    }

    /// Whether a route with this number would be stale (6.1).
    pub fn outdates(&self, sequence: u32) -> bool {
        self.sequence.is_some_and(|own| is_newer(own, sequence))
    }

    /// Replaces its paths, unless the rules of 6.2 and 6.7 prefer what it has. Says whether it did.
    pub fn offer(&mut self, sequence: u32, path: Path, until: Instant) -> bool {
        let is_no_better = self.sequence == Some(sequence)
            && self.master().is_some_and(|own| own.hops <= path.hops);
        if self.outdates(sequence) {
            return false;
        }
        self.is_confirmed |= self.sequence == Some(sequence);
        if is_no_better {
            self.extend(until);
        } else {
            self.replace(sequence, path, until);
        }
        !is_no_better
    }

    pub fn replace(&mut self, sequence: u32, path: Path, until: Instant) {
        self.until = if self.paths.is_empty() { until } else { self.until.max(until) };
        (self.sequence, self.is_confirmed, self.paths, self.suspended) =
            (Some(sequence), true, vec![path], None);
    }

    /// Keeps a valid entry so at least until then.
    pub fn extend(&mut self, until: Instant) {
        self.until = self.until.max(until);
    }

    pub fn add_precursor(&mut self, link: Link) {
        if !self.precursors.contains(&link) && self.precursors.len() < MAX_PRECURSORS {
            self.precursors.push(link);
        }
    }

    /// Marks it invalid (6.11). A number that we have already raised stays: nobody has been told of a
    /// route with it, and raising it further would make the destination's own look stale.
    pub fn invalidate(&mut self) {
        self.last_hops = self.master().map(|path| path.hops).or(self.last_hops);
        (self.paths, self.suspended) = (Vec::new(), None);
        if std::mem::take(&mut self.is_confirmed) {
            self.sequence = self.sequence.map(|sequence| sequence.wrapping_add(1));
        }
    }

    /// Drops the paths through the links that `is_gone` picks, and says whether that was the last.
    pub fn lose(&mut self, is_gone: impl Fn(Link) -> bool) -> bool {
        let Some(&lost) = self.paths.iter().find(|path| is_gone(path.link)) else { return false };
        if self.paths.iter().all(|path| is_gone(path.link)) {
            self.invalidate();
            return true;
        }
        self.paths.retain(|path| !is_gone(path.link));
        self.suspended = Some(lost);
        false
    }
}

/// By the destination's main address.
#[derive(Debug, Default)]
pub struct Table(BTreeMap<Ipv4Addr, Entry>);

fn age(entry: &mut Entry, now: Instant) -> &mut Entry {
    if !entry.paths.is_empty() && entry.until <= now {
        entry.invalidate();
        entry.precursors.clear();
    }
    entry
}

impl Table {
    /// The entry as it is at `now`, valid or not, made if there is none.
    pub fn entry(&mut self, now: Instant, destination: Ipv4Addr) -> &mut Entry {
        if self.0.len() >= MAX_ENTRIES {
            self.0.retain(|_, entry| !age(entry, now).paths.is_empty());
            while self.0.len() >= MAX_ENTRIES / 2 {
                self.0.pop_last();
            }
        }
        age(self.0.entry(destination).or_default(), now)
    }

    pub fn valid(&mut self, now: Instant, destination: Ipv4Addr) -> Option<&mut Entry> {
        Some(age(self.0.get_mut(&destination)?, now)).filter(|entry| !entry.paths.is_empty())
    }

    pub fn all_valid(&mut self, now: Instant) -> impl Iterator<Item = (Ipv4Addr, &mut Entry)> {
        self.0
            .iter_mut()
            .map(move |(&destination, entry)| (destination, age(entry, now)))
            .filter(|(_, entry)| !entry.paths.is_empty())
    }
}
