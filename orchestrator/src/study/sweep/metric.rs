//! Metrics: the numbers that a study takes from each run's summary.

use indexmap::IndexMap;
use serde::Deserialize;
use serde_json::Value;

use crate::topology::yaml::matches;

/// An entry under a study's `metrics`. It has exactly one of `figure`, `sum` and `mean`. In the
/// path of a `sum` or a `mean`, `*` matches any part of a key.
#[derive(Deserialize, Default)]
#[serde(deny_unknown_fields)]
pub struct Metric {
    pub figure: Option<String>,
    pub sum: Option<String>,
    pub mean: Option<String>,
    pub scale: Option<f64>,
    /// The metric's name on a plot's y axis.
    pub label: Option<String>,
}

/// Returns every value in `summary` whose dotted path matches `pattern`.
pub fn select<'a>(summary: &'a Value, pattern: &str) -> Vec<&'a Value> {
    pattern.split('.').fold(vec![summary], |values, part| {
        let entries = values.into_iter().filter_map(Value::as_object).flatten();
        entries.filter(|(key, _)| matches(part, key)).map(|(_, value)| value).collect()
    })
}

impl Metric {
    pub fn patterns(&self) -> impl Iterator<Item = &String> {
        [&self.figure, &self.sum, &self.mean].into_iter().flatten()
    }

    /// The metric's value for one run, or `None` if the summary has no number at the metric's path.
    pub fn read(&self, summary: &Value) -> Option<f64> {
        let numbers: Vec<_> = select(summary, self.patterns().next()?)
            .into_iter()
            .filter_map(Value::as_f64)
            .collect();
        let count = if self.mean.is_some() { numbers.len() as f64 } else { 1.0 };
        (!numbers.is_empty())
            .then(|| numbers.iter().sum::<f64>() / count * self.scale.unwrap_or(1.0))
    }

    /// Adds the metrics for a study that lists none: the main figures of each flow, network and
    /// application's metric in `summary`. Each metric is named after its path.
    pub fn defaults(summary: &Value, metrics: &mut IndexMap<String, Self>) {
        let names = |section: &str| -> Vec<_> {
            summary[section]
                .as_object()
                .into_iter()
                .flatten()
                .map(|(name, _)| format!("{section}.{name}"))
                .collect()
        };
        let flow = ["pdr", "goodput_bps", "latency_ms.p50", "latency_ms.p99"];
        let network =
            ["l3_control_bps.total", "l3_control_load", "tx_per_data_packet", "airtime_used"];
        for (owners, figures) in [
            (vec!["traffic".into()], flow),
            (names("flows"), flow),
            (names("networks"), network),
            (names("metrics"), ["sum", "mean", "p50", "p99"]),
        ] {
            for path in
                owners.iter().flat_map(|owner| figures.map(|figure| format!("{owner}.{figure}")))
            {
                metrics
                    .entry(path.clone())
                    .or_insert(Self { figure: Some(path), ..Self::default() });
            }
        }
    }
}
