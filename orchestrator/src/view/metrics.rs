//! The rows and remarks on the applications' own metrics, for the terminal and the pages.

use crate::common::format::count;
use crate::results::{AppMetric, Summary, expect};

/// Formats a number of any size to about four significant digits, or a dash if there is none.
pub fn number(value: Option<f64>) -> String {
    let Some(value) = value else { return "-".into() };
    if value != 0.0 && !(1e-4..1e12).contains(&value.abs()) {
        return format!("{value:.3e}");
    }
    let decimals = (3.0 - value.abs().log10().floor()).clamp(0.0, 7.0) as usize;
    let text = format!("{value:.decimals$}");
    if decimals == 0 { text } else { text.trim_end_matches('0').trim_end_matches('.').into() }
}

/// A row for each metric: its name, and then its figures in the order of [`AppMetric::KEYS`].
pub fn rows(summary: &Summary) -> impl Iterator<Item = [String; 9]> {
    summary.metrics.iter().map(|(name, metric)| {
        let [count, sum, min, mean, p50, p99, max, last] = metric.figures().map(number);
        [name.clone(), count, sum, min, mean, p50, p99, max, last]
    })
}

/// Says that a metric has no samples, and why, if that is so.
fn absence(metric: &AppMetric) -> Option<String> {
    let reason = metric.note.as_ref().map_or(String::new(), |note| format!(": {note}"));
    (metric.count == 0).then(|| format!("never arrived{reason}"))
}

/// Says why the figure at a dotted path meets no bound, if it is of a metric without samples.
pub fn absence_at(summary: &Summary, path: &str) -> Option<String> {
    absence(summary.metrics.get(expect::metric_of(path)?)?)
}

/// A sentence, without its full stop, on each metric of which hoplab has not seen everything.
pub fn caveats(summary: &Summary) -> impl Iterator<Item = String> {
    summary.metrics.iter().filter_map(|(name, metric)| {
        let troubles = [
            (metric.malformed, "malformed line", ""),
            (metric.dropped, "datagram", " too many to keep"),
            (metric.failed_scrapes, "failed scrape", ""),
        ];
        let troubles = troubles.into_iter().filter(|&(number, ..)| number > 0);
        let troubles = troubles.map(|(number, noun, rest)| count(number as usize, noun) + rest);
        let troubles = Vec::from_iter(troubles).join(", ");
        let had = (!troubles.is_empty()).then(|| format!("had {troubles}"));
        let silence = metric.note.as_ref().map(|note| format!("is incomplete: {note}"));
        let parts = Vec::from_iter(had.into_iter().chain(absence(metric).or(silence)));
        (!parts.is_empty()).then(|| format!("the metric `{name}` {}", parts.join(", and ")))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_of_any_size_are_short_and_keep_their_leading_digits() {
        let values = [0.0, 100.0, -2.5, 1_234_567.0, 0.001_234_56, 3e-9, 1e300];
        let texts = ["0", "100", "-2.5", "1234567", "0.001235", "3.000e-9", "1.000e300"];
        assert_eq!(values.map(|value| number(Some(value))), texts);
    }
}
