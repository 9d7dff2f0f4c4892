//! What became of each application: its record in the summary, and its log.

use anyhow::Result;
use hoplab_proto::v1::AppEvent;
use hoplab_proto::v1::app_event::Kind;
use indexmap::IndexMap;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::directory::Directory;
use super::log::Log;
use crate::topology::Plan;

#[derive(Serialize, Deserialize, Clone, Copy, Default, PartialEq, Debug)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum AppState {
    #[default]
    Waiting,
    Running,
    Exited,
    /// It was still running at its `stop` or at the end of the run.
    Stopped,
}

#[derive(Serialize, Deserialize, Clone, Default, Debug)]
#[non_exhaustive]
pub struct AppRecord {
    pub state: AppState,
    pub starts: u64,
    /// Of the last time that it ended by itself.
    pub exit_status: Option<i32>,
    pub log: String,
}

/// By node, and then by name.
pub type AppRecords = IndexMap<String, IndexMap<String, AppRecord>>;

/// The records of apps that have yet to start.
pub fn blank(plan: &Plan) -> AppRecords {
    let mut records = AppRecords::new();
    for app in &plan.apps {
        let node = &plan.nodes[app.node.index()].name;
        let record =
            AppRecord { log: format!("logs/app-{node}.{}.log", app.name), ..AppRecord::default() };
        records.entry(node.clone()).or_default().insert(app.name.clone(), record);
    }
    records
}

pub struct Apps {
    pub records: AppRecords,
    /// In the order of the plan, as the records are.
    logs: Vec<Log>,
    /// When each last started or ended, in nanoseconds.
    changed: Vec<Option<u64>>,
}

impl Apps {
    pub fn new(plan: &Plan, directory: &Directory) -> Result<Self> {
        let records = blank(plan);
        let logs = records
            .values()
            .flat_map(IndexMap::values)
            .map(|record| directory.log(&record.log)?.rotating(plan.rotation, Vec::new()))
            .collect::<Result<_>>()?;
        Ok(Self { records, logs, changed: vec![None; plan.apps.len()] })
    }

    /// Notes an event's time, and says whether it is other than a repeat of one that has arrived.
    pub fn is_new(&mut self, number: usize, event: &AppEvent) -> bool {
        let is_new = !event.is_repeat || self.changed[number] < Some(event.at_ns);
        if is_new && !matches!(event.kind, Some(Kind::Output(_))) {
            self.changed[number] = Some(event.at_ns);
        }
        is_new
    }

    /// Takes an event of the app with this number, and gives what `events.jsonl` should say of it.
    pub fn add(
        &mut self,
        plan: &Plan,
        number: usize,
        kind: Kind,
    ) -> Result<Option<(&'static str, Value)>> {
        let (node, app) =
            (&plan.nodes[plan.apps[number].node.index()].name, &plan.apps[number].name);
        let (record, mut details) =
            (&mut self.records[node][app], json!({ "node": node, "app": app }));
        let event;
        (record.state, event) = match kind {
            Kind::Output(bytes) => return self.logs[number].append(&bytes).map(|()| None),
            Kind::Started(_) => {
                record.starts += 1;
                (AppState::Running, "app_started")
            }
            Kind::Exited(status) => {
                (record.exit_status, details["exit_status"]) = (Some(status), status.into());
                (AppState::Exited, "app_exited")
            }
            Kind::Stopped(_) => (AppState::Stopped, "app_stopped"),
        };
        Ok(Some((event, details)))
    }
}
