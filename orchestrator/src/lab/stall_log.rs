//! Records stalls: the periods in which the host handled frames very late.

use hoplab_proto::contract::v1;

use crate::results::Stall;

/// How many stalls the summary lists. Beyond this number, the mildest stalls are only counted.
const MAX_KEPT: usize = 20;
/// Stalls that are at most this many seconds apart are merged into one.
const MERGE_GAP_S: f64 = 1.0;

/// The worst stalls of a run, and a count of the others.
#[derive(Default)]
pub struct StallLog {
    /// The worst stalls, in order of time.
    kept: Vec<Stall>,
    /// The number of stalls that have been removed from `kept`.
    dropped: u64,
}

impl StallLog {
    /// Records a stall that a child has reported, and merges it with the stalls near it.
    pub fn add(&mut self, late: v1::Late) {
        let mut new = Stall {
            from_s: late.from_ns as f64 / 1e9,
            to_s: late.to_ns as f64 / 1e9,
            by_ms: late.by_ns as f64 / 1e6,
        };
        let from_s = new.from_s - MERGE_GAP_S;
        let to_s = new.to_s + MERGE_GAP_S;
        for old in self.kept.extract_if(.., |old| old.from_s <= to_s && from_s <= old.to_s) {
            new = Stall {
                from_s: old.from_s.min(new.from_s),
                to_s: old.to_s.max(new.to_s),
                by_ms: old.by_ms.max(new.by_ms),
            };
        }
        self.kept.insert(self.kept.partition_point(|old| old.from_s < new.from_s), new);
        // Never remove the latest stall, because other processes may still report it.
        if self.kept.len() > MAX_KEPT {
            let mildest =
                (0..MAX_KEPT).min_by(|&a, &b| self.kept[a].by_ms.total_cmp(&self.kept[b].by_ms));
            self.kept.remove(mildest.unwrap_or_default());
            self.dropped += 1;
        }
    }

    /// Returns the worst stalls, and the total number of stalls.
    pub fn list(&self) -> (Vec<Stall>, u64) {
        (self.kept.clone(), self.kept.len() as u64 + self.dropped)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn overlapping_stalls_are_merged_and_the_worst_are_kept() {
        let late = |from: u64, to: u64, by: u64| v1::Late {
            from_ns: from * 1_000_000_000,
            to_ns: to * 1_000_000_000,
            by_ns: by * 1_000_000,
        };
        let mut stalls = StallLog::default();
        stalls.add(late(5, 9, 300));
        stalls.add(late(3, 6, 900));
        for number in 2..100 {
            stalls.add(late(10 * number, 10 * number, 100));
        }
        let (kept, count) = stalls.list();
        assert_eq!((kept.len(), count), (MAX_KEPT, 99));
        assert_eq!((kept[0].from_s, kept[0].to_s, kept[0].by_ms), (3.0, 9.0, 900.0));
    }
}
