//! Finds the periods in which apps were unhealthy, in the lines of `events.jsonl`.

use std::collections::BTreeMap;
use std::ops::Range;

use serde_json::Value;

/// The periods of ill health that have begun and not ended, each with its start and its text, by
/// the app's node and name.
#[derive(Default)]
pub struct HealthPeriods(BTreeMap<[String; 2], (f64, String)>);

impl HealthPeriods {
    /// Takes an `app_health` line. Returns the period that it ends, in seconds, and a description.
    pub fn add(&mut self, line: &Value) -> Option<(Range<f64>, String)> {
        let at = line["time_s"].as_f64()?;
        let [node, app, reason] =
            ["node", "app", "reason"].map(|key| line[key].as_str().unwrap_or_default());
        let key = [node, app].map(String::from);
        let ended = match line["health"] == "unhealthy" {
            true => self.0.insert(key, (at, format!("{app} on {node} was unhealthy: {reason}"))),
            false => self.0.remove(&key),
        };
        ended.map(|(from_s, text)| (from_s..at, text))
    }

    /// Returns the periods that lasted until the end of the run.
    pub fn finish(self, end_s: f64) -> impl Iterator<Item = (Range<f64>, String)> {
        self.0.into_values().map(move |(from_s, text)| (from_s..end_s, text))
    }
}
