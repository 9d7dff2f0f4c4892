//! The topology set: the links that other nodes advertise in TCs (RFC 3626, section 9.5).

use std::net::Ipv4Addr;

use hoplab_proto::Instant;
use rustc_hash::FxHashMap;
use tracing::{Level, debug, enabled};

use super::graph::Graph;
use super::timed_set::{MAX_ENTRIES, TimedSet};
use super::wire::{Tc, is_newer};

/// The most links that the topology set holds. A TC that would exceed this is discarded, so that
/// received messages cannot exhaust memory.
const MAX_LINKS: usize = 1 << 18;

/// The topology set. All tuples with one originator (T_last_addr) form one row of the graph. They
/// share their ANSN (T_seq), because older tuples are removed, and they nearly always share their
/// expiry time (T_time).
#[derive(Debug, Default)]
pub struct TopologySet {
    pub graph: Graph,
    /// The expiry time of each tuple, for the originators whose advertised set arrived in several
    /// TCs.
    tuple_expiries: FxHashMap<Ipv4Addr, TimedSet<Ipv4Addr>>,
}

impl TopologySet {
    /// Updates the set from a TC that is valid until `until`. Returns whether any link was added or
    /// removed.
    pub fn handle_tc(
        &mut self,
        now: Instant,
        originator: Ipv4Addr,
        tc: &Tc,
        until: Instant,
    ) -> bool {
        let before = self.snapshot_for_log(originator);
        let has_changed = self.apply_tc(now, originator, tc, until);
        if let Some(before) = before {
            self.log_changes(now, originator, &before, "a newer TC does not list it");
        }
        has_changed
    }

    /// Returns the nodes that `originator` advertises, or `None` if debug logging is off.
    #[inline]
    fn snapshot_for_log(&self, originator: Ipv4Addr) -> Option<Vec<Ipv4Addr>> {
        enabled!(Level::DEBUG).then(|| self.graph.advertised_by(originator).collect())
    }

    /// Logs how the nodes that `originator` advertises differ from `before`. `reason` says why any
    /// were removed.
    fn log_changes(&self, now: Instant, originator: Ipv4Addr, before: &[Ipv4Addr], reason: &str) {
        let after = Vec::from_iter(self.graph.advertised_by(originator));
        for advertised in after.iter().filter(|node| before.binary_search(node).is_err()) {
            debug!(time = %now, %originator, %advertised, "topology entry added");
        }
        for advertised in before.iter().filter(|node| after.binary_search(node).is_err()) {
            debug!(time = %now, %originator, %advertised, reason, "topology entry removed");
        }
    }

    fn apply_tc(&mut self, now: Instant, originator: Ipv4Addr, tc: &Tc, until: Instant) -> bool {
        if !tc.advertised.is_sorted_by(|a, b| a < b) {
            let mut tc = tc.clone();
            tc.advertised.sort_unstable();
            tc.advertised.dedup();
            return self.apply_tc(now, originator, &tc, until);
        }
        let advertised = tc.advertised.iter().copied().take(MAX_ENTRIES);
        let row = self.graph.row(originator);
        let room =
            (MAX_LINKS + row.map_or(0, |row| row.span().len())).saturating_sub(self.graph.size());
        let discard = |reason: &str| {
            debug!(time = %now, %originator, ansn = tc.ansn, reason, "TC discarded");
            false
        };
        match row {
            _ if tc.advertised.len() > room => discard("the topology set is full"),
            None if tc.advertised.is_empty() => false,
            Some(row) if is_newer(row.ansn, tc.ansn) => {
                discard("a TC with a newer ANSN has been received")
            }
            Some(&row) if !is_newer(tc.ansn, row.ansn) => {
                if self.graph.advertised_by(originator).eq(advertised.clone()) {
                    self.drop_tuple_expiries(originator);
                    self.graph.renew(originator, until);
                    return false;
                }
                let expiries = self.tuple_expiries.entry(originator).or_insert_with(|| {
                    TimedSet::all_until(self.graph.advertised_by(originator), row.until)
                });
                for node in advertised {
                    expiries.insert(node, until);
                }
                self.graph.assign(originator, row.ansn, expiries.next_expiry(), expiries.keys())
            }
            _ => {
                self.drop_tuple_expiries(originator);
                self.graph.assign(originator, tc.ansn, until, advertised)
            }
        }
    }

    /// Drops the per-tuple expiry times of `originator`, because one TC has listed its whole
    /// advertised set.
    fn drop_tuple_expiries(&mut self, originator: Ipv4Addr) {
        if !self.tuple_expiries.is_empty() {
            self.tuple_expiries.remove(&originator);
        }
    }

    /// Loads the rows of these originators into the CPU cache, overlapping the cache misses.
    pub fn prefetch(&self, originators: impl Iterator<Item = Ipv4Addr>) {
        let rows = originators.filter_map(|originator| self.graph.row(originator));
        std::hint::black_box(rows.count());
    }

    /// Removes the tuples that have expired. Returns whether there were any.
    pub fn expire(&mut self, now: Instant) -> bool {
        let mut has_changed = false;
        for originator in self.graph.due(now) {
            let before = self.snapshot_for_log(originator);
            let ansn = self.graph.row(originator).map_or(0, |row| row.ansn);
            let mut rest = self.tuple_expiries.remove(&originator).unwrap_or_default();
            rest.expire(now);
            has_changed |= self.graph.assign(originator, ansn, rest.next_expiry(), rest.keys());
            if !rest.is_empty() {
                self.tuple_expiries.insert(originator, rest);
            }
            if let Some(before) = before {
                self.log_changes(now, originator, &before, "hold time expired");
            }
        }
        has_changed
    }

    /// Removes all tuples.
    pub fn clear(&mut self) {
        self.graph.clear();
        self.tuple_expiries.clear();
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use hoplab_proto::{Duration, Seed};

    use super::*;

    fn after(tcs: &[(u16, &[u32])]) -> Vec<u32> {
        let mut topology = TopologySet::default();
        for &(ansn, advertised) in tcs {
            let tc = Tc { ansn, advertised: advertised.iter().map(|&a| a.into()).collect() };
            topology.handle_tc(Instant::ZERO, Ipv4Addr::LOCALHOST, &tc, Instant::NEVER);
        }
        topology.graph.advertised_by(Ipv4Addr::LOCALHOST).map(Into::into).collect()
    }

    #[test]
    fn a_newer_ansn_replaces_an_equal_one_adds_and_an_older_one_is_ignored() {
        assert_eq!(after(&[(65_535, &[1]), (0, &[2])]), [2]);
        assert_eq!(after(&[(7, &[1]), (7, &[2])]), [1, 2]);
        assert_eq!(after(&[(0, &[1]), (65_535, &[2])]), [1]);
        assert_eq!(after(&[(7, &[1]), (8, &[])]), [0; 0]);
    }

    #[test]
    fn forged_tcs_cannot_grow_the_topology_set_without_bound() {
        let mut topology = TopologySet::default();
        for forged in 0..2_000 {
            let advertised = (0..300).map(|node| Ipv4Addr::from_bits(forged * 300 + node));
            let tc = Tc { ansn: 0, advertised: advertised.collect() };
            topology.handle_tc(Instant::ZERO, (forged / 2).into(), &tc, Instant::NEVER);
        }
        assert!(topology.graph.size().abs_diff(MAX_LINKS) <= 300);
    }

    #[test]
    fn the_topology_set_behaves_as_the_rfcs_set_of_tuples() {
        let mut topology = TopologySet::default();
        let mut rng = Seed(1).rng();
        // The reference model maps (T_last_addr, T_dest_addr) to (T_seq, T_time).
        let mut tuples = BTreeMap::<(Ipv4Addr, Ipv4Addr), (u16, Instant)>::new();
        for step in 0..20_000 {
            let now = Instant::from_secs(step / 4);
            let before = Vec::from_iter(tuples.clone().into_keys());
            let has_changed = if rng.below(3) == 0 {
                tuples.retain(|_, tuple| tuple.1 > now);
                topology.expire(now)
            } else {
                let last = Ipv4Addr::from(rng.below(3) as u32);
                let ansn = (step / 30 + rng.below(2)) as u16;
                let advertised = (0..rng.below(4)).map(|_| Ipv4Addr::from(rng.below(4) as u32));
                let tc = Tc { ansn, advertised: advertised.collect() };
                let until = now + Duration::from_secs(1 + rng.below(4));
                if !tuples.iter().any(|(link, tuple)| link.0 == last && tuple.0 > ansn) {
                    tuples.retain(|link, tuple| link.0 != last || tuple.0 == ansn);
                    tuples.extend(tc.advertised.iter().map(|&node| ((last, node), (ansn, until))));
                }
                topology.handle_tc(now, last, &tc, until)
            };
            let links = (0..3)
                .map(Ipv4Addr::from_bits)
                .flat_map(|last| topology.graph.advertised_by(last).map(move |node| (last, node)));
            assert!(links.eq(tuples.keys().copied()), "step {step}");
            assert_eq!(has_changed, !tuples.keys().eq(&before));
            assert!(tuples.values().all(|tuple| tuple.1 >= topology.graph.next_expiry()));
        }
    }
}
