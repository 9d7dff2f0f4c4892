//! A number that a study takes from each run's summary.

use indexmap::IndexMap;
use serde::Deserialize;
use serde_json::Value;

use crate::topology::yaml::matches;

/// Exactly one of `figure`, `sum` and `mean`. A `*` in the last two matches any part of a key.
#[derive(Deserialize, Default)]
#[serde(deny_unknown_fields)]
pub struct Metric {
    pub figure: Option<String>,
    pub sum: Option<String>,
    pub mean: Option<String>,
    pub scale: Option<f64>,
    /// For a plot's axis.
    pub label: Option<String>,
}

/// All that a dotted pattern matches.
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

    /// `None` if the run has no such figure, or it is null.
    pub fn read(&self, summary: &Value) -> Option<f64> {
        let numbers: Vec<_> = select(summary, self.patterns().next()?)
            .into_iter()
            .filter_map(Value::as_f64)
            .collect();
        let count = if self.mean.is_some() { numbers.len() as f64 } else { 1.0 };
        (!numbers.is_empty())
            .then(|| numbers.iter().sum::<f64>() / count * self.scale.unwrap_or(1.0))
    }

    /// What a study without `metrics` gets: the main figures of each flow and network, by path.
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
        for (owners, figures) in
            [(vec!["traffic".into()], flow), (names("flows"), flow), (names("networks"), network)]
        {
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
