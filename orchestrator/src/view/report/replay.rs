//! The frames of a report's map. They are computed from the topology and the event log. They are
//! also saved in the run directory, because the files that the topology names may later be removed.

use std::collections::BTreeSet;
use std::iter::Peekable;
use std::path::{Path, PathBuf};

use anyhow::Result;
use hoplab_proto::{Duration, Instant};
use hoplab_radio_emulator::{MediumEvent, MediumSettings, Script};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::timeline::Timeline;
use crate::error::InputError;
use crate::results::{Directory, events, live_events};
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
/// The most events of one instant that are held in memory together.
const MAX_HELD_EVENTS: usize = 10_000;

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
        duration_s: f64,
        timeline: &Timeline,
    ) -> Result<Self> {
        if let Source::Plan(plan) = source {
            let live = Some(directory.join(live_events::FILE)).filter(|file| file.exists());
            return compute(directory, plan, live.as_slice(), duration_s, timeline);
        }
        if let Ok(bytes) = std::fs::read(directory.join(FILE))
            && let Ok(saved) = serde_json::from_slice(&bytes)
        {
            return Ok(saved);
        }
        let topology = directory.join("topology.yaml");
        let mut document = topology::read(&topology.to_string_lossy(), &Overrides::default())?;
        // A plan would hold all events of these files, among them those that were sent live.
        let files: Option<Vec<PathBuf>> =
            document.get("event_files").map(Node::typed).transpose()?;
        document.set_path("event_files", Node::default(), &Default::default())?;
        let plan = topology::expand(&document, None)?;
        compute(directory, &plan, &files.unwrap_or_default(), duration_s, timeline)
    }

    /// Saves the replay in the run directory.
    pub fn save(&self, directory: &Path) -> Result<()> {
        Directory::existing(directory.into()).replace(FILE, serde_json::to_vec(self)?)
    }
}

/// Events in the order of their times, which are read only as they become due, because a run may
/// have millions.
type Events<'a> = Peekable<Box<dyn Iterator<Item = Result<MediumEvent, InputError>> + 'a>>;

fn events_of<'a>(events: impl Iterator<Item = Result<MediumEvent, InputError>> + 'a) -> Events<'a> {
    (Box::new(events) as Box<dyn Iterator<Item = _>>).peekable()
}

/// The events of the topology and of commands that the log says were carried out.
fn logged<'a>(directory: &Path, plan: &'a Plan) -> Events<'a> {
    events_of(events::read(directory).filter_map(|mut line| {
        let keys = line.as_object_mut()?;
        let at = keys.remove("time_s").unwrap_or_default();
        let kind = keys.remove("event")?;
        keys.get(kind.as_str()?)?;
        keys.insert("at".into(), at);
        Some(plan.event(&Node::from_json(&line), 0))
    }))
}

/// The fed events in a file, which are not logged. A line that a crash has cut short is skipped.
fn fed<'a>(plan: &'a Plan, file: &'a Path) -> Result<Events<'a>> {
    let lines = event_files::read(plan, file, 0)?.flatten();
    Ok(events_of(lines.filter_map(|(event, written)| written.is_none().then_some(Ok(event)))))
}

/// The fed events that the plan itself holds, because it repeats an earlier run.
fn fed_earlier(plan: &Plan) -> Events<'_> {
    let is_fed = |event: &&MediumEvent| {
        event.id != MediumEvent::UNNUMBERED && !plan.written_events.contains_key(&event.id)
    };
    let mut events = Vec::from_iter(plan.medium.events.iter().filter(is_fed));
    events.sort_by_key(|event| event.at);
    events_of(events.into_iter().cloned().map(Ok))
}

/// Takes the earliest event of all `sources`, if it is due by `until`.
fn next_due(sources: &mut [Events], until: Instant) -> Result<Option<MediumEvent>, InputError> {
    let heads = sources.iter_mut().filter_map(|source| {
        // An error is due at once.
        let at = source.peek()?.as_ref().map_or(Instant::ZERO, |event| event.at);
        (at <= until).then_some((at, source))
    });
    heads.min_by_key(|(at, _)| *at).and_then(|(_, source)| source.next()).transpose()
}

/// The script of what is neither logged nor fed: the events from input files, and chaos, from
/// which the seed reproduces the same faults.
fn unnumbered(plan: &Plan) -> Script {
    let mut medium = MediumSettings::new(plan.medium.seed);
    medium.networks = plan.medium.networks.clone();
    let events = plan.medium.events.iter().filter(|event| event.id == MediumEvent::UNNUMBERED);
    medium.events = events.cloned().collect();
    Script::from_settings(&medium)
}

/// Computes the frames. `event_files` are those whose events `plan` does not hold.
fn compute(
    directory: &Path,
    plan: &Plan,
    event_files: &[PathBuf],
    duration_s: f64,
    timeline: &Timeline,
) -> Result<Replay> {
    let mut network_view = NetworkView::new(plan, unnumbered(plan));
    let mut sources = vec![logged(directory, plan), fed_earlier(plan)];
    for file in event_files {
        sources.push(fed(plan, file)?);
    }
    let frame_budget = (MAX_POSITIONS / plan.medium.sites.len() as u64)
        .min(MAX_PAIRS / network::pairs(plan).max(1) as u64);
    let step = (duration_s / frame_budget.clamp(2, MAX_FRAMES - 1) as f64).ceil().max(1.0) as usize;
    let end = Instant::ZERO + Duration::from_secs_f64(duration_s);
    let marked =
        timeline.moments().take((MARK_FRAMES_FACTOR * frame_budget.min(MAX_FRAMES)) as usize);
    let seconds = BTreeSet::from_iter((0..=end.as_secs()).step_by(step).chain(marked));
    let moments = seconds.into_iter().map(Instant::from_secs).filter(|&at| at < end);
    let moments = moments.chain([end.just_before()]);
    let mut frames = Vec::new();
    for at in moments {
        // The script holds the events of one instant, and carries them out by their ids, before
        // the unnumbered ones of that instant, as the run did.
        let mut held = 0;
        let mut held_at = Instant::ZERO;
        while let Some(mut event) = next_due(&mut sources, at)? {
            if event.at > held_at || held == MAX_HELD_EVENTS {
                network_view.advance(held_at.max(event.at.just_before()));
                held = 0;
                held_at = held_at.max(event.at);
            }
            event.at = held_at;
            event.id = held as u32;
            held += 1;
            network_view.add(event);
        }
        network_view.advance(at);
        frames.push(network_view.frame());
    }
    network_view.channel.check()?;
    Ok(Replay { layout: network::layout(plan), frames })
}
