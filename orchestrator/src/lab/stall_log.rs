//! The times at which the host was very late.

use hoplab_proto::v1;

use crate::results::Stall;

/// The summary lists the worst so many.
const MOST_KEPT: usize = 20;
/// StallLog that are closer than this, in seconds, are one.
const GAP_S: f64 = 1.0;

#[derive(Default)]
pub struct StallLog {
    /// In order of time.
    kept: Vec<Stall>,
    dropped: u64,
}

impl StallLog {
    pub fn add(&mut self, late: v1::Late) {
        let mut new = Stall {
            from_s: late.from_ns as f64 / 1e9,
            to_s: late.to_ns as f64 / 1e9,
            by_ms: late.by_ns as f64 / 1e6,
        };
        let (from_s, to_s) = (new.from_s - GAP_S, new.to_s + GAP_S);
        for old in self.kept.extract_if(.., |old| old.from_s <= to_s && from_s <= old.to_s) {
            new = Stall {
                from_s: old.from_s.min(new.from_s),
                to_s: old.to_s.max(new.to_s),
                by_ms: old.by_ms.max(new.by_ms),
            };
        }
        self.kept.insert(self.kept.partition_point(|old| old.from_s < new.from_s), new);
        // The latest stays, since other processes have yet to tell of it.
        if self.kept.len() > MOST_KEPT {
            let mildest =
                (0..MOST_KEPT).min_by(|&a, &b| self.kept[a].by_ms.total_cmp(&self.kept[b].by_ms));
            self.kept.remove(mildest.unwrap_or_default());
            self.dropped += 1;
        }
    }

    /// The worst, and how many there have been.
    pub fn list(&self) -> (Vec<Stall>, u64) {
        (self.kept.clone(), self.kept.len() as u64 + self.dropped)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn overlapping_spells_are_one_and_the_worst_outlast_the_mild() {
        let late = |from: u64, to: u64, by: u64| v1::Late {
            from_ns: from * 1_000_000_000,
            to_ns: to * 1_000_000_000,
            by_ns: by * 1_000_000,
        };
        let mut spells = StallLog::default();
        [late(5, 9, 300), late(3, 6, 900)].into_iter().for_each(|each| spells.add(each));
        (2..100).for_each(|number| spells.add(late(10 * number, 10 * number, 100)));
        let (kept, count) = spells.list();
        assert_eq!((kept.len(), count), (MOST_KEPT, 99));
        assert_eq!((kept[0].from_s, kept[0].to_s, kept[0].by_ms), (3.0, 9.0, 900.0));
    }
}
