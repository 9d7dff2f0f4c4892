//! The [`Recorder`], which keeps a run directory up to date as counters arrive. Runs in virtual
//! time and in real time both use it.

use std::path::Path;

use anyhow::{Context, Result};
use hoplab_proto::{Instant, NodeId, v1};
use serde_json::{Value, json};

use super::apps::Apps;
use super::delivery::Delivery;
use super::directory::Directory;
use super::histogram::LatencyHistogram;
use super::intervals::{self, Intervals};
use super::log::Log;
use super::recent::RecentHistory;
use super::series::Series;
use super::summary::{Host, Status, Summary};
use super::totals::Totals;
use super::{expect, pcap, routes};
use crate::topology::{Mode, Plan};

/// The comment at the top of the run directory's `topology.yaml`.
const TOPOLOGY_HEADER: &str = "\
# This run's topology, with every --set and every preset written out. Running it repeats the run.
# To try another waveform or protocol, start from the original: these values override presets.
";

/// The clock that drives a run. Only a real-time run records lateness and the usage of each
/// process.
pub enum Clock {
    /// Virtual time, as under `hoplab sim`.
    Virtual,
    /// Real time. Holds a label for each child process, such as `emulator` or `nodes.hq`, which
    /// names that child's columns in `series.csv`.
    Host(Vec<String>),
}

/// The columns of `series.csv` that each process has, and that all processes have together.
const USAGE: [&str; 2] = ["cpu_s", "pss_mib"];

impl Clock {
    /// The names of the `host.` columns of `series.csv`: lateness first, and then `USAGE` for all
    /// processes together, for the orchestrator and for each child.
    fn columns(&self) -> Vec<String> {
        let Self::Host(children) = self else { return Vec::new() };
        let owners = ["host".into(), "host.orchestrator".into()]
            .into_iter()
            .chain(children.iter().map(|label| format!("host.{label}")));
        let usage =
            owners.flat_map(|owner: String| USAGE.map(|figure| format!("{owner}.{figure}")));
        std::iter::once("host.lateness_ms_max".into()).chain(usage).collect()
    }
}

/// Adds up the counters of one run, and writes every file of results in its run directory.
pub struct Recorder<'a> {
    plan: &'a Plan,
    directory: Directory,
    totals: Totals,
    series: Series<'a>,
    delivery: Delivery,
    latency: Intervals,
    /// The lateness histograms, in real time only.
    lateness: Option<Intervals>,
    /// The last few minutes of counters for the live view, in real time only.
    recent: Option<RecentHistory>,
    events: Log,
    /// Each event as the user wrote it, indexed by the event's id. The emulator reports only ids.
    written_events: Vec<Value>,
    apps: Apps,
    captures: pcap::Files,
}

/// How a run ended, and the final state that goes into its results.
pub struct RunOutcome {
    pub status: Status,
    /// What went wrong, if the run failed.
    pub error: Option<String>,
    /// How far model time got.
    pub reached: Instant,
    /// Each node's final routing table, indexed by `NodeId`.
    pub routes: Vec<Vec<v1::Route>>,
    pub host: Host,
}

impl<'a> Recorder<'a> {
    /// Creates the run directory at `path`, or a new one under `runs`, and starts its files.
    pub fn create(plan: &'a Plan, path: Option<&Path>, clock: Clock) -> Result<Self> {
        let directory = Directory::create(path, &plan.name)?;
        // The event log is created first, because that fails if another run has taken the directory
        // in the meantime.
        let events = directory.log(super::events::FILE)?;
        directory
            .replace("topology.yaml", TOPOLOGY_HEADER.to_owned() + &plan.document.to_yaml())?;
        std::fs::create_dir(directory.path().join("logs"))
            .context("cannot create the directory for logs")?;
        let series = Series::new(plan, directory.log("series.csv")?, clock.columns())?;
        let written_events = plan
            .document
            .get("events")
            .and_then(|events| events.to_json().as_array().cloned())
            .unwrap_or_default();
        let (apps, captures) = (Apps::new(plan, &directory)?, pcap::Files::new(plan, &directory)?);
        let flows = plan.flows.iter().map(|flow| flow.name.clone()).collect();
        let is_real_time = matches!(clock, Clock::Host(_));
        let lateness = is_real_time.then(|| {
            Intervals::new(
                directory.log(intervals::LATENESS)?,
                vec!["downlink".into(), "uplink".into()],
            )
        });
        let mut recorder = Self {
            latency: Intervals::new(directory.log(intervals::LATENCY)?, flows)?,
            lateness: lateness.transpose()?,
            recent: is_real_time.then(RecentHistory::default),
            written_events,
            apps,
            captures,
            plan,
            directory,
            totals: Totals::new(plan),
            series,
            delivery: Delivery::new(),
            events,
        };
        let summary =
            serde_json::to_vec_pretty(&recorder.summary_so_far(Instant::ZERO, Host::blank()))?;
        recorder.directory.reserve(2 * summary.len() + 16_384)?;
        recorder.log_event(Instant::ZERO, "start", json!({}))?;
        Ok(recorder)
    }

    pub fn directory(&self) -> &Path {
        self.directory.path()
    }

    /// Appends a line to `events.jsonl`, with the keys of the object `details`. A key `at` is left
    /// out, because `time_s` replaces it.
    pub fn log_event(&mut self, at: Instant, event: &str, details: Value) -> Result<()> {
        let mut line = json!({ "time_s": at.as_secs_f64(), "event": event });
        for (key, value) in
            details.as_object().into_iter().flatten().filter(|(key, _)| *key != "at")
        {
            line[key] = value.clone();
        }
        self.events.line(line)
    }

    /// Records one tally: its counters, its captured packets, and the events and faults that the
    /// emulator has carried out.
    pub fn add(&mut self, tally: &v1::Tally) -> Result<()> {
        self.totals.add(tally);
        self.series.add(tally);
        self.delivery.add(tally);
        self.recent.iter_mut().for_each(|recent| recent.add(tally));
        for flow in &tally.flows {
            self.latency.add(tally.second, flow.flow as usize, flow.latency_ns.iter().copied());
        }
        self.captures.add(&tally.captures)?;
        for applied in &tally.events {
            if let Some(fault) = &applied.fault {
                let kind =
                    fault.kind().as_str_name().trim_start_matches("KIND_").to_ascii_lowercase();
                let nodes = fault.nodes.iter().filter_map(|&id| self.plan.nodes.get(id as usize));
                let nodes = Vec::from_iter(nodes.map(|node| &node.name));
                let event = if fault.is_over { "fault_over" } else { "fault" };
                self.log_event(
                    Instant::from_nanos(applied.at_ns),
                    event,
                    json!({ "kind": kind, "nodes": nodes }),
                )?;
                continue;
            }
            let details = self.written_events.get(applied.id as usize).cloned().unwrap_or_default();
            let given =
                details.as_object().into_iter().flatten().filter(|(_, value)| !value.is_null());
            let mut keys = given.map(|(key, _)| key);
            let action = keys
                .find(|key| !["at", "network"].contains(&key.as_str()))
                .cloned()
                .unwrap_or_default();
            self.log_event(Instant::from_nanos(applied.at_ns), &action, details)?;
        }
        Ok(())
    }

    /// Records samples of lateness, in microseconds, that were reported up to `second`. Uplink
    /// lateness is that of frames reaching the emulator; otherwise the frames were reaching agents.
    pub fn add_lateness(&mut self, second: u64, is_uplink: bool, micros: &[u64]) {
        if let (Some(lateness), Some(recent)) = (&mut self.lateness, &mut self.recent) {
            lateness.add(
                second,
                is_uplink.into(),
                micros.iter().map(|us| us.saturating_mul(1_000)),
            );
            recent.add_lateness(second, micros);
            micros
                .iter()
                .max()
                .into_iter()
                .for_each(|&max| self.series.sample(second, 0, max as f64 / 1e3));
        }
    }

    /// Records the CPU time and memory of the child process with this index among the labels of
    /// [`Clock::Host`].
    pub fn add_usage(&mut self, now: Instant, child: usize, usage: v1::Usage) {
        self.sample(now, 2 + child, usage);
    }

    /// Records the CPU time and memory of the orchestrator (`own`) and of all processes (`total`).
    pub fn add_totals(&mut self, now: Instant, own: v1::Usage, total: v1::Usage) {
        self.sample(now, 0, total);
        self.sample(now, 1, own);
    }

    /// Records one set of `USAGE` columns. `owner` is 0 for all processes together, 1 for the
    /// orchestrator, and 2 onwards for the children.
    fn sample(&mut self, now: Instant, owner: usize, usage: v1::Usage) {
        for (column, value) in [usage.cpu_s, usage.pss_kib as f64 / 1024.0].into_iter().enumerate()
        {
            self.series.sample(now.as_secs(), 1 + owner * USAGE.len() + column, value);
        }
    }

    /// The counters of the last few minutes. `None` in virtual time.
    pub fn recent(&self) -> Option<&RecentHistory> {
        self.recent.as_ref()
    }

    /// Each flow's latency histogram, indexed by `FlowId`.
    pub fn latencies(&self) -> &[LatencyHistogram] {
        &self.totals.latencies
    }

    /// Counts every unicast packet that is neither received nor lost as lost with the cause
    /// `agent_stalled`. Call this if an agent died without sending its final counters, because the
    /// missing packets were then in that agent.
    pub fn count_missing_as_lost(&mut self, now: Instant) -> Result<()> {
        let flows = self.plan.flows.iter().zip(&self.totals.counts.flows).zip(0..);
        let drops = flows.filter(|((flow, _), _)| flow.mode == Mode::Unicast).map(
            |((_, counted), flow)| v1::Dropped {
                cause: v1::Cause::AgentStalled.into(),
                network: None,
                flow: Some(flow),
                count: counted.expected.saturating_sub(counted.received + counted.lost().total()),
            },
        );
        self.add(&v1::Tally { second: now.as_secs(), drops: drops.collect(), ..Default::default() })
    }

    /// The id to give to the next event that is sent to the running lab.
    pub fn next_event_id(&self) -> u32 {
        self.written_events.len() as u32
    }

    /// Remembers the event with the id [`next_event_id`](Self::next_event_id) as the user wrote it,
    /// so that it can be logged once the emulator has carried it out.
    pub fn register_event(&mut self, written: Value) {
        self.written_events.push(written);
    }

    /// Records output, a start or an end of the app with this index in `plan.apps`. Repeated events
    /// are ignored.
    pub fn add_app(&mut self, number: usize, event: v1::AppEvent) -> Result<()> {
        let is_new = self.apps.is_new(number, &event);
        let Some(kind) = event.kind.filter(|_| is_new) else { return Ok(()) };
        match self.apps.add(self.plan, number, kind)? {
            Some((name, details)) => {
                self.log_event(Instant::from_nanos(event.at_ns), name, details)
            }
            None => Ok(()),
        }
    }

    /// The summary up to the model time `reached`, with the status `Running`.
    pub fn summary_so_far(&self, reached: Instant, host: Host) -> Summary {
        Summary {
            apps: self.apps.records.clone(),
            ..Summary::new(self.plan, &self.totals, reached, Status::Running, host)
        }
    }

    /// Declares that every tally for the seconds before `second` has arrived, and writes the rows
    /// and histograms for those seconds.
    pub fn complete_before(&mut self, second: u64) -> Result<()> {
        self.recent.iter_mut().for_each(|recent| recent.complete_before(second));
        self.intervals().try_for_each(|log| log.write_before(second))?;
        self.series.write_before(second)
    }

    fn intervals(&mut self) -> impl Iterator<Item = &mut Intervals> {
        std::iter::once(&mut self.latency).chain(&mut self.lateness)
    }

    /// A short description of the run so far, for the progress line.
    pub fn status_line(&self) -> String {
        let counts = &self.totals.counts;
        format!(
            "{} of {} packets delivered",
            counts.sum(|flow| flow.received),
            counts.sum(|flow| flow.expected)
        )
    }

    /// Replaces `summary.json` and `delivery.csv` with the figures so far.
    pub fn checkpoint(&self, reached: Instant, host: Host) -> Result<()> {
        self.directory.replace("delivery.csv", self.delivery.csv())?;
        self.save(&self.summary_so_far(reached, host))
    }

    fn save(&self, summary: &Summary) -> Result<()> {
        self.directory.replace("summary.json", serde_json::to_string_pretty(summary)? + "\n")
    }

    /// Completes all files, and returns the final summary. If a file cannot be written, the run
    /// counts as failed and the summary says why. An error is returned only if the summary cannot
    /// be written either.
    pub fn finish(mut self, outcome: RunOutcome) -> Result<Summary> {
        let RunOutcome { status, error, reached, routes, host } = outcome;
        let mut summary = Summary { status, error, ..self.summary_so_far(reached, host) };
        if status == Status::Completed {
            summary.expect = expect::verdicts(self.plan, &summary);
        }
        let rest = self.write_rest(status, reached, &routes).and_then(|()| self.save(&summary));
        self.directory.release_reserve();
        if let Err(error) = rest {
            summary.status = Status::Failed;
            summary.error.get_or_insert(format!("{error:#}"));
            self.save(&summary).map_err(|_| error)?;
        }
        Ok(summary)
    }

    /// Completes every file except `summary.json`.
    fn write_rest(
        &mut self,
        status: Status,
        reached: Instant,
        routes: &[Vec<v1::Route>],
    ) -> Result<()> {
        self.series.finish(reached)?;
        self.intervals().try_for_each(|log| log.finish(reached))?;
        self.directory.replace("delivery.csv", self.delivery.csv())?;
        let tables = (0..).map(NodeId).zip(routes.iter().map(Vec::as_slice));
        self.directory.replace("routes.csv", routes::csv(self.plan, tables))?;
        self.log_event(reached, "end", json!({ "status": status }))
    }
}
