//! Adds up a metric's readings over some period, and turns them into its figures.

use std::collections::BTreeSet;

use hoplab_proto::NodeId;
use serde::{Deserialize, Serialize};

use super::distribution::Distribution;

/// One thing that a source has found out about a metric.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Reading {
    /// A measurement, or the value of a gauge.
    Value(f64),
    /// The increase of a counter.
    Increase(f64),
    /// `count` measurements of about `value`, which add `sum` to the metric's sum.
    Many {
        value: f64,
        count: f64,
        sum: f64,
    },
    /// A line that could not be read.
    Malformed,
    /// This many datagrams or samples that hoplab had no room for.
    Dropped(u64),
    FailedScrape,
}

/// The figures of one entry under the topology's `metrics`, which the applications themselves
/// report. They are in the applications' own unit, and over all nodes together.
#[derive(Serialize, Deserialize, Clone, Default, Debug)]
#[non_exhaustive]
pub struct AppMetric {
    /// The number of samples. While it is zero, none of the metric's figures meets any bound.
    pub count: u64,
    /// The sum of the samples, which for a counter is its total. `None` if it has overflowed.
    pub sum: Option<f64>,
    /// The lowest sample.
    pub min: Option<f64>,
    /// The arithmetic mean.
    pub mean: Option<f64>,
    /// The median, or a sample up to 0.1% above it.
    pub p50: Option<f64>,
    /// The 99th percentile, or a sample up to 0.1% above it.
    pub p99: Option<f64>,
    /// The highest sample.
    pub max: Option<f64>,
    /// The sample that arrived last.
    pub last: Option<f64>,
    /// The number of nodes from which samples came.
    pub nodes: u64,
    /// The number of lines that could not be read, or whose value was no finite number.
    pub malformed: u64,
    /// The number of datagrams and samples that hoplab had no room for. The other figures may lack
    /// these.
    pub dropped: u64,
    /// The number of scrapes that failed, at an endpoint that had answered before.
    pub failed_scrapes: u64,
    /// Whether the samples are the increases of a counter, so that `sum` is what matters.
    pub is_counter: bool,
    /// Why no samples came, or which of the metric's nodes sent none, in words for people.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub note: Option<String>,
}

impl AppMetric {
    /// The keys of the figures that describe the samples, in the order of [`Self::figures`].
    pub(crate) const KEYS: [&str; 8] = ["count", "sum", "min", "mean", "p50", "p99", "max", "last"];

    pub(crate) fn figures(&self) -> [Option<f64>; 8] {
        let Self { count, sum, min, mean, p50, p99, max, last, .. } = *self;
        [Some(count as f64), sum, min, mean, p50, p99, max, last]
    }
}

/// The readings of one metric over a run, a window or a second.
#[derive(Clone, Default)]
pub struct MetricTotals {
    /// The figures that need no further arithmetic.
    figures: AppMetric,
    /// The number of samples, which sample rates can make a fraction.
    count: f64,
    sum: f64,
    distribution: Distribution,
    pub nodes: BTreeSet<NodeId>,
}

impl MetricTotals {
    pub fn record(&mut self, node: NodeId, reading: Reading) {
        match reading {
            Reading::Value(value) => self.add_samples(node, value, 1.0, value),
            Reading::Increase(value) => {
                self.figures.is_counter = true;
                self.add_samples(node, value, 1.0, value);
            }
            Reading::Many { value, count, sum } => self.add_samples(node, value, count, sum),
            Reading::Malformed => self.figures.malformed += 1,
            Reading::Dropped(count) => {
                self.figures.dropped = self.figures.dropped.saturating_add(count)
            }
            Reading::FailedScrape => self.figures.failed_scrapes += 1,
        }
    }

    fn add_samples(&mut self, node: NodeId, value: f64, count: f64, sum: f64) {
        // A finite number can overflow when it is scaled by its rate, or added to a gauge.
        if ![value, count, sum].into_iter().all(f64::is_finite) {
            self.figures.malformed += 1;
            return;
        }
        self.count += count;
        self.sum += sum;
        self.distribution.add(value, count);
        self.nodes.insert(node);
        let AppMetric { min, max, last, .. } = &mut self.figures;
        *min = Some(min.map_or(value, |min| min.min(value)));
        *max = Some(max.map_or(value, |max| max.max(value)));
        *last = Some(value);
    }

    pub fn figures(&self) -> AppMetric {
        let finite = |number: f64| number.is_finite().then_some(number);
        AppMetric {
            count: self.count.round() as u64,
            sum: finite(self.sum),
            mean: finite(self.sum / self.count),
            p50: self.distribution.quantile(0.5),
            p99: self.distribution.quantile(0.99),
            nodes: self.nodes.len() as u64,
            ..self.figures.clone()
        }
    }
}
