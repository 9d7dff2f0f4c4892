//! The distribution of latency or lateness over a whole run, kept in an HDR histogram.

use hdrhistogram::Histogram;
use serde::{Deserialize, Serialize};

/// A histogram of durations. Its size grows with the logarithm of the longest duration, and not
/// with the number of samples.
#[derive(Clone)]
pub struct LatencyHistogram {
    /// The samples in microseconds, to three significant digits.
    histogram: Histogram<u64>,
    /// The exact minimum, maximum and sum of the samples, in nanoseconds.
    min: u64,
    max: u64,
    sum: u128,
}

/// Statistics of a set of durations, in milliseconds. Every field is `None` if there were no
/// samples.
#[derive(Serialize, Deserialize, Clone, Copy, Default, Debug)]
#[non_exhaustive]
pub struct Quantiles {
    /// The shortest duration, exactly.
    pub min: Option<f64>,
    /// The arithmetic mean.
    pub mean: Option<f64>,
    /// The median, to three significant digits.
    pub p50: Option<f64>,
    /// The 99th percentile, to three significant digits.
    pub p99: Option<f64>,
    /// The longest duration, exactly.
    pub max: Option<f64>,
}

impl Default for LatencyHistogram {
    fn default() -> Self {
        Self {
            histogram: Histogram::new(3).expect("three digits are possible"),
            min: u64::MAX,
            max: 0,
            sum: 0,
        }
    }
}

impl LatencyHistogram {
    pub fn record(&mut self, nanos: u64) {
        self.sum += u128::from(nanos);
        self.histogram.record(nanos / 1_000).expect("the histogram grows as needed");
        self.min = self.min.min(nanos);
        self.max = self.max.max(nanos);
    }

    /// Adds all the samples of `other` to this histogram.
    pub fn add(&mut self, other: &Self) {
        self.sum += other.sum;
        self.histogram.add(&other.histogram).expect("the histogram grows as needed");
        self.min = self.min.min(other.min);
        self.max = self.max.max(other.max);
    }

    pub fn count(&self) -> u64 {
        self.histogram.len()
    }

    /// The number of samples that are at most `nanos`, compared to three significant digits.
    pub fn count_up_to(&self, nanos: u64) -> u64 {
        self.histogram.count_between(0, nanos / 1_000)
    }

    /// The sum of all samples, in seconds.
    pub fn sum_s(&self) -> f64 {
        self.sum as f64 / 1e9
    }

    pub fn quantiles(&self) -> Quantiles {
        if self.count() == 0 {
            return Quantiles::default();
        }
        let millis = |nanos: u64| Some(nanos.clamp(self.min, self.max) as f64 / 1e6);
        let at =
            |quantile| millis(self.histogram.value_at_quantile(quantile).saturating_mul(1_000));
        Quantiles {
            min: millis(self.min),
            mean: Some(self.sum as f64 / self.count() as f64 / 1e6),
            p50: at(0.5),
            p99: at(0.99),
            max: millis(self.max),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quantiles_are_right_to_three_digits_and_extremes_exact() {
        let mut histogram = LatencyHistogram::default();
        for millis in 1..=1000 {
            histogram.record(millis * 1_000_000 + 1);
        }
        let Quantiles { min, mean, p50, p99, max } = histogram.quantiles();
        assert_eq!(mean, Some(500.500_001));
        assert_eq!((min, max), (Some(1.000_001), Some(1_000.000_001)));
        assert!((p50.unwrap() - 500.0).abs() < 0.5 && (p99.unwrap() - 990.0).abs() < 1.0);
    }
}
