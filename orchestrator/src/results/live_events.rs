//! Keeps the events that are sent to a running lab, so that the run's `topology.yaml` repeats them.

use std::collections::BTreeMap;

use anyhow::Result;
use hoplab_proto::Instant;
use serde_json::Value;

use super::directory::Directory;
use super::log::Log;
use crate::topology::Plan;
use crate::topology::event_files::FED;
use crate::topology::yaml::{self, Node};

/// The name of the file of live events in the run directory.
pub const FILE: &str = "live-events.jsonl";

const TOPOLOGY_FILE: &str = "topology.yaml";

/// The comment at the top of the run directory's `topology.yaml`.
const TOPOLOGY_HEADER: &str = "\
# This run's topology, with every --set and every preset written out. Running it repeats the run.
# To try another waveform or protocol, start from the original: these values override presets.
";

pub fn write_topology(directory: &Directory, resolved_yaml: &str) -> Result<()> {
    directory.replace(TOPOLOGY_FILE, TOPOLOGY_HEADER.to_owned() + resolved_yaml)
}

/// Returns a topology with the file of live events added to its `event_files`.
fn with_live_events(resolved_yaml: &str) -> Result<String> {
    let mut document = yaml::parse(TOPOLOGY_FILE, resolved_yaml)?;
    let mut files = match document.get("event_files").map(Node::to_json) {
        Some(Value::Array(files)) => files,
        _ => Vec::new(),
    };
    files.push(FILE.into());
    document.set_path("event_files", Node::from_json(&files.into()), &Default::default())?;
    Ok(document.to_yaml())
}

pub struct LiveEvents {
    /// The events that the emulator has yet to carry out, by id, as they were written. It reports
    /// only ids.
    written: BTreeMap<u32, Value>,
    /// The ids that the topology's own events leave free.
    ids: std::iter::Cycle<std::ops::Range<u32>>,
    /// The file, once there has been an event.
    log: Option<Log>,
}

impl LiveEvents {
    pub fn new(plan: &Plan) -> Self {
        Self {
            written: plan.written_events.clone(),
            ids: (plan.next_event_id()..u32::MAX).cycle(),
            log: None,
        }
    }

    pub fn new_id(&mut self) -> u32 {
        self.ids.next().expect("a topology cannot use up the ids")
    }

    /// How the event with this id was written, unless it came from a feed.
    pub fn take_written(&mut self, id: u32) -> Option<Value> {
        self.written.remove(&id)
    }

    /// Whether an event that acts on apps has been sent to the lab, is due at `now`, and has not
    /// been carried out.
    pub fn has_due_app_fault(&self, plan: &Plan, now: Instant) -> bool {
        self.written.range(plan.next_event_id()..).any(|(_, event)| {
            let mut keys = event.as_object().into_iter().flat_map(|keys| keys.keys());
            keys.any(|key| key.starts_with("app_") || key == "reboot")
                && event["at"]
                    .as_str()
                    .and_then(|at| at.parse().ok())
                    .is_some_and(|at: Instant| at <= now)
        })
    }

    pub fn add(
        &mut self,
        plan: &Plan,
        directory: &Directory,
        events: Vec<(u32, Value)>,
        are_fed: bool,
    ) -> Result<()> {
        let log = match &mut self.log {
            Some(log) => log,
            None => {
                let log = directory.log(FILE)?;
                write_topology(directory, &with_live_events(&plan.resolved_yaml)?)?;
                self.log.insert(log)
            }
        };
        let mut text = String::new();
        for (id, mut written) in events {
            if are_fed {
                written[FED] = true.into();
            } else {
                self.written.insert(id, written.clone());
            }
            text += &format!("{written}\n");
        }
        log.append(text.as_bytes())
    }
}
