//! Keeps a run directory up to date while tallies come in, whichever clock drives the run.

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

const TOPOLOGY_HEADER: &str = "\
# This run's topology, with every --set and every preset written out. Running it repeats the run.
# To try another waveform or protocol, start from the original: these values override presets.
";

/// What drives a run.
pub enum Clock {
    Virtual,
    /// With the labels of the children.
    Host(Vec<String>),
}

/// The series' columns about the host: lateness, and then these for all, the orchestrator and each child.
const USAGE: [&str; 2] = ["cpu_s", "pss_mib"];

impl Clock {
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

pub struct Recorder<'a> {
    plan: &'a Plan,
    directory: Directory,
    totals: Totals,
    series: Series<'a>,
    delivery: Delivery,
    latency: Intervals,
    /// Only under the host's clock, as is `recent`.
    lateness: Option<Intervals>,
    recent: Option<RecentHistory>,
    events: Log,
    /// Each event of the medium as it was written, by its id.
    written: Vec<Value>,
    apps: Apps,
    captures: pcap::Files,
}

/// How a run ended.
pub struct RunOutcome {
    pub status: Status,
    pub error: Option<String>,
    pub reached: Instant,
    /// By node.
    pub routes: Vec<Vec<v1::Route>>,
    pub host: Host,
}

impl<'a> Recorder<'a> {
    pub fn create(plan: &'a Plan, path: Option<&Path>, clock: Clock) -> Result<Self> {
        let directory = Directory::create(path, &plan.name)?;
        // This comes first because it fails if another run has taken the directory meanwhile.
        let events = directory.log(super::events::FILE)?;
        directory
            .replace("topology.yaml", TOPOLOGY_HEADER.to_owned() + &plan.document.to_yaml())?;
        std::fs::create_dir(directory.path().join("logs"))
            .context("cannot create the directory for logs")?;
        let series = Series::new(plan, directory.log("series.csv")?, clock.columns())?;
        let written = plan
            .document
            .get("events")
            .and_then(|events| events.to_json().as_array().cloned())
            .unwrap_or_default();
        let (apps, captures) = (Apps::new(plan, &directory)?, pcap::Files::new(plan, &directory)?);
        let flows = plan.flows.iter().map(|flow| flow.name.clone()).collect();
        let is_paced = matches!(clock, Clock::Host(_));
        let lateness = is_paced.then(|| {
            Intervals::new(
                directory.log(intervals::LATENESS)?,
                vec!["downlink".into(), "uplink".into()],
            )
        });
        let mut recorder = Self {
            latency: Intervals::new(directory.log(intervals::LATENCY)?, flows)?,
            lateness: lateness.transpose()?,
            recent: is_paced.then(RecentHistory::default),
            written,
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

    /// Adds a line to `events.jsonl`.
    pub fn log_event(&mut self, at: Instant, event: &str, details: Value) -> Result<()> {
        let mut line = json!({ "time_s": at.as_secs_f64(), "event": event });
        for (key, value) in
            details.as_object().into_iter().flatten().filter(|(key, _)| *key != "at")
        {
            line[key] = value.clone();
        }
        self.events.line(line)
    }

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
                let nodes = Vec::from_iter(
                    fault.nodes.iter().map(|&node| self.plan.name_of(NodeId(node as u16))),
                );
                let event = if fault.is_over { "fault_over" } else { "fault" };
                self.log_event(
                    Instant::from_nanos(applied.at_ns),
                    event,
                    json!({ "kind": kind, "nodes": nodes }),
                )?;
                continue;
            }
            let details = self.written.get(applied.id as usize).cloned().unwrap_or_default();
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

    /// Takes how late the agents or the emulator have had frames, up to `second`.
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
                .for_each(|&most| self.series.sample(second, 0, most as f64 / 1e3));
        }
    }

    /// Takes what the child with this number costs.
    pub fn add_usage(&mut self, now: Instant, child: usize, usage: v1::Usage) {
        self.sample(now, 2 + child, usage);
    }

    /// Takes what the orchestrator costs, and what all processes do.
    pub fn add_totals(&mut self, now: Instant, own: v1::Usage, total: v1::Usage) {
        self.sample(now, 0, total);
        self.sample(now, 1, own);
    }

    fn sample(&mut self, now: Instant, owner: usize, usage: v1::Usage) {
        for (place, value) in [usage.cpu_s, usage.pss_kib as f64 / 1024.0].into_iter().enumerate() {
            self.series.sample(now.as_secs(), 1 + owner * USAGE.len() + place, value);
        }
    }

    /// The last minutes, under the host's clock.
    pub fn recent(&self) -> Option<&RecentHistory> {
        self.recent.as_ref()
    }

    /// By flow.
    pub fn latencies(&self) -> &[LatencyHistogram] {
        &self.totals.latencies
    }

    /// An agent has died without its last figures, so the unicast packets that are missing were with it.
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

    /// The id for an event that the topology does not have.
    pub fn next_event_id(&self) -> u32 {
        self.written.len() as u32
    }

    /// Takes that event as it was written, to log it once the medium has carried it out.
    pub fn register_event(&mut self, written: Value) {
        self.written.push(written);
    }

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

    pub fn summary_so_far(&self, reached: Instant, host: Host) -> Summary {
        Summary {
            apps: self.apps.records.clone(),
            ..Summary::new(self.plan, &self.totals, reached, Status::Running, host)
        }
    }

    /// Every tally for the seconds before this one has come in.
    pub fn complete_before(&mut self, second: u64) -> Result<()> {
        self.recent.iter_mut().for_each(|recent| recent.complete_before(second));
        self.intervals().try_for_each(|log| log.write_before(second))?;
        self.series.write_before(second)
    }

    fn intervals(&mut self) -> impl Iterator<Item = &mut Intervals> {
        std::iter::once(&mut self.latency).chain(&mut self.lateness)
    }

    /// A few words on the run so far.
    pub fn status_line(&self) -> String {
        let counts = &self.totals.counts;
        format!(
            "{} of {} packets delivered",
            counts.sum(|flow| flow.received),
            counts.sum(|flow| flow.expected)
        )
    }

    /// Saves the figures so far.
    pub fn checkpoint(&self, reached: Instant, host: Host) -> Result<()> {
        self.directory.replace("delivery.csv", self.delivery.csv())?;
        self.save(&self.summary_so_far(reached, host))
    }

    fn save(&self, summary: &Summary) -> Result<()> {
        self.directory.replace("summary.json", serde_json::to_string_pretty(summary)? + "\n")
    }

    /// Writes the rest. If it cannot, the run has failed, and the summary says so if anything can.
    pub fn finish(mut self, outcome: RunOutcome) -> Result<Summary> {
        let RunOutcome { status, error, reached, routes, host } = outcome;
        let mut summary = Summary { status, error, ..self.summary_so_far(reached, host) };
        if status == Status::Completed {
            summary.expect = expect::judge(self.plan, &summary);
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
