//! Reads what a report needs from a run directory. The directory may come from an earlier release, a
//! run in progress, or a run that crashed. The memory used is bounded, however long the run.

use std::path::{Path, PathBuf};

use hdrhistogram::Histogram;
use indexmap::IndexMap;
use serde_json::Value;

use super::replay::{self, Replay};
use crate::error::InputError;
use crate::results::{Status, Summary, delivery, events, intervals};

/// The most map replays on a page. Each replay adds a few hundred kilobytes.
const MAX_REPLAYS: usize = 4;
const MAX_EVENTS: usize = 200;

/// Says whether an orchestrator on this host is still writing to a run directory.
pub type HasLiveLab = fn(&Path) -> bool;

pub struct Run {
    /// The name that distinguishes this run from the other runs on the page.
    pub label: String,
    pub summary: Summary,
    /// Whether the orchestrator died before it could record how the run ended.
    pub was_killed: bool,
    pub delivery: Vec<delivery::Row>,
    /// Each flow's latencies, in nanoseconds.
    pub latency: IndexMap<String, Histogram<u64>>,
    /// For each interval: its start in seconds, and the p99 and maximum lateness in milliseconds.
    pub lateness: Vec<[f64; 3]>,
    /// Samples of the time in seconds and the memory of all processes in MiB.
    pub memory: Vec<[f64; 2]>,
    /// The first [`MAX_EVENTS`] events, and the total number of events.
    pub events: (Vec<Value>, usize),
    /// The replay for the map, or the reason why there is no replay.
    pub replay: Result<Replay, String>,
}

/// Reads about 120 samples of memory use from `series.csv`. A run in virtual time has no samples.
fn memory(directory: &Path, duration_s: f64) -> Option<Vec<[f64; 2]>> {
    let mut reader = csv::Reader::from_path(directory.join("series.csv")).ok()?;
    let column = reader.headers().ok()?.iter().position(|name| name == "host.pss_mib")?;
    let rows = reader.into_records().flatten();
    let mut samples = Vec::<[f64; 2]>::new();
    for sample in rows.filter_map(|row| Some([row[0].parse().ok()?, row[column].parse().ok()?])) {
        samples.extend(
            samples
                .last()
                .is_none_or(|last| sample[0] - last[0] >= duration_s / 120.0)
                .then_some(sample),
        );
    }
    // The first sample was taken before the children had reported their memory.
    Some(samples.into_iter().skip(1).collect())
}

/// Whether `summary.json` was written so recently that its lab is probably still running.
fn is_fresh(directory: &Path) -> bool {
    let modified = directory.join("summary.json").metadata().and_then(|file| file.modified());
    modified.is_ok_and(|time| time.elapsed().unwrap_or_default().as_secs() < 10)
}

/// A label for each directory: as many of its last path components as make the labels distinct.
fn labels(directories: &[PathBuf]) -> Vec<String> {
    let tail = |directory: &PathBuf, length: usize| {
        let parts = Vec::from_iter(directory.iter().map(|part| part.to_string_lossy()));
        parts[parts.len().saturating_sub(length)..].join("/")
    };
    let tails =
        |length| Vec::from_iter(directories.iter().map(|directory| tail(directory, length)));
    let are_distinct =
        |labels: &Vec<String>| std::collections::BTreeSet::from_iter(labels).len() == labels.len();
    let numbered =
        || tails(1).iter().zip(1..).map(|(label, number)| format!("{label} ({number})")).collect();
    (1..8).map(tails).find(are_distinct).unwrap_or_else(numbered)
}

impl Run {
    pub fn read_all(
        directories: &[PathBuf],
        has_live_lab: HasLiveLab,
    ) -> Result<Vec<Self>, InputError> {
        let runs = directories.iter().zip(labels(directories)).enumerate();
        runs.map(|(number, (directory, label))| {
            Self::read(directory, label, number < MAX_REPLAYS, has_live_lab)
        })
        .collect()
    }

    fn read(
        directory: &Path,
        label: String,
        has_replay: bool,
        has_live_lab: HasLiveLab,
    ) -> Result<Self, InputError> {
        if !directory.join("summary.json").exists() {
            let problem =
                InputError::new(format!("{} is not a run directory", directory.display()));
            return Err(problem.help(
                "a run directory has a summary.json, and a sweep's directory has a sweep.json",
            ));
        }
        let summary = Summary::read(directory)?;
        let is_alive = || {
            has_live_lab(directory)
                // An orchestrator in a container can be detected only by the files that it writes.
                || (["compose", "swarm"].contains(&&summary.host.runtime[..]) && is_fresh(directory))
        };
        let rows = csv::Reader::from_path(directory.join("delivery.csv")).into_iter();
        let mut latency = IndexMap::<_, Histogram<u64>>::new();
        for (_, flow, part) in intervals::read(&directory.join(intervals::LATENCY)) {
            if let Some(flow) = flow {
                let sum = latency.entry(flow).or_insert_with(|| Histogram::new_from(&part));
                sum.auto(true);
                sum.add(part).ok();
            }
        }
        let lateness = intervals::read(&directory.join(intervals::LATENESS))
            .filter(|(_, tag, _)| tag.is_none());
        let notable = || {
            events::read(directory)
                .filter(|line| !matches!(line["event"].as_str(), Some("start" | "end")))
        };
        Ok(Self {
            label,
            was_killed: summary.status == Status::Running
                && summary.host.speed.is_some()
                && !is_alive(),
            delivery: rows.flat_map(|reader| reader.into_deserialize().flatten()).collect(),
            latency,
            memory: memory(directory, summary.duration_s).unwrap_or_default(),
            lateness: lateness
                .map(|(start, _, late)| {
                    [start, late.value_at_quantile(0.99) as f64 / 1e6, late.max() as f64 / 1e6]
                })
                .collect(),
            events: (notable().take(MAX_EVENTS).collect(), notable().count()),
            replay: match has_replay {
                true => replay::load(directory, &summary),
                false => Err(format!("a report has replays of only its first {MAX_REPLAYS} runs")),
            },
            summary,
        })
    }
}
