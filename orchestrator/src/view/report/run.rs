//! Reads what a report needs from a run directory. The directory may come from an earlier release,
//! a run in progress, or a run that crashed. The memory used is bounded, however long the run.

use std::path::{Path, PathBuf};

use hdrhistogram::Histogram;
use indexmap::IndexMap;
use serde_json::Value;

use super::load::LoadTable;
use super::replay::{Replay, Source};
use super::series::Curves;
use super::timeline::Timeline;
use crate::error::InputError;
use crate::results::{CONVERSATIONS, Status, Summary, delivery, events, intervals, read_table};

/// The most map replays on a page. Each replay adds a few hundred kilobytes.
const MAX_REPLAYS: usize = 4;
const MAX_EVENTS: usize = 200;
/// The events that start a fault, and so are marked in plots over time.
const FAULTS: [&str; 6] = ["fault", "cut", "pathloss", "node_down", "agent_died", "agent_frozen"];

/// Says whether an orchestrator on this host is still writing to a run directory.
pub type HasLiveLab = fn(&Path) -> bool;

/// The columns of `conversations.csv` that say who talks to whom.
#[derive(serde::Deserialize)]
pub struct Talk {
    pub from: String,
    pub to: String,
    pub sent: u64,
    pub expected: u64,
    pub received: u64,
}

pub struct Run {
    /// The name that distinguishes this run from the other runs on the page.
    pub label: String,
    pub summary: Summary,
    /// Whether the orchestrator died before it could record how the run ended.
    pub was_killed: bool,
    pub delivery: Vec<delivery::Row>,
    pub app_delivery: Vec<delivery::Row>,
    /// Each flow's latencies, in nanoseconds.
    pub latency: IndexMap<String, Histogram<u64>>,
    /// The latencies of each part of the applications' traffic, in nanoseconds.
    pub app_latency: IndexMap<String, Histogram<u64>>,
    pub talks: Vec<Talk>,
    /// The radios and the links.
    pub load: [LoadTable; 2],
    /// The times at which the first [`MAX_EVENTS`] faults began, in seconds.
    pub faults: Vec<f64>,
    /// For each interval: its start in seconds, and the p99 and maximum lateness in milliseconds.
    pub lateness: Vec<[f64; 3]>,
    pub curves: Curves,
    pub timeline: Timeline,
    /// The first [`MAX_EVENTS`] events.
    pub first_events: Vec<Value>,
    /// The number of all events.
    pub event_count: usize,
    /// The replay for the map, or the reason why there is no replay.
    pub replay: Result<Replay, String>,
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
        replay_source: Source,
        has_live_lab: HasLiveLab,
    ) -> Result<Vec<Self>, InputError> {
        let runs = directories.iter().zip(labels(directories)).enumerate();
        runs.map(|(number, (directory, label))| {
            let replay_source = (number < MAX_REPLAYS).then_some(replay_source);
            Self::read(directory, label, replay_source, has_live_lab)
        })
        .collect()
    }

    fn read(
        directory: &Path,
        label: String,
        replay_source: Option<Source>,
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
        let mut latency = IndexMap::<String, Histogram<u64>>::new();
        let mut app_latency = IndexMap::new();
        for (_, tag, part) in intervals::read(&directory.join(intervals::LATENCY)) {
            if let Some(tag) = tag {
                let sum = match tag.strip_prefix(intervals::APP_TAG_PREFIX) {
                    Some(measure) => app_latency.entry(measure.into()),
                    None => latency.entry(tag),
                };
                let sum = sum.or_insert_with(|| Histogram::new_from(&part));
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
        let timeline = Timeline::read(directory, summary.duration_s);
        let replay = match replay_source {
            Some(source) => Replay::load(directory, source, &summary, &timeline)
                .map_err(|error| error.to_string()),
            None => Err(format!("a report has replays of only its first {MAX_REPLAYS} runs")),
        };
        Ok(Self {
            label,
            timeline,
            was_killed: summary.status == Status::Running
                && summary.host.speed.is_some()
                && !is_alive(),
            delivery: read_table(&directory.join(delivery::FLOWS)).collect(),
            app_delivery: read_table(&directory.join(delivery::APPS)).collect(),
            latency,
            app_latency,
            talks: read_table(&directory.join(CONVERSATIONS)).collect(),
            load: LoadTable::read_both(directory),
            faults: (notable().filter(|line| FAULTS.iter().any(|&fault| line["event"] == fault)))
                .filter_map(|line| line["time_s"].as_f64())
                .take(MAX_EVENTS)
                .collect(),
            curves: Curves::read(directory, summary.duration_s).unwrap_or_default(),
            lateness: lateness
                .map(|(start, _, late)| {
                    [start, late.value_at_quantile(0.99) as f64 / 1e6, late.max() as f64 / 1e6]
                })
                .collect(),
            first_events: notable().take(MAX_EVENTS).collect(),
            event_count: notable().count(),
            replay,
            summary,
        })
    }
}
