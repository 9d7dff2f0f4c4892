//! The curves of the applications' own metrics over time, for the report.

use std::collections::BTreeMap;
use std::path::Path;

use indexmap::IndexMap;

use super::series;
use crate::view::chart::Point;

/// The most points in a curve.
const POINTS: f64 = 120.0;
/// The largest magnitude that is plotted as it is. The length of an axis must not overflow.
const MAX_PLOTTED: f64 = 1e300;

/// The samples in one interval of model time.
struct Bin {
    count: f64,
    sum: f64,
    max: f64,
}

/// One metric over the time of a run.
pub struct MetricCurve {
    /// Whether the samples are a counter's increases. Only a summary tells.
    pub is_counter: bool,
    /// The length of an interval, in whole seconds.
    width_s: u64,
    /// The intervals that have samples, by their starts in seconds.
    bins: BTreeMap<u64, Bin>,
}

/// Reads each metric's curve from `series.csv`.
pub fn read(directory: &Path, duration_s: f64) -> IndexMap<String, MetricCurve> {
    let Some(mut reader) = series::open(directory) else { return IndexMap::new() };
    let header = reader.headers().cloned().unwrap_or_default();
    let names = header.iter().filter_map(|it| it.strip_prefix("metrics.")?.strip_suffix(".count"));
    // A name becomes part of a file's name, and the series may not be hoplab's own.
    let names = names.filter(|name| name.chars().all(|c| c.is_alphanumeric() || "-_".contains(c)));
    let width_s = ((duration_s / POINTS).ceil() as u64).max(1);
    let mut curves = IndexMap::new();
    let mut columns = Vec::new();
    for name in names {
        let column = |key| header.iter().position(|it| it == format!("metrics.{name}.{key}"));
        let curve = MetricCurve { is_counter: false, width_s, bins: BTreeMap::new() };
        if curves.insert(name.to_owned(), curve).is_none() {
            columns.push(["count", "sum", "max"].map(column));
        }
    }
    if curves.is_empty() {
        return curves;
    }
    for row in reader.into_records().flatten() {
        let Ok(time_s) = row[0].parse::<u64>() else { continue };
        for (curve, columns) in curves.values_mut().zip(&columns) {
            let cells = columns.map(|column| row.get(column?)?.parse::<f64>().ok());
            let [Some(count), Some(sum), Some(max)] = cells else { continue };
            if time_s as f64 <= duration_s {
                let empty = Bin { count: 0.0, sum: 0.0, max };
                let bin = curve.bins.entry(time_s - time_s % width_s).or_insert(empty);
                bin.count += count;
                bin.sum += sum;
                bin.max = bin.max.max(max);
            }
        }
    }
    curves
}

impl MetricCurve {
    /// A point in the middle of the interval from `start_s`. `unit_s` is the unit of time.
    fn point(&self, start_s: u64, unit_s: f64, value: f64) -> Point {
        let middle_s = start_s as f64 + self.width_s as f64 / 2.0;
        // Unlike `clamp`, these also replace the NaN of a sum that has overflowed both ways.
        Point::new(middle_s / unit_s, MAX_PLOTTED.min(value.max(-MAX_PLOTTED)))
    }

    /// A point for each interval that has samples.
    fn points(&self, unit_s: f64, value: fn(&Bin) -> f64) -> Vec<Point> {
        self.bins.iter().map(|(&start_s, bin)| self.point(start_s, unit_s, value(bin))).collect()
    }

    /// The highest sample of each interval.
    pub fn maxima(&self, unit_s: f64) -> Vec<Point> {
        self.points(unit_s, |bin| bin.max)
    }

    /// A counter's total so far, or else the mean of each interval.
    pub fn main_points(&self, unit_s: f64) -> Vec<Point> {
        if !self.is_counter {
            return self.points(unit_s, |bin| bin.sum / bin.count);
        }
        // Intervals without samples get points too, so that a rare increase is drawn as a step.
        let last_s = self.bins.keys().next_back();
        let starts = last_s.into_iter().flat_map(|&last| (0..=last).step_by(self.width_s as usize));
        let mut points = Vec::new();
        let mut total = 0.0;
        for start_s in starts {
            total += self.bins.get(&start_s).map_or(0.0, |bin| bin.sum);
            points.push(self.point(start_s, unit_s, total));
        }
        points
    }

    /// The time between two points, in seconds, above which the metric has fallen silent.
    pub fn longest_usual_gap_s(&self) -> f64 {
        let starts = || self.bins.keys();
        let mut gaps = Vec::from_iter(starts().zip(starts().skip(1)).map(|(a, b)| b - a));
        gaps.sort_unstable();
        2.5 * gaps.get(gaps.len() / 2).copied().unwrap_or(self.width_s) as f64
    }
}
