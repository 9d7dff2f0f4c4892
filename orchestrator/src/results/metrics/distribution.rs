//! The quantiles of a metric's samples, in bounded memory.
//!
//! An HDR histogram holds only whole numbers of a known unit, and a DDSketch gives up its low end
//! for one huge outlier. A metric has no known unit or range, so this histogram is sparse, and
//! sorts samples by the leading bits of their floating-point form.

use std::collections::BTreeMap;

/// The bits of a mantissa that tell buckets apart at first. A bucket is then less than 0.1% wide,
/// and each whole number up to 2,048 has its own.
const KEPT_BITS: u32 = 10;
/// The most buckets. They hold 16 powers of two in full, and samples seldom fill as many.
const MAX_BUCKETS: usize = 1 << 14;

#[derive(Clone, Copy)]
struct Bucket {
    /// How many samples the bucket stands for.
    weight: f64,
    highest: f64,
}

#[derive(Clone, Default)]
pub struct Distribution {
    buckets: BTreeMap<i64, Bucket>,
    /// How often the buckets have been made twice as wide, because there were too many.
    widenings: u32,
}

impl Distribution {
    /// Adds a finite value, which stands for `weight` samples.
    pub fn add(&mut self, value: f64, weight: f64) {
        self.insert(Bucket { weight, highest: value });
        while self.buckets.len() > MAX_BUCKETS {
            self.widenings += 1;
            for bucket in std::mem::take(&mut self.buckets).into_values() {
                self.insert(bucket);
            }
        }
    }

    fn insert(&mut self, new: Bucket) {
        // The bits of a positive float sort as its value does.
        let dropped_bits = f64::MANTISSA_DIGITS - 1 - KEPT_BITS + self.widenings;
        let magnitude = (new.highest.abs().to_bits() >> dropped_bits).cast_signed();
        let key = if new.highest < 0.0 { -magnitude } else { magnitude };
        let bucket = self.buckets.entry(key).or_insert(Bucket { weight: 0.0, ..new });
        bucket.weight += new.weight;
        bucket.highest = bucket.highest.max(new.highest);
    }

    /// The least sample that `share` of the samples do not exceed, or another in its bucket that is
    /// slightly higher. `None` if there are no samples.
    pub fn quantile(&self, share: f64) -> Option<f64> {
        let total: f64 = self.buckets.values().map(|bucket| bucket.weight).sum();
        // Rounding must not take a rank that is a whole number to the next sample.
        let rank = total * share * (1.0 - 1e-12);
        let mut reached = 0.0;
        for bucket in self.buckets.values() {
            reached += bucket.weight;
            if reached >= rank {
                return Some(bucket.highest);
            }
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn of(values: impl IntoIterator<Item = f64>) -> Distribution {
        let mut distribution = Distribution::default();
        for value in values {
            distribution.add(value, 1.0);
        }
        distribution
    }

    #[test]
    fn quantiles_of_small_whole_numbers_are_exact_beside_huge_and_tiny_ones() {
        let whole = (-48..=49).map(f64::from);
        let distribution = of(whole.chain([1e300, -1e-300]));
        assert_eq!(distribution.quantile(0.49), Some(-1e-300));
        assert_eq!(distribution.quantile(0.5), Some(0.0));
        assert_eq!(distribution.quantile(0.99), Some(49.0));
        assert_eq!(of([]).quantile(0.5), None);
    }

    #[test]
    fn samples_over_twenty_decades_take_bounded_room_and_lose_little_accuracy() {
        let value = |step: i32| 10f64.powf(f64::from(step) / 5_000.0);
        let distribution = of((1..=100_000).map(value));
        assert!(distribution.buckets.len() <= MAX_BUCKETS);
        let median = distribution.quantile(0.5).unwrap();
        assert!((1.0..1.008).contains(&(median / value(50_000))), "{median}");
    }

    proptest! {
        #[test]
        fn a_quantile_is_at_most_a_thousandth_above_that_of_the_sorted_samples(
            mut values in prop::collection::vec(prop_oneof![-2.0..2.0, prop::num::f64::NORMAL], 1..500),
        ) {
            let distribution = of(values.clone());
            values.sort_by(f64::total_cmp);
            for percent in [50, 99] {
                let exact = values[(values.len() * percent).div_ceil(100) - 1];
                let excess = distribution.quantile(percent as f64 / 100.0).unwrap() - exact;
                prop_assert!((0.0..=exact.abs() / 1_000.0).contains(&excess));
            }
        }
    }
}
