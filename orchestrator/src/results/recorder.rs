//! The [`Recorder`], which keeps a run directory up to date as counters arrive. Runs in virtual
//! time and in real time both use it.

use std::path::Path;

use anyhow::{Context, Result};
use hoplab_proto::contract::v1;
use hoplab_proto::{Instant, NodeId};
use serde_json::{Value, json};

use super::account::{Account, BySource};
use super::apps::Apps;
use super::delivery;
use super::directory::Directory;
use super::disk::DiskWatch;
use super::histogram::LatencyHistogram;
use super::host::Host;
use super::intervals::{self, Intervals};
use super::links::LinkTotals;
use super::live_events::{self, LiveEvents};
use super::log::Log;
use super::metrics::{MetricSources, RecentMetrics};
use super::packet_event::PacketEvent;
use super::packets::{CONVERSATIONS, FlowLedger, TrackedPackets};
use super::recent::RecentHistory;
use super::recovery::RecoveryMeter;
use super::series::Clock;
use super::summary::{Status, Summary};
use super::summary_file::SummaryFile;
use super::{expect, pcap, routes};
use crate::topology::Plan;

/// The least host time between two writings of the tables that may have thousands of rows.
const TABLE_INTERVAL: std::time::Duration = std::time::Duration::from_secs(15);

/// Adds up the counters of one run, and writes every file of results in its run directory.
pub struct Recorder<'a> {
    plan: &'a Plan,
    directory: Directory,
    summary_file: SummaryFile,
    disk: DiskWatch,
    flows: FlowLedger<'a>,
    packets: TrackedPackets<'a>,
    account: Account<'a>,
    metrics: MetricSources<'a>,
    /// Whether an agent has died without sending its final counters.
    has_lost_agent: bool,
    links: LinkTotals,
    /// When the conversations, the radios and the links were last written.
    tables_written: std::time::Instant,
    /// The lateness histograms, in real time only.
    lateness: Option<Intervals>,
    events: Log,
    /// The lines of `events` that [`Self::take_logged`] has yet to return, in real time only.
    logged: Option<Vec<Value>>,
    /// The faults that [`Self::take_faults`] has yet to return, in real time only.
    faults: Option<Vec<v1::Fault>>,
    live_events: LiveEvents,
    apps: Apps,
    captures: pcap::Files,
    pub recovery: RecoveryMeter,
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
        events.lock();
        live_events::write_topology(&directory, &plan.resolved_yaml)?;
        std::fs::create_dir(directory.path().join("logs"))
            .context("cannot create the directory for logs")?;
        let captured = plan.nodes.iter().filter(|node| node.pcap).map(|node| node.id);
        let is_real_time = matches!(clock, Clock::Host(_));
        let lateness = is_real_time.then(|| {
            Intervals::new(
                directory.log(intervals::LATENESS)?,
                vec!["downlink".into(), "uplink".into()],
            )
        });
        let mut recorder = Self {
            flows: FlowLedger::new(plan),
            packets: TrackedPackets::new(plan, &directory, is_real_time)?,
            account: Account::new(plan, &directory, &clock)?,
            metrics: MetricSources::new(plan),
            has_lost_agent: false,
            links: LinkTotals::default(),
            tables_written: std::time::Instant::now(),
            lateness: lateness.transpose()?,
            logged: is_real_time.then(Vec::new),
            faults: is_real_time.then(Vec::new),
            live_events: LiveEvents::new(plan),
            apps: Apps::new(plan, &directory)?,
            captures: pcap::Files::new(plan, &directory, "pcap", captured)?,
            recovery: RecoveryMeter::new(plan, &directory)?,
            summary_file: SummaryFile::new(&directory),
            disk: DiskWatch::new(&directory),
            plan,
            directory,
            events,
        };
        let summary =
            serde_json::to_vec_pretty(&recorder.summary_so_far(Instant::ZERO, Host::blank()))?;
        recorder.directory.reserve(2 * summary.len() + 32_768)?;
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
        if let Some(logged) = &mut self.logged {
            logged.push(line.clone());
        }
        self.events.line(line)?;
        self.recovery.add_event(at, event, &details)
    }

    /// Records that a fast-forward has ended, so that apps can run from `at` on.
    pub fn set_real_time(&mut self, at: Instant) -> Result<()> {
        self.account.windows.apps_from = at;
        self.log_event(at, "real_time", json!({}))
    }

    /// Returns the lines that have been added to `events.jsonl` since the last call.
    pub fn take_logged(&mut self) -> Vec<Value> {
        self.logged.as_mut().map(std::mem::take).unwrap_or_default()
    }

    /// Returns the faults that have begun or ended since the last call.
    pub fn take_faults(&mut self) -> Vec<v1::Fault> {
        self.faults.as_mut().map(std::mem::take).unwrap_or_default()
    }

    /// Records that the network has become routed, so that whatever has `start: routed` starts at
    /// `at`.
    pub fn set_routed(&mut self, at: Instant) -> Result<()> {
        self.account.totals.routed_at = Some(at);
        self.packets.routed_at = Some(at);
        self.log_event(at, "routed", json!({}))
    }

    /// When the network became routed, if anything has waited for that.
    pub fn routed_at(&self) -> Option<Instant> {
        self.account.totals.routed_at
    }

    /// Records one tally: its counters, its captured packets, and the events and faults that the
    /// emulator has carried out.
    pub fn add(&mut self, tally: &v1::Tally) -> Result<()> {
        self.add_load(tally);
        let sink = &mut |event: &PacketEvent| self.account.record(event);
        self.flows.add(tally, sink);
        self.packets.add(tally, sink)?;
        self.account.outages.add_captures(&tally.captures)?;
        self.captures.add(&tally.captures)?;
        for applied in &tally.events {
            if let Some(fault) = &applied.fault {
                if let Some(faults) = &mut self.faults {
                    faults.push(fault.clone());
                }
                if let Some((event, details)) = super::events::of_fault(self.plan, fault) {
                    self.log_event(Instant::from_nanos(applied.at_ns), event, details)?;
                    continue;
                }
            }
            let Some(details) = self.live_events.take_written(applied.id) else { continue };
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

    fn add_load(&mut self, tally: &v1::Tally) {
        self.account.add_load(tally);
        self.links.add(self.plan, tally);
    }

    /// Counts what has become clear about the tracked packets by `now`. With `is_over`, no further
    /// report will come.
    fn settle_packets(&mut self, now: Instant, is_over: bool) -> Result<()> {
        let settled = self.packets.settle(now, is_over, &mut |event| self.account.record(event));
        for tally in std::mem::take(&mut self.packets.further_drops) {
            self.add_load(&tally);
        }
        settled
    }

    /// Records samples of lateness, in microseconds, that were reported up to `second`. Uplink
    /// lateness is that of frames reaching the emulator; otherwise the frames were reaching agents.
    pub fn add_lateness(&mut self, second: u64, is_uplink: bool, micros: &[u64]) {
        if let (Some(lateness), Some(recent)) = (&mut self.lateness, &mut self.account.recent) {
            lateness.add(
                second,
                is_uplink.into(),
                micros.iter().map(|us| us.saturating_mul(1_000)),
            );
            recent.flows.add_lateness(second, micros);
            if let Some(&max) = micros.iter().max() {
                self.account.series.sample_lateness(second, max as f64 / 1e3);
            }
        }
    }

    /// Records the CPU time and memory of the child process with this index among the labels of
    /// [`Clock::Host`].
    pub fn add_usage(&mut self, now: Instant, child: usize, usage: v1::Usage) {
        self.account.series.sample_usage(now, 2 + child, usage);
    }

    /// Records the CPU time and memory of the orchestrator (`own`) and of all processes (`total`).
    pub fn add_totals(&mut self, now: Instant, own: v1::Usage, total: v1::Usage) {
        self.account.series.sample_usage(now, 0, total);
        self.account.series.sample_usage(now, 1, own);
    }

    /// Whether the app with this index in `plan.apps` has ever been started.
    pub fn has_app_started(&self, number: usize) -> bool {
        self.app(number).starts > 0
    }

    /// The record so far of the app with this index in `plan.apps`.
    pub fn app(&self, number: usize) -> &super::apps::AppRecord {
        let app = &self.plan.apps[number];
        &self.apps.records[self.plan.name_of(app.node)][&app.name]
    }

    /// The health so far of the app with this index in `plan.apps`.
    pub fn health(&self, number: usize) -> &super::health::HealthHistory {
        &self.apps.health[number]
    }

    /// Records what the app with this index in `plan.apps` uses.
    pub fn add_program_usage(&mut self, now: Instant, app: usize, usage: v1::ProgramUsage) {
        if usage.cpu_s.is_finite() {
            self.apps.set_usage(self.plan, app, usage);
            self.account.series.sample_program(now, app, usage);
        }
    }

    /// The counters of the last few minutes: those of the built-in flows and the networks, and
    /// those of the applications' packets. `None` in virtual time.
    pub fn recent(&self) -> Option<&BySource<RecentHistory>> {
        self.account.recent.as_ref()
    }

    /// Records what the agent of `node` has read of the applications' own metrics.
    pub fn add_metric_input(&mut self, node: NodeId, input: &v1::MetricInput) {
        self.metrics
            .add_input(node, input, self.apps.end, |event| self.account.record_metric(event));
    }

    /// The applications' own metrics over the last few minutes.
    pub fn recent_metrics(&self) -> &RecentMetrics {
        &self.account.recent_metrics
    }

    /// Each flow's latency histogram, indexed by `FlowId`.
    pub fn latencies(&self) -> &[LatencyHistogram] {
        &self.account.totals.latencies
    }

    /// Each measure's latency histogram, in the order of `plan.measures`.
    pub fn app_latencies(&self) -> &[LatencyHistogram] {
        &self.account.totals.app_latencies
    }

    /// Notes that an agent has died without sending its final counters. The unicast packets that
    /// are neither received nor lost were then in that agent, and count as `agent_stalled`.
    pub fn count_missing_as_lost(&mut self) {
        self.has_lost_agent = true;
    }

    /// Returns the id for a new event that is sent to the running lab.
    pub fn new_event_id(&mut self) -> u32 {
        self.live_events.new_id()
    }

    /// Keeps events that have been sent to the running lab, each with its id and as it was written.
    pub fn add_live_events(&mut self, events: Vec<(u32, Value)>, are_fed: bool) -> Result<()> {
        self.live_events.add(self.plan, &self.directory, events, are_fed)
    }

    /// Records output, a start or an end of the app with this index in `plan.apps`. Repeated events
    /// are ignored.
    pub fn add_app(&mut self, number: usize, event: v1::AppEvent) -> Result<()> {
        self.metrics.add_app(number, &event, |event| self.account.record_metric(event));
        self.apps.logs[number].add(&event)?;
        let is_new = self.apps.is_new(number, &event);
        let cause = event.cause.map(|_| event.cause());
        let Some(kind) = event.kind.filter(|_| is_new) else { return Ok(()) };
        let at = Instant::from_nanos(event.at_ns);
        let health = self.apps.add_health(self.plan, number, at, &kind);
        let line = self.apps.add(self.plan, number, at, kind, cause)?;
        for (name, details) in line.into_iter().chain(health) {
            self.log_event(at, name, details)?;
        }
        Ok(())
    }

    /// Notes that the run will end early, at `end`.
    pub fn set_end(&mut self, end: Instant) {
        self.apps.end = end;
    }

    /// Whether a fault of apps that was sent to the running lab is due, and has yet to be reported.
    pub fn awaits_app_fault(&self, now: Instant) -> bool {
        self.live_events.has_due_app_fault(self.plan, now)
    }

    /// The summary up to the model time `reached`, with the status `Running`.
    pub fn summary_so_far(&self, reached: Instant, host: Host) -> Summary {
        Summary {
            apps: self.apps.records_at(self.plan, reached),
            metrics: self.metrics.summary(&self.account.totals.counts.metrics),
            recovery: self.recovery.summary(),
            outages: self.account.outages.summary(reached, self.routed_at()),
            devices: self.packets.kernels.summary(self.plan),
            conversations: self.packets.conversations.summary(self.plan),
            ..Summary::new(self.plan, &self.account.totals, reached, Status::Running, host)
        }
    }

    /// Declares that every tally for the seconds before `second` has arrived, and writes the rows
    /// and histograms for those seconds.
    pub fn complete_before(&mut self, second: u64) -> Result<()> {
        self.settle_packets(Instant::from_secs(second), false)?;
        if let Some(lateness) = &mut self.lateness {
            lateness.write_before(second)?;
        }
        self.account.complete_before(second)
    }

    /// A short description of the run so far, for the progress line.
    pub fn status_line(&self) -> String {
        let counts = &self.account.totals.counts;
        let apps = &counts.measures[0];
        let received = counts.sum(|flow| flow.received);
        let expected = counts.sum(|flow| flow.expected);
        let of_flows = format!("{received} of {expected} packets delivered");
        let of_apps = format!("{} of {} apps' packets delivered", apps.received, apps.expected);
        match (self.plan.flows.is_empty(), apps.sent > 0 || !self.plan.apps.is_empty()) {
            (_, false) => of_flows,
            (true, true) => of_apps,
            (false, true) => format!("{of_flows}, and {of_apps}"),
        }
    }

    /// Replaces `summary.json` and the files on delivery with the figures so far, and from time to
    /// time the larger tables too.
    pub fn checkpoint(&mut self, reached: Instant, host: Host) -> Result<()> {
        self.disk.check(self.plan, reached);
        self.write_delivery()?;
        self.account.outages.checkpoint(reached, self.packets.routed_at)?;
        if self.tables_written.elapsed() >= TABLE_INTERVAL {
            self.write_tables(reached)?;
        }
        self.save(&self.summary_so_far(reached, host))
    }

    fn write_delivery(&self) -> Result<()> {
        self.directory.replace(delivery::FLOWS, self.account.delivery.flows.csv())?;
        if self.plan.has_kernels() {
            self.directory.replace(delivery::APPS, self.account.delivery.apps.csv())?;
        }
        Ok(())
    }

    fn write_tables(&mut self, reached: Instant) -> Result<()> {
        self.tables_written = std::time::Instant::now();
        let conversations = self
            .plan
            .has_kernels()
            .then(|| (CONVERSATIONS, self.packets.conversations.csv(self.plan)));
        for (name, text) in self.links.files(self.plan, reached).into_iter().chain(conversations) {
            self.directory.replace(name, text)?;
        }
        Ok(())
    }

    fn save(&mut self, summary: &Summary) -> Result<()> {
        self.summary_file.save(summary)
    }

    /// Completes all files, and returns the final summary. If a file cannot be written, the run
    /// counts as failed and the summary says why. An error is returned only if the summary cannot
    /// be written either.
    pub fn finish(mut self, outcome: RunOutcome) -> Result<Summary> {
        let RunOutcome { status, error, reached, routes, host } = outcome;
        // A run that broke off leaves packets on their way, which were not lost with an agent.
        let is_over = status != Status::Failed;
        let last_moment = reached.just_before();
        let settled = self.settle_packets(last_moment, is_over);
        self.metrics.finish(|event| self.account.record_metric(event));
        let flows = &self.account.totals.counts.flows;
        for event in self.flows.balance(flows, self.has_lost_agent, last_moment) {
            self.account.record(&event);
        }
        let settled = settled.and(self.account.finish(reached)).and(self.recovery.finish(reached));
        let mut summary = Summary { status, error, ..self.summary_so_far(reached, host) };
        if self.plan.awaits_routed() && self.routed_at().is_none() && status == Status::Completed {
            tracing::warn!(
                "the network was never routed, so nothing with `start: routed` has started"
            );
        }
        if status == Status::Completed {
            let windows = &self.account.windows.outcomes;
            let is_routed = self.routed_at().is_some();
            summary.expect = expect::verdicts(self.plan, &summary, windows, is_routed);
        }
        let rest = settled
            .and_then(|()| self.write_rest(status, reached, &routes))
            .and_then(|()| self.save(&summary));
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
        if let Some(lateness) = &mut self.lateness {
            lateness.finish(reached)?;
        }
        self.write_delivery()?;
        self.write_tables(reached)?;
        let tables = (0..).map(NodeId).zip(routes.iter().map(Vec::as_slice));
        self.directory.replace("routes.csv", routes::csv(self.plan, tables))?;
        self.log_event(reached, "end", json!({ "status": status }))
    }
}
