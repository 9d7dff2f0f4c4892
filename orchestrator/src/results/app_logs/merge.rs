//! Merges apps' lines and the events into one sequence, in the order of model time.
//!
//! Each app's lines are in order already, so the merge holds one line of each. While it follows a
//! running lab, it also waits a moment before it passes a line on, because an earlier one may be on
//! its way from another runner.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};
use std::time::{Duration as HostDuration, Instant as HostInstant};

use anyhow::{Context, Result};
use hoplab_proto::{Duration, Instant};

use super::entry::{Content, Entry, Extent};
use super::event_reader::EventReader;
use super::reader::AppReader;
use super::run::RunLogs;
use crate::error::InputError;
use crate::results::Summary;

/// How long to pause after [`Step::Waiting`].
pub const POLL_INTERVAL: HostDuration = HostDuration::from_millis(100);
/// How long a followed line waits for earlier lines, which runners report at once.
const HOLD_FOR_LINES: HostDuration = HostDuration::from_millis(250);
/// How long a followed line waits for earlier events, which the emulator reports once a second.
const HOLD_FOR_EVENTS: HostDuration = HostDuration::from_millis(1_500);
/// How often the summary is asked whether a silent lab has passed the end of the period.
const SUMMARY_INTERVAL: HostDuration = HostDuration::from_secs(1);

const EVENTS_PROBLEM: &str = "cannot read the run's events";

/// What to read of a run.
pub struct Query {
    /// The apps, as `NODE.NAME`.
    pub apps: Vec<String>,
    pub has_events: bool,
    /// The first and the last moment of the period.
    pub since: Instant,
    pub until: Instant,
    /// Whether to wait for more until the lab ends.
    pub follows: bool,
}

#[derive(Debug, PartialEq)]
pub enum Step {
    Entry(Entry),
    /// There is nothing for now. Ask again after [`POLL_INTERVAL`].
    Waiting,
    End,
}

struct Source {
    reader: AppReader,
    /// The app's next entry, if it has been written.
    head: Option<Entry>,
    /// Whether the app's lines have passed the end of the period.
    is_done: bool,
}

/// Works out the model time up to which a running lab's reports have all had time to arrive.
struct Horizon {
    hold: HostDuration,
    /// The latest model time that was in the files at each recent moment.
    seen: VecDeque<(HostInstant, Instant)>,
    /// The entries up to this time can be passed on.
    reached: Option<Instant>,
}

impl Horizon {
    fn advance(&mut self, now: HostInstant, latest: Instant) {
        self.seen.push_back((now, latest));
        while let Some(&(_, at)) = self.seen.front().filter(|it| it.0 + self.hold <= now) {
            self.reached = self.reached.max(Some(at));
            self.seen.pop_front();
        }
    }
}

/// The entries that a [`Query`] asks for. Its memory depends only on the number of apps.
pub struct MergedLog {
    run: RunLogs,
    since: Instant,
    until: Instant,
    extent: Extent,
    sources: Vec<Source>,
    /// The time and the index of each source that has a head, the earliest first.
    heads: BinaryHeap<Reverse<(Instant, usize)>>,
    events: Option<EventReader>,
    horizon: Horizon,
    /// The latest model time that the lab is known to have reached.
    latest: Instant,
    summary_read: Option<HostInstant>,
    /// Whether the files are to be looked at again before the next entry.
    is_stale: bool,
}

impl MergedLog {
    pub fn new(run: RunLogs, query: &Query) -> Result<Self> {
        let &Query { since, mut until, .. } = query;
        if since > until {
            let problem = format!("the period ends at {until}, before it begins at {since}");
            return Err(InputError::new(problem).into());
        }
        RunLogs::allow_many_readers();
        let extent = if query.follows { Extent::Growing } else { run.extent() };
        let source =
            |app: &String| Source { reader: run.reader(app, since), head: None, is_done: false };
        let sources = Vec::from_iter(query.apps.iter().map(source));
        let events =
            query.has_events.then(|| EventReader::open(&run.directory, since..=until, extent));
        if extent == Extent::SoFar {
            // An app may write faster than the caller reads, and the end would then never come.
            let mut latest = Instant::ZERO;
            for source in &sources {
                latest = latest.max(source.reader.latest()?);
            }
            until = until.min(latest.max(since));
        }
        let hold = if query.has_events { HOLD_FOR_EVENTS } else { HOLD_FOR_LINES };
        Ok(Self {
            run,
            since,
            until,
            extent,
            sources,
            heads: BinaryHeap::new(),
            events: events.transpose().context(EVENTS_PROBLEM)?,
            horizon: Horizon { hold, seen: VecDeque::new(), reached: None },
            latest: Instant::ZERO,
            summary_read: None,
            is_stale: true,
        })
    }

    /// Takes the next step. `now` is the host's time, which only matters while following.
    pub fn next(&mut self, now: impl FnOnce() -> HostInstant) -> Result<Step> {
        if std::mem::take(&mut self.is_stale) {
            self.look_again(now())?;
        }
        let line_at = self.heads.peek().map(|&Reverse((at, _))| at);
        let event = self.events.as_ref().and_then(EventReader::peek);
        let event = event.filter(|event| line_at.is_none_or(|line_at| event.at <= line_at));
        let next_at = event.map(|event| event.at).or(line_at);
        if next_at.is_none_or(|at| Some(at) > self.horizon.reached) {
            if self.extent != Extent::Growing || self.horizon.reached > Some(self.until) {
                return Ok(Step::End);
            }
            self.is_stale = true;
            return Ok(Step::Waiting);
        }

        let Some(event) = event else {
            let Reverse((_, index)) = self.heads.pop().expect("a line has been seen");
            return self.take_head(index);
        };
        // An event comes before the lines of its own moment, except those of an app that it ends.
        // Another app's lines must wait, because that app's start may be among the next events.
        let has_last_line = |source: &Source| {
            source.head.as_ref().is_some_and(|head| head.at == event.at)
                && event.ends(&source.reader.app)
        };
        if line_at == Some(event.at)
            && let Some(index) = self.sources.iter().position(has_last_line)
        {
            self.heads.retain(|&Reverse((_, other))| other != index);
            return self.take_head(index);
        }
        let events = self.events.as_mut().expect("an event has been seen");
        let event = events.pop().context(EVENTS_PROBLEM)?.expect("an event has been seen");
        Ok(Step::Entry(Entry { at: event.at, content: Content::Event(event.json) }))
    }

    /// Passes on the head of a source that has just been taken out of `heads`.
    fn take_head(&mut self, index: usize) -> Result<Step> {
        let entry = self.sources[index].head.take().expect("a source in `heads` has a head");
        self.refill(index)?;
        Ok(Step::Entry(entry))
    }

    /// Reads a source's next entry in the period, if it has one by now.
    fn refill(&mut self, index: usize) -> Result<()> {
        let source = &mut self.sources[index];
        while source.head.is_none() && !source.is_done {
            let Some(entry) = source.reader.next(self.extent)? else { break };
            self.latest = self.latest.max(entry.at);
            source.is_done = entry.at > self.until;
            if entry.at >= self.since && !source.is_done {
                self.heads.push(Reverse((entry.at, index)));
                source.head = Some(entry);
            }
        }
        Ok(())
    }

    /// Reads what has been added to the files, and moves the horizon on.
    fn look_again(&mut self, now: HostInstant) -> Result<()> {
        // This comes before the reading, so that nothing is written after the last look.
        if self.extent == Extent::Growing && !self.run.is_live() {
            self.extent = Extent::Complete;
        }
        for index in 0..self.sources.len() {
            self.refill(index)?;
        }
        if let Some(events) = &mut self.events {
            events.look_again().context(EVENTS_PROBLEM)?;
            self.latest = self.latest.max(events.latest);
        }
        if self.extent != Extent::Growing {
            self.horizon.reached = Some(Instant::NEVER);
            return Ok(());
        }

        for source in self.sources.iter().filter(|source| source.head.is_some()) {
            self.latest = self.latest.max(source.reader.latest()?);
        }
        let is_summary_due = self.summary_read.is_none_or(|read| read + SUMMARY_INTERVAL <= now);
        if self.until != Instant::NEVER && is_summary_due {
            self.summary_read = Some(now);
            // A lab that is starting has no summary yet.
            if let Ok(summary) = Summary::read(&self.run.directory) {
                let reached = Instant::ZERO + Duration::from_secs_f64(summary.duration_s);
                self.latest = self.latest.max(reached);
            }
        }
        self.horizon.advance(now, self.latest);
        Ok(())
    }
}
