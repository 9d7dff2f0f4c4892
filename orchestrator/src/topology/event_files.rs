//! Files with one event on each line, as JSON. A run keeps the events that it was sent live in such
//! a file.

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::path::Path;

use hoplab_formats::{Warnings, lines};
use hoplab_radio_emulator::MediumEvent;
use serde_json::Value;

use super::plan::Plan;
use super::spec::Spec;
use super::yaml::Node;
use crate::error::InputError;

/// The key that marks an event from a feed. Such events are too many for `events.jsonl`.
pub const FED: &str = "fed";

/// Reads a file's events, which get the ids from `first_id` on. Each comes with its line, unless it
/// is marked with [`FED`].
pub fn read<'a>(
    plan: &'a Plan,
    path: &'a Path,
    first_id: u32,
) -> Result<impl Iterator<Item = Result<(MediumEvent, Option<Value>), InputError>> + 'a, InputError>
{
    let file = File::open(path)
        .map_err(|error| InputError::new(format!("cannot read {}: {error}", path.display())))?;
    let parse = move |line: std::io::Result<Vec<u8>>, id| {
        // A feed can have left millions of lines, so the file is not read whole.
        let mut warnings = Warnings::default();
        let line = lines::decode(line.map_err(InputError::new)?, &mut warnings)
            .map_err(InputError::new)?;
        for warning in warnings.0 {
            tracing::warn!("{}: {warning}", path.display());
        }
        let line = line.trim();
        if line.is_empty() {
            return Ok(None);
        }
        let mut written: Value =
            line.parse().map_err(|error| InputError::new(format!("this is not JSON: {error}")))?;
        let is_fed = written.as_object_mut().and_then(|keys| keys.remove(FED)).is_some();
        Ok(Some((plan.event(&Node::from_json(&written), id)?, (!is_fed).then_some(written))))
    };
    Ok(BufReader::new(file).split(b'\n').zip(0..).filter_map(move |(line, index)| {
        let locate = |problem: InputError| {
            InputError::new(format!("{}:{}: {}", path.display(), index + 1, problem.one_line()))
        };
        parse(line, first_id + index).map_err(locate).transpose()
    }))
}

/// Adds the events of the topology's `event_files` to the plan, and notes how each was written.
pub fn assign(spec: &Spec, plan: &mut Plan) -> Result<(), InputError> {
    for (number, path) in spec.event_files.iter().enumerate() {
        let events =
            read(plan, path, plan.next_event_id()).and_then(Iterator::collect::<Result<Vec<_>, _>>);
        for (event, written) in events
            .map_err(|problem| plan.locations.locate(&format!("event_files.{number}"), problem))?
        {
            plan.written_events.extend(written.map(|written| (event.id, written)));
            plan.medium.events.push(event);
        }
        plan.files.paths.insert(path.clone());
    }
    Ok(())
}

impl Plan {
    /// An id above those of all the plan's events.
    pub fn next_event_id(&self) -> u32 {
        let ids = self.medium.events.iter().map(|event| event.id);
        ids.filter(|&id| id != MediumEvent::UNNUMBERED).map(|id| id + 1).max().unwrap_or(0)
    }
}
