//! Turns the scrapes of one Prometheus metric on one node into readings. Counters and histograms
//! count up from their program's start, so their readings are the differences between scrapes.

use std::collections::{BTreeMap, HashMap, HashSet};

use hoplab_proto::Instant;

use super::exposition::{Exposed, Kind, Sample};
use super::totals::Reading;
use crate::topology::START_TIME;

/// The label with the upper bound of a histogram's bucket.
const BOUND: &str = "le";
/// The number of remembered series above which those that are no longer served are forgotten.
const MAX_SERIES: usize = 10_000;

type Labels = BTreeMap<String, String>;

/// The starts of the apps that may serve a metric on one node.
pub struct Starts {
    /// When any of them last started.
    pub latest: Option<Instant>,
    /// The earliest of their latest starts. The server has started since, whichever app it is.
    pub of_all: Option<Instant>,
}

/// What is remembered of one metric on one node.
#[derive(Default)]
pub struct ScrapeState {
    /// The latest value of each series, by its name's suffix and its labels.
    series: HashMap<(&'static str, Labels), f64>,
    /// When the endpoint last answered.
    answered_at: Option<Instant>,
    /// The server's [`START_TIME`] in that answer.
    start_time: Option<f64>,
    /// Whether the port has been found closed since that answer.
    was_closed: bool,
}

impl ScrapeState {
    /// Notes a scrape that has failed, and returns whether the endpoint has ever answered.
    pub fn fail(&mut self, is_refused: bool) -> bool {
        self.was_closed |= is_refused;
        self.answered_at.is_some()
    }

    /// Notes an answer that came at `at`, and forgets the counters if their program has restarted.
    /// Their values alone would not show that, because they may have got as far again by now.
    pub fn begin_answer(&mut self, at: Instant, text: &str, starts: Starts) {
        let start_time = Exposed::find(text, START_TIME, &Labels::new()).samples.pop();
        let start_time = start_time.map(|sample| sample.value);
        let has_restarted = match (self.start_time, start_time) {
            (Some(before), Some(now)) => before != now,
            _ => {
                let has_started = starts.latest > self.answered_at && starts.latest <= Some(at);
                has_started && (starts.of_all > self.answered_at || self.was_closed)
            }
        };
        if has_restarted {
            self.series.clear();
        }
        self.start_time = start_time;
        self.answered_at = Some(at);
        self.was_closed = false;
    }

    /// Gives `sink` the readings of the metric's samples in an answer.
    pub fn read(&mut self, kind: Kind, mut samples: Vec<Sample>, mut sink: impl FnMut(Reading)) {
        match kind {
            _ if samples.is_empty() => {}
            Kind::Gauge | Kind::Summary => {
                for sample in samples {
                    sink(Reading::Value(sample.value));
                }
            }
            Kind::Counter => {
                self.subtract_previous(&mut samples);
                sink(Reading::Increase(samples.iter().map(|sample| sample.value).sum()));
            }
            Kind::Histogram => {
                self.subtract_previous(&mut samples);
                read_histogram(&samples, sink);
            }
        }
    }

    /// Replaces each sample's value by its increase since the previous answer. A new series counts
    /// from zero.
    fn subtract_previous(&mut self, samples: &mut [Sample]) {
        let key = |sample: &Sample| (sample.suffix, sample.labels.clone());
        let current = samples.iter().map(|sample| (key(sample), sample.value));
        let current: HashMap<_, _> = current.collect();
        // A counter that falls has been reset, and so has the rest of a histogram with it. A
        // histogram's sum does not tell, because it falls with each negative observation.
        let fallen = current.iter().filter(|&(key, value)| {
            key.0 != "_sum" && self.series.get(key).is_some_and(|before| value < before)
        });
        let reset: HashSet<_> = fallen.map(|((_, labels), _)| without_bound(labels)).collect();
        if !reset.is_empty() {
            self.series.retain(|(_, labels), _| !reset.contains(&without_bound(labels)));
        }
        for sample in samples {
            sample.value -= self.series.get(&key(sample)).unwrap_or(&0.0);
        }
        if self.series.len() > MAX_SERIES {
            self.series = current;
        } else {
            self.series.extend(current);
        }
    }
}

/// The labels that all series of one histogram have in common.
fn without_bound(labels: &Labels) -> Labels {
    let mut labels = labels.clone();
    labels.remove(BOUND);
    labels
}

/// Gives `sink` the observations that the increases of a histogram's series stand for. Their number
/// and sum are exact, and each counts as the highest value that its bucket allows.
fn read_histogram(increases: &[Sample], mut sink: impl FnMut(Reading)) {
    // Each combination of the other labels is a histogram of its own.
    let mut histograms = BTreeMap::<Labels, (Vec<[f64; 2]>, Option<f64>)>::new();
    for sample in increases {
        let bound = sample.labels.get(BOUND).and_then(|text| text.parse::<f64>().ok());
        let (buckets, sum) = histograms.entry(without_bound(&sample.labels)).or_default();
        match bound {
            _ if sample.suffix == "_sum" => *sum = Some(sample.value),
            Some(bound) if !bound.is_nan() => buckets.push([bound, sample.value]),
            _ => sink(Reading::Malformed),
        }
    }
    for (mut buckets, sum) in histograms.into_values() {
        buckets.sort_by(|a, b| a[0].total_cmp(&b[0]));
        // The first bucket starts at zero, unless the bounds or the sum show negative values.
        let is_positive =
            buckets.first().is_some_and(|[bound, _]| *bound > 0.0) && sum >= Some(0.0);
        let mut unreported_sum = sum;
        let mut lower_bound = 0.0;
        let mut below = 0.0;
        for [bound, up_to] in buckets {
            let count = up_to - below;
            if count >= 1.0 {
                // No observation exceeds the sum of all, which also bounds the last bucket.
                let value = match sum {
                    Some(sum) if is_positive => bound.min(sum.max(lower_bound)),
                    _ if bound.is_finite() => bound,
                    _ => sum.unwrap_or(lower_bound).max(lower_bound),
                };
                let sum = unreported_sum.unwrap_or(value * count);
                unreported_sum = unreported_sum.and(Some(0.0));
                sink(Reading::Many { value, count, sum });
            }
            below = up_to.max(below);
            lower_bound = bound;
        }
    }
}
