//! The frames of a report's map. They are computed from the topology and the event log. They are
//! also saved in the run directory, because the files that the topology names may later be removed.

use std::collections::BTreeSet;
use std::path::Path;

use anyhow::Result;
use hoplab_proto::{Duration, Instant};
use hoplab_radio_emulator::Script;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::timeline::Timeline;
use crate::results::{Directory, Summary, events, live_events};
use crate::topology::yaml::Node;
use crate::topology::{self, Overrides, Plan, event_files};
use crate::view::network::{self, Frame, NetworkView};

const FILE: &str = "replay.json";

/// The most evenly spaced frames in a replay, however long the run.
const MAX_FRAMES: u64 = 200;
/// The most frames at the timeline's marks, as a multiple of the number of evenly spaced frames.
const MARK_FRAMES_FACTOR: u64 = 6;
/// The most positions in the evenly spaced frames together.
const MAX_POSITIONS: u64 = 20_000;
/// The most pairs of radios in the evenly spaced frames together.
const MAX_PAIRS: u64 = 500_000;

#[derive(Serialize, Deserialize)]
pub struct Replay {
    layout: Value,
    frames: Vec<Frame>,
}

/// Where a report gets a run's replay from.
#[derive(Clone, Copy)]
pub enum Source<'a> {
    /// The plan of a run that has just ended.
    Plan(&'a Plan),
    /// The replay that is saved in the run directory, or else the run's `topology.yaml`.
    Directory,
}

impl Replay {
    /// Reads or computes a run's replay. The error says why there is none, for example because the
    /// run failed on an error in an input file.
    pub fn load(
        directory: &Path,
        source: Source,
        summary: &Summary,
        timeline: &Timeline,
    ) -> Result<Self> {
        if let Source::Plan(plan) = source {
            return compute(directory, plan, summary, timeline);
        }
        if let Ok(bytes) = std::fs::read(directory.join(FILE))
            && let Ok(saved) = serde_json::from_slice(&bytes)
        {
            return Ok(saved);
        }
        let topology = directory.join("topology.yaml");
        let plan = topology::load(&topology.to_string_lossy(), &Overrides::default(), None)?;
        compute(directory, &plan, summary, timeline)
    }

    /// Saves the replay in the run directory.
    pub fn save(&self, directory: &Path) -> Result<()> {
        Directory::existing(directory.into()).replace(FILE, serde_json::to_vec(self)?)
    }
}

fn compute(
    directory: &Path,
    plan: &Plan,
    summary: &Summary,
    timeline: &Timeline,
) -> Result<Replay> {
    // Take the events from the log, which also has those added during the run. Of the plan's own,
    // keep only those that are not logged: fed events, and chaos, from which the seed reproduces
    // the same faults.
    let mut medium = plan.medium.clone();
    medium.events.retain(|event| !plan.written_events.contains_key(&event.id));
    let mut network_view = NetworkView::new(plan, Script::from_settings(&medium));
    let mut ids = plan.next_event_id()..;
    for (mut line, id) in events::read(directory).zip(&mut ids) {
        let Some(keys) = line.as_object_mut() else { continue };
        let at = keys.remove("time_s").unwrap_or_default();
        let kind = keys.remove("event").unwrap_or_default();
        if kind.as_str().is_some_and(|action| keys.contains_key(action)) {
            keys.insert("at".into(), at);
            network_view.add(plan.event(&Node::from_json(&line), id)?);
        }
    }
    let frame_budget = (MAX_POSITIONS / plan.medium.sites.len() as u64)
        .min(MAX_PAIRS / network::pairs(plan).max(1) as u64);
    let step = (summary.duration_s / frame_budget.clamp(2, MAX_FRAMES - 1) as f64).ceil().max(1.0)
        as usize;
    let end = Instant::ZERO + Duration::from_secs_f64(summary.duration_s);
    let marked =
        timeline.moments().take((MARK_FRAMES_FACTOR * frame_budget.min(MAX_FRAMES)) as usize);
    let seconds = BTreeSet::from_iter((0..=end.as_secs()).step_by(step).chain(marked));
    let moments = seconds.into_iter().map(Instant::from_secs).filter(|&at| at < end);
    let moments = moments.chain([end.just_before()]);
    // A feed may have sent millions of events, so they are read only as they become due.
    let live = directory.join(live_events::FILE);
    let live = event_files::read(plan, &live, ids.start).into_iter().flatten().flatten();
    let mut fed = live.filter_map(|(event, written)| written.is_none().then_some(event)).peekable();
    let frames = Vec::from_iter(moments.map(|at| {
        while let Some(event) = fed.next_if(|event| event.at <= at) {
            let due = event.at;
            network_view.add(event);
            network_view.advance(due);
        }
        network_view.advance(at);
        network_view.frame()
    }));
    network_view.channel.check()?;
    Ok(Replay { layout: network::layout(plan), frames })
}
