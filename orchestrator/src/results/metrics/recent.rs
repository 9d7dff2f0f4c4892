//! The metrics of the last few minutes of a run, second by second, for the live view's plots.

use std::collections::BTreeMap;

use serde::Serialize;

use super::{MetricEvent, Reading};
use crate::results::recent::SECONDS_KEPT;

/// The samples of one metric in one second of model time.
#[derive(Serialize, Clone, Copy, Default)]
pub struct MetricSecond {
    time_s: u64,
    count: f64,
    sum: f64,
}

/// The seconds in which a metric had samples, by the second and the metric's index.
#[derive(Default)]
pub struct RecentMetrics(BTreeMap<(u64, usize), MetricSecond>);

impl RecentMetrics {
    pub fn record(&mut self, event: &MetricEvent) {
        let (count, sum) = match event.reading {
            Reading::Value(value) | Reading::Increase(value) => (1.0, value),
            Reading::Many { count, sum, .. } => (count, sum),
            _ => return,
        };
        if sum.is_finite() {
            let time_s = event.at.as_secs();
            let empty = MetricSecond { time_s, ..MetricSecond::default() };
            let second = self.0.entry((time_s, event.metric)).or_insert(empty);
            second.count += count;
            second.sum += sum;
        }
    }

    /// Forgets the seconds that are too old at the start of `second`.
    pub fn advance(&mut self, second: u64) {
        self.0 = self.0.split_off(&(second.saturating_sub(SECONDS_KEPT), 0));
    }

    /// The seconds of the metric with this index in `plan.metrics`, oldest first.
    pub fn of(&self, metric: usize) -> Vec<MetricSecond> {
        self.0.iter().filter(|(key, _)| key.1 == metric).map(|(_, second)| *second).collect()
    }
}
