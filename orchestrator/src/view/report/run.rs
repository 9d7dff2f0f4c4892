//! Reads what a report needs from a run directory. The directory may come from an earlier release,
//! a run in progress, or a run that crashed. The memory used is bounded, however long the run.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use hdrhistogram::Histogram;
use indexmap::IndexMap;
use serde::de::IgnoredAny;
use serde_json::Value;

use super::excerpts::Excerpts;
use super::load::LoadTable;
use super::metrics::{self, MetricCurve};
use super::replay::{Replay, Source};
use super::series::{self, Curves};
use super::timeline::Timeline;
use crate::common::format::count;
use crate::error::InputError;
use crate::results::{CONVERSATIONS, Status, Summary, delivery, events, intervals, read_table};
use crate::topology::recording::Discarded;

/// The most map replays on a page. Each replay adds a few hundred kilobytes.
const MAX_REPLAYS: usize = 4;
const MAX_EVENTS: usize = 200;
/// The events that start a fault, and so are marked in plots over time.
const FAULTS: [&str; 10] = [
    "fault",
    "cut",
    "pathloss",
    "node_down",
    "reboot",
    "app_kill",
    "app_stop",
    "app_pause",
    "agent_died",
    "agent_frozen",
];

/// Says whether an orchestrator on this host is still writing to a run directory.
pub type HasLiveLab = fn(&Path) -> bool;

/// Why a run has no summary, or `None` if it has one.
pub type Lack = Option<&'static str>;

/// The columns of `conversations.csv` that say who talks to whom.
#[derive(serde::Deserialize)]
pub struct Talk {
    pub from: String,
    pub to: String,
    pub sent: u64,
    pub expected: u64,
    pub received: u64,
}

/// What a report shows of one run. Without a summary, `S` is [`Lack`].
pub struct Run<S = Summary> {
    /// The name that distinguishes this run from the other runs on the page.
    pub label: String,
    pub summary: S,
    /// How far the run's files go, in seconds of model time.
    pub duration_s: f64,
    /// What rotation has discarded of the recording, if it was rotated.
    pub discarded: Option<Discarded>,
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
    /// The applications' own metrics over time, by their names.
    pub metrics: IndexMap<String, MetricCurve>,
    pub timeline: Timeline,
    pub excerpts: Excerpts,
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

/// Why the run in `directory` has no summary, if it has none. Fails if that is no run directory.
pub fn lack_of_summary(directory: &Path) -> Result<Lack, InputError> {
    let lack = match std::fs::read(directory.join("summary.json")) {
        Ok(bytes) if bytes.is_empty() => "is empty",
        Ok(bytes) if serde_json::from_slice::<IgnoredAny>(&bytes).is_err() => "is damaged",
        Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => {
            "is missing"
        }
        // Reading the summary tells of any other problem, such as a later format.
        _ => return Ok(None),
    };
    if [events::FILE, series::FILE].iter().any(|file| directory.join(file).exists()) {
        return Ok(Some(lack));
    }
    let problem = InputError::new(format!("{} is not a run directory", directory.display()));
    Err(problem.help(
        "a run directory has a summary.json or an events.jsonl, and a sweep's directory has a \
         sweep.json",
    ))
}

/// Reads each directory with `read`, which also gets the run's label and the source of its replay.
fn read_each<S>(
    directories: &[PathBuf],
    replay_source: Source,
    read: impl Fn(&Path, String, Option<Source>) -> Result<Run<S>, InputError>,
) -> Result<Vec<Run<S>>, InputError> {
    let runs = directories.iter().zip(labels(directories)).enumerate();
    runs.map(|(number, (directory, label))| {
        read(directory, label, (number < MAX_REPLAYS).then_some(replay_source))
    })
    .collect()
}

impl Run {
    pub fn read_all(
        directories: &[PathBuf],
        replay_source: Source,
        has_live_lab: HasLiveLab,
    ) -> Result<Vec<Self>, InputError> {
        read_each(directories, replay_source, |directory, label, replay_source| {
            let summary = Summary::read(directory)?;
            let is_alive = || {
                has_live_lab(directory)
                    // An orchestrator in a container can be detected only by the files that it
                    // writes.
                    || (["compose", "swarm"].contains(&&summary.host.runtime[..]) && is_fresh(directory))
            };
            let was_killed =
                summary.status == Status::Running && summary.host.speed.is_some() && !is_alive();
            let duration_s = summary.duration_s;
            let mut run = Self::read(directory, label, summary, duration_s, replay_source);
            run.was_killed = was_killed;
            for (name, curve) in &mut run.metrics {
                curve.is_counter = run.summary.metrics.get(name).is_some_and(|it| it.is_counter);
            }
            // The plots list the traffic in the order of the topology.
            let Summary { flows, app_traffic, .. } = &run.summary;
            run.latency.sort_by_cached_key(|name, _| flows.get_index_of(name));
            run.app_latency.sort_by_cached_key(|name, _| app_traffic.get_index_of(name));
            Ok(run)
        })
    }

    /// What a reader should know about the recording of the applications' traffic, if anything.
    pub fn recording_warning(&self) -> Option<String> {
        let packets = self.discarded.as_ref()?.packets;
        (packets.count > 0).then(|| {
            format!(
                "The recording for replays lacks {} that were sent up to {:.1} s, which rotation \
                 discarded. The figures include them.",
                count(packets.count, "packet"),
                packets.until_s
            )
        })
    }
}

impl Run<Lack> {
    /// Reads runs from their other files, whether they have a summary or not.
    pub fn read_without_summaries(directories: &[PathBuf]) -> Result<Vec<Self>, InputError> {
        read_each(directories, Source::Directory, |directory, label, replay_source| {
            let lack = lack_of_summary(directory)?;
            if lack.is_none() {
                // A run in a later format must be refused here too.
                Summary::read(directory)?;
            }
            let times = events::read(directory).filter_map(|line| line["time_s"].as_f64());
            let duration_s = times.fold(series::end_s(directory), f64::max);
            let mut run = Self::read(directory, label, lack, duration_s, replay_source);
            run.curves.add_totals(directory);
            Ok(run)
        })
    }
}

impl<S> Run<S> {
    /// Reads the files other than the summary.
    fn read(
        directory: &Path,
        label: String,
        summary: S,
        duration_s: f64,
        replay_source: Option<Source>,
    ) -> Self {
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
        let timeline = Timeline::read(directory, duration_s);
        let replay = match replay_source {
            Some(source) => Replay::load(directory, source, duration_s, &timeline)
                .map_err(|error| error.to_string()),
            None => Err(format!("a report has replays of only its first {MAX_REPLAYS} runs")),
        };
        Self {
            label,
            duration_s,
            discarded: Discarded::read(directory),
            timeline,
            excerpts: Excerpts::read(directory),
            was_killed: false,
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
            curves: Curves::read(directory, duration_s).unwrap_or_default(),
            metrics: metrics::read(directory, duration_s),
            lateness: lateness
                .map(|(start, _, late)| {
                    [start, late.value_at_quantile(0.99) as f64 / 1e6, late.max() as f64 / 1e6]
                })
                .collect(),
            first_events: notable().take(MAX_EVENTS).collect(),
            event_count: notable().count(),
            replay,
            summary,
        }
    }
}
