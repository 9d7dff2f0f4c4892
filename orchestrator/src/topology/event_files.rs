//! Files with one event on each line, as JSON. A run keeps the events that it was sent live in such a file.

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::path::Path;

use hoplab_radio_emulator::Change;
use serde_json::Value;

use super::plan::Plan;
use super::spec::Spec;
use super::yaml::Node;
use crate::error::InputError;

/// The key that marks an event from a feed. Such events are too many for `events.jsonl`.
pub const FED: &str = "fed";

/// Reads a file's events, which get the ids from `first_id` on. Each comes with its line, unless it is marked
/// with [`FED`].
pub fn read<'a>(
    plan: &'a Plan,
    path: &'a Path,
    first_id: u32,
) -> Result<impl Iterator<Item = Result<(Change, Option<Value>), InputError>> + 'a, InputError> {
    let file = File::open(path)
        .map_err(|error| InputError::new(format!("cannot read {}: {error}", path.display())))?;
    let parse = move |line: std::io::Result<String>, id| {
        let line = line.map_err(InputError::new)?;
        let line = line.trim_start_matches('\u{feff}').trim();
        if line.is_empty() {
            return Ok(None);
        }
        let mut written: Value =
            line.parse().map_err(|error| InputError::new(format!("this is not JSON: {error}")))?;
        let is_fed = written.as_object_mut().and_then(|keys| keys.remove(FED)).is_some();
        Ok(Some((plan.event(&Node::from_json(&written), id)?, (!is_fed).then_some(written))))
    };
    Ok(BufReader::new(file).lines().zip(0..).filter_map(move |(line, index)| {
        let locate = |problem: InputError| {
            InputError::new(format!("{}:{}: {}", path.display(), index + 1, problem.one_line()))
        };
        parse(line, first_id + index).map_err(locate).transpose()
    }))
}

/// Adds the events of the topology's `event_files` to the plan, and notes how every event was written.
pub fn assign(spec: &Spec, plan: &mut Plan) -> Result<(), InputError> {
    if let Some(Value::Array(own)) = plan.document.get("events").map(Node::to_json) {
        plan.written_events.extend((0..).zip(own));
    }
    for (number, path) in spec.event_files.iter().enumerate() {
        let events =
            read(plan, path, plan.next_event_id()).and_then(Iterator::collect::<Result<Vec<_>, _>>);
        for (event, written) in events
            .map_err(|problem| plan.document.locate(&format!("event_files.{number}"), problem))?
        {
            plan.written_events.extend(written.map(|written| (event.id, written)));
            super::events::add(event, &mut plan.medium, &mut plan.medium_options);
        }
        plan.files.paths.insert(path.clone());
    }
    Ok(())
}

impl Plan {
    /// An id above those of all the plan's events.
    pub fn next_event_id(&self) -> u32 {
        let own = self
            .medium
            .events
            .iter()
            .filter(|event| !matches!(event.action, hoplab_radio_emulator::Action::Chaos(_)));
        let changes = self
            .medium_options
            .changes
            .iter()
            .map(|change| change.id)
            .filter(|&id| id != Change::UNNUMBERED);
        own.map(|event| event.id).chain(changes).map(|id| id + 1).max().unwrap_or(0)
    }
}
