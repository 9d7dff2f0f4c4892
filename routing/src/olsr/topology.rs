//! The topology set: the links that other nodes advertise in TCs (RFC 3626, section 9.5).

use std::net::Ipv4Addr;

use hoplab_proto::Instant;
use rustc_hash::FxHashMap;

use super::timed_set::{MAX_ENTRIES, TimedSet};
use super::wire::{Tc, is_newer};

/// All tuples with one T_last_addr. They share their T_seq, since older ones are removed.
#[derive(Debug)]
struct Advertisement {
    ansn: u16,
    neighbors: TimedSet<Ipv4Addr>,
}

#[derive(Debug, Default)]
pub struct Topology {
    known: FxHashMap<Ipv4Addr, Advertisement>,
    /// The originators whose links have changed, unless they are too many to be worth listing.
    changed: Option<Vec<Ipv4Addr>>,
}

fn note(changed: &mut Option<Vec<Ipv4Addr>>, originator: Ipv4Addr, most: usize) {
    changed.take_if(|changed| changed.len() > most);
    changed.iter_mut().for_each(|changed| changed.push(originator));
}

impl Topology {
    /// Takes a TC, and says whether any link came or went.
    pub fn handle_tc(&mut self, originator: Ipv4Addr, tc: &Tc, until: Instant) -> bool {
        let has_changed = self.absorb(originator, tc, until);
        if has_changed {
            note(&mut self.changed, originator, self.known.len());
        }
        has_changed
    }

    /// The originators whose links have changed since the last call, or `None` if any may have.
    pub fn take_changed(&mut self) -> Option<Vec<Ipv4Addr>> {
        self.changed.replace(Vec::new())
    }

    /// In no particular order.
    pub fn originators(&self) -> impl Iterator<Item = Ipv4Addr> {
        self.known.keys().copied()
    }

    fn absorb(&mut self, originator: Ipv4Addr, tc: &Tc, until: Instant) -> bool {
        // Nearly always a TC is in order, and says all that its originator has to say.
        if let Some(known) = self.known.get_mut(&originator)
            && (1..=MAX_ENTRIES).contains(&tc.advertised.len())
            && tc.advertised.is_sorted_by(|a, b| a < b)
            && (is_newer(tc.ansn, known.ansn)
                || (tc.ansn == known.ansn
                    && known.neighbors.keys().eq(tc.advertised.iter().copied())))
        {
            known.ansn = tc.ansn;
            return known.neighbors.assign(&tc.advertised, until);
        }
        let mut replaced = None;
        match self.known.get(&originator) {
            Some(known) if is_newer(known.ansn, tc.ansn) => return false,
            Some(known) if is_newer(tc.ansn, known.ansn) => {
                replaced = self.known.remove(&originator)
            }
            None if self.known.len() >= MAX_ENTRIES => return false,
            _ => {}
        }
        if tc.advertised.is_empty() {
            return replaced.is_some();
        }
        let new = || Advertisement { ansn: tc.ansn, neighbors: TimedSet::default() };
        let neighbors = &mut self.known.entry(originator).or_insert_with(new).neighbors;
        let mut added = false;
        for &neighbor in &tc.advertised {
            added |= neighbors.insert(neighbor, until);
        }
        replaced.map_or(added, |old| !old.neighbors.keys().eq(neighbors.keys()))
    }

    /// Brings what these originators advertise into the cache, all at once.
    pub fn prefetch(&self, originators: impl Iterator<Item = Ipv4Addr>) {
        let known = originators.filter_map(|originator| self.known.get(&originator));
        let read = known.map(|Advertisement { ansn, neighbors }| {
            u64::from(*ansn)
                ^ neighbors.next_expiry().as_nanos()
                ^ neighbors.keys().next().map_or(0, |key| key.to_bits().into())
        });
        std::hint::black_box(read.fold(0, u64::wrapping_add));
    }

    /// The neighbours that `originator` advertises, in order.
    pub fn advertised_by(&self, originator: Ipv4Addr) -> impl Iterator<Item = Ipv4Addr> {
        self.known.get(&originator).into_iter().flat_map(|known| known.neighbors.keys())
    }

    /// Drops what is no longer valid, and says whether there was any.
    pub fn expire(&mut self, now: Instant) -> bool {
        let mut changed = false;
        let most = self.known.len();
        self.known.retain(|&originator, known| {
            if known.neighbors.expire(now) {
                note(&mut self.changed, originator, most);
                changed = true;
            }
            !known.neighbors.is_empty()
        });
        changed
    }

    pub fn next_expiry(&self) -> Instant {
        self.known
            .values()
            .map(|known| known.neighbors.next_expiry())
            .min()
            .unwrap_or(Instant::NEVER)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn after(tcs: &[(u16, &[u32])]) -> Vec<u32> {
        let mut topology = Topology::default();
        for &(ansn, advertised) in tcs {
            let tc = Tc { ansn, advertised: advertised.iter().map(|&a| a.into()).collect() };
            topology.handle_tc(Ipv4Addr::LOCALHOST, &tc, Instant::NEVER);
        }
        topology.advertised_by(Ipv4Addr::LOCALHOST).map(Into::into).collect()
    }

    #[test]
    fn a_newer_ansn_replaces_an_equal_one_adds_and_an_older_one_is_ignored() {
        assert_eq!(after(&[(65_535, &[1]), (0, &[2])]), [2]);
        assert_eq!(after(&[(7, &[1]), (7, &[2])]), [1, 2]);
        assert_eq!(after(&[(0, &[1]), (65_535, &[2])]), [1]);
        assert_eq!(after(&[(7, &[1]), (8, &[])]), [0; 0]);
    }
}
