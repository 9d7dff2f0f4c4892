//! Tracks the applications on the nodes: each app's record in the summary, and its log file.

use anyhow::Result;
use hoplab_proto::Instant;
use hoplab_proto::contract::v1::app_event::Kind;
use hoplab_proto::contract::v1::order::Action;
use hoplab_proto::contract::v1::{AppEvent, ProgramUsage};
use indexmap::IndexMap;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::app_logs::{LogWriter, log_path};
use super::directory::Directory;
use super::health::{Health, HealthHistory};
use crate::topology::Plan;

/// Where an app is in its life cycle.
#[derive(Serialize, Deserialize, Clone, Copy, Default, PartialEq, Debug)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum AppState {
    /// The app has not been started yet.
    #[default]
    Waiting,
    /// The app is running.
    Running,
    /// The app ended by itself, or a fault killed it.
    Exited,
    /// hoplab ended the app: at an `app_stop`, at its `stop` time or at the end of the run.
    Stopped,
    /// A fault has frozen the app.
    Paused,
}

impl AppState {
    /// Whether the app has processes, even if they are frozen.
    pub(crate) fn is_alive(self) -> bool {
        matches!(self, Self::Running | Self::Paused)
    }
}

/// What happened to one app (a real program on a node) during a run.
#[derive(Serialize, Deserialize, Clone, Default, Debug)]
#[non_exhaustive]
pub struct AppRecord {
    /// The app's latest state.
    pub state: AppState,
    /// How many times the app was started, including restarts.
    pub starts: u64,
    /// The exit status from the last time that the app exited, if it ever did. The status is 128
    /// plus the signal's number if the app was killed, and 127 if it could not be run.
    pub exit_status: Option<i32>,
    /// How many times the app exited with a status other than 0, without a fault having killed it.
    /// `None` until the app has started, and in the results of releases that did not count them.
    #[serde(default)]
    pub failures: Option<u64>,
    /// How many times a fault killed the app: an `app_kill`, a crash or a reboot.
    #[serde(default)]
    pub kills: u64,
    /// How many kills, crashes and pauses found the app not running, and how many starts were not
    /// possible.
    #[serde(default)]
    pub missed_faults: u64,
    /// Whether hoplab stopped the app with SIGKILL, because the app outlasted its `stop_timeout`.
    #[serde(default)]
    pub killed: bool,
    /// The app's latest health. `None` if it has no check, before its first start, and after its
    /// `stop` time.
    pub health: Option<Health>,
    /// For how long the app was healthy, in seconds of model time. `None` until it has been healthy
    /// or unhealthy.
    pub healthy_s: Option<f64>,
    /// For how long the app was unhealthy, in the same way.
    pub unhealthy_s: Option<f64>,
    /// How often the kernel killed the app, or some of its processes, for their memory.
    #[serde(default)]
    pub out_of_memory: u64,
    /// The path of the file with the app's output, relative to the run directory.
    pub log: String,
    /// The user and system CPU time of the app and every process that it started, in seconds.
    /// `None` until it has been reported, and if the host cannot count all of it.
    pub cpu_s: Option<f64>,
    /// The most resident memory that those processes had together, in MiB. `None` if the app never
    /// ran for long enough to be sampled.
    pub peak_memory_mib: Option<f64>,
    /// The fraction by which their heaps, stacks and shared memory have grown, from the end of the
    /// warm-up of the app's longest start to the end of the start that ended with most. The warm-up
    /// is ten minutes of model time, or half of the start if that is less. `None` before then.
    pub memory_growth: Option<f64>,
    /// The most file descriptors that they had open together.
    pub descriptors: Option<u64>,
}

/// The record of each app, by the node's name and then by the app's name.
pub type AppRecords = IndexMap<String, IndexMap<String, AppRecord>>;

/// The records of the plan's apps before any of them has started.
pub fn blank(plan: &Plan) -> AppRecords {
    let mut records = AppRecords::new();
    for app in &plan.apps {
        let node = &plan.nodes[app.node.index()].name;
        let log = log_path(&format!("{node}.{}", app.name));
        let record = AppRecord { log, ..AppRecord::default() };
        records.entry(node.clone()).or_default().insert(app.name.clone(), record);
    }
    records
}

/// Keeps the apps' records up to date and writes their output to log files.
pub struct Apps {
    pub records: AppRecords,
    /// Each app's health, in the order of `plan.apps`.
    pub health: Vec<HealthHistory>,
    /// The model time at which the run ends.
    pub end: Instant,
    /// Each app's log file, in the order of `plan.apps`.
    pub logs: Vec<LogWriter>,
    /// When each app last started or ended, in nanoseconds of model time.
    changed: Vec<Option<u64>>,
}

impl Apps {
    pub fn new(plan: &Plan, directory: &Directory) -> Result<Self> {
        let records = blank(plan);
        let logs = (0..plan.apps.len())
            .map(|number| LogWriter::create(directory, &plan.app_name(number), plan.rotation))
            .collect::<Result<_>>()?;
        let health = plan.apps.iter().map(HealthHistory::new).collect();
        Ok(Self { records, health, end: plan.end(), logs, changed: vec![None; plan.apps.len()] })
    }

    /// The records, with the figures on health up to `now`.
    pub fn records_at(&self, plan: &Plan, now: Instant) -> AppRecords {
        let mut records = self.records.clone();
        for (app, health) in plan.apps.iter().zip(&self.health) {
            let record = &mut records[plan.name_of(app.node)][&app.name];
            let figures = health.figures(now);
            record.health = figures.health;
            record.healthy_s = figures.healthy_s;
            record.unhealthy_s = figures.unhealthy_s;
        }
        records
    }

    /// Whether an event is new, and not a repeat of an event that has already arrived. Also
    /// remembers the time of a new start or end, to recognise its repeats.
    pub fn is_new(&mut self, number: usize, event: &AppEvent) -> bool {
        let is_new = !event.is_repeat || self.changed[number] < Some(event.at_ns);
        if is_new && !matches!(event.kind, Some(Kind::Output(_))) {
            self.changed[number] = Some(event.at_ns);
        }
        is_new
    }

    /// Records what the app with this index in `plan.apps` uses.
    pub fn set_usage(&mut self, plan: &Plan, number: usize, usage: ProgramUsage) {
        let app = &plan.apps[number];
        let record = &mut self.records[plan.name_of(app.node)][&app.name];
        record.cpu_s = (!usage.is_cpu_incomplete).then_some(usage.cpu_s);
        record.memory_growth = usage.memory_growth;
        record.peak_memory_mib = usage.peak_memory_kib.map(|kib| kib as f64 / 1024.0);
        record.descriptors = usage.peak_descriptors;
    }

    /// Records what an event means for the health of the app with this index in `plan.apps`.
    /// Returns the name and details of a line for `events.jsonl`, if the health has changed.
    pub fn add_health(
        &mut self,
        plan: &Plan,
        number: usize,
        at: Instant,
        kind: &Kind,
    ) -> Option<(&'static str, Value)> {
        // Neither the end of the run nor the exit that brings it about says anything of health.
        if at >= self.end || (plan.until == Some(number) && *kind == Kind::Exited(0)) {
            return None;
        }
        let history = &mut self.health[number];
        if !history.add(at, kind) {
            return None;
        }
        let app = &plan.apps[number];
        let mut details =
            json!({ "node": plan.name_of(app.node), "app": app.name, "health": history.health });
        if !history.reason.is_empty() {
            details["reason"] = history.reason.clone().into();
        }
        Some(("app_health", details))
    }

    /// Records an event of the app with this index in `plan.apps`. Returns the name and details of
    /// the line for `events.jsonl`, or `None` for output, which goes to the app's log. `cause` is
    /// the order of a fault that has brought the event about.
    pub fn add(
        &mut self,
        plan: &Plan,
        number: usize,
        at: Instant,
        kind: Kind,
        cause: Option<Action>,
    ) -> Result<Option<(&'static str, Value)>> {
        let node = &plan.nodes[plan.apps[number].node.index()].name;
        let app = &plan.apps[number].name;
        let record = &mut self.records[node][app];
        let mut details = json!({ "node": node, "app": app });
        let event;
        (record.state, event) = match kind {
            Kind::Output(_) => return Ok(None),
            Kind::Started(_) => {
                record.starts += 1;
                // An app that has never run must not pass for one that has never failed.
                record.failures.get_or_insert(0);
                (AppState::Running, "app_started")
            }
            Kind::Exited(status) => {
                record.exit_status = Some(status);
                details["exit_status"] = status.into();
                if self.health[number].is_exit_for_memory(at, status) && cause.is_none() {
                    details["out_of_memory"] = true.into();
                }
                if cause.is_some() {
                    record.kills += 1;
                } else if status != 0 {
                    *record.failures.get_or_insert(0) += 1;
                }
                (AppState::Exited, "app_exited")
            }
            Kind::Stopped(has_obeyed) => {
                record.killed = !has_obeyed;
                details["killed"] = (!has_obeyed).into();
                (AppState::Stopped, "app_stopped")
            }
            Kind::OutOfMemory(_) => {
                record.out_of_memory += 1;
                self.health[number].killed_at = Some(at);
                (record.state, "app_out_of_memory")
            }
            Kind::Health(_) | Kind::Setup(_) => return Ok(None),
            Kind::Paused(true) => (AppState::Paused, "app_paused"),
            Kind::Paused(false) => (AppState::Running, "app_resumed"),
            Kind::Missed(_) => {
                record.missed_faults += 1;
                details["action"] = match cause {
                    Some(Action::Start) => "start".into(),
                    Some(Action::Halt) => "crash".into(),
                    Some(Action::Pause) => "pause".into(),
                    _ => "kill".into(),
                };
                (record.state, "app_fault_missed")
            }
        };
        if cause.is_some() && matches!(event, "app_exited" | "app_stopped") {
            details["by_fault"] = true.into();
        }
        Ok(Some((event, details)))
    }
}
