//! Finds one metric in a text of Prometheus's exposition format.

use std::collections::BTreeMap;

use prometheus_parse::{Scrape, Value};

use crate::topology::family_of;

/// What a metric's numbers mean.
#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Counter,
    Gauge,
    Histogram,
    Summary,
}

/// One line with a number.
pub struct Sample {
    /// What the line's name has after the metric's name, such as `_bucket`.
    pub suffix: &'static str,
    pub labels: BTreeMap<String, String>,
    /// The number, which is finite.
    pub value: f64,
}

/// One metric's part of a scrape.
pub struct Exposed {
    pub kind: Kind,
    pub samples: Vec<Sample>,
    /// The number of the metric's lines that could not be read, or had no finite number.
    pub malformed: usize,
}

impl Exposed {
    /// Finds the samples of the metric `name` that have all of `labels`.
    pub fn find(text: &str, name: &str, labels: &BTreeMap<String, String>) -> Self {
        let kind = kind_of(text, name);
        let suffixes: &[&str] = if kind == Kind::Histogram { &["_bucket", "_sum"] } else { &[""] };
        let mut exposed = Self { kind, samples: Vec::new(), malformed: 0 };
        for line in text.lines().map(str::trim) {
            let own_name = line.split(['{', ' ', '\t']).next().unwrap_or_default();
            let suffix = own_name.strip_prefix(name);
            let Some(suffix) = suffixes.iter().find(|&&wanted| Some(wanted) == suffix) else {
                continue;
            };
            let Some(sample) = parse(line, suffix) else {
                exposed.malformed += 1;
                continue;
            };
            // In Prometheus, a label that is missing has the empty value.
            let own = |key| sample.labels.get(key).map_or("", String::as_str);
            if !labels.iter().all(|(key, value)| own(key) == value) {
                continue;
            }
            if sample.value.is_finite() {
                exposed.samples.push(sample);
            } else {
                exposed.malformed += 1;
            }
        }
        exposed
    }
}

/// Reads one line by itself, because the parser skips a malformed line without saying so.
fn parse(line: &str, suffix: &'static str) -> Option<Sample> {
    let lines = std::iter::once(Ok(line.to_owned()));
    let sample = Scrape::parse_at(lines, jiff::Timestamp::UNIX_EPOCH).ok()?.samples.pop()?;
    let Value::Untyped(value) = sample.value else { return None };
    let labels = sample.labels.iter().map(|(key, value)| (key.clone(), value.clone()));
    Some(Sample { suffix, labels: labels.collect(), value })
}

fn kind_of(text: &str, name: &str) -> Kind {
    let declared = |name: &str| {
        let comments = text.lines().filter_map(|line| line.trim().strip_prefix('#'));
        comments.map(|comment| Vec::from_iter(comment.split_whitespace())).find_map(|words| {
            match words[..] {
                ["TYPE", own, kind] if own == name => Some(kind),
                _ => None,
            }
        })
    };
    match declared(name) {
        Some("counter") => Kind::Counter,
        Some("gauge") => Kind::Gauge,
        Some("histogram") => Kind::Histogram,
        Some("summary") => Kind::Summary,
        // OpenMetrics declares a counter by its name without this suffix.
        _ if name.ends_with("_total") => Kind::Counter,
        _ if matches!(declared(family_of(name)), Some("histogram" | "summary")) => Kind::Counter,
        _ => Kind::Gauge,
    }
}
