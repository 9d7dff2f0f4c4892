//! Reads `events.jsonl` in the order of model time, while the lab may be writing more.
//!
//! The file is in the order in which the reports reached the orchestrator, which differs a little.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Take};
use std::ops::RangeInclusive;
use std::path::Path;

use hoplab_proto::{Duration, Instant};
use serde::Deserialize;

use super::entry::Extent;
use crate::results::events;

/// How far the reader looks ahead for an earlier event, in bytes. That is about 10,000 events.
const LOOK_AHEAD: usize = 1 << 20;
/// A longer line is damaged, because the lab takes no event of over 4 MiB.
const MAX_EVENT_BYTES: usize = 8 << 20;
/// The events that end one app, or all apps.
const ENDINGS: [&str; 3] = ["app_exited", "app_stopped", "end"];

#[derive(Deserialize)]
struct Heading {
    time_s: f64,
    event: String,
}

/// The app that an event is about.
#[derive(Deserialize, PartialEq, Eq, PartialOrd, Ord)]
struct Subject {
    node: String,
    app: String,
}

/// The apps that an event ends.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Ended {
    None,
    /// The box keeps the other events small, of which thousands are read ahead.
    One(Box<Subject>),
    All,
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub struct Event {
    pub at: Instant,
    /// The line's number, which keeps the events of one moment in the file's order.
    number: u64,
    ended: Ended,
    pub json: String,
}

impl Event {
    /// Whether the event ends the app `NODE.NAME`.
    pub fn ends(&self, name: &str) -> bool {
        match &self.ended {
            Ended::None => false,
            Ended::One(subject) => name.split_once('.') == Some((&subject.node, &subject.app)),
            Ended::All => true,
        }
    }
}

pub struct EventReader {
    file: BufReader<Take<File>>,
    period: RangeInclusive<Instant>,
    /// The start of a line whose end has not been written yet.
    partial: Vec<u8>,
    lines_read: u64,
    ahead: BinaryHeap<Reverse<Event>>,
    ahead_bytes: usize,
    /// Whether the end of the file has been reached since [`Self::look_again`].
    is_at_end: bool,
    /// The latest time of any event so far, in the period or not.
    pub latest: Instant,
}

impl EventReader {
    pub fn open(
        directory: &Path,
        period: RangeInclusive<Instant>,
        extent: Extent,
    ) -> io::Result<Self> {
        let file = File::open(directory.join(events::FILE))?;
        let limit = if extent == Extent::Growing { u64::MAX } else { file.metadata()?.len() };
        Ok(Self {
            file: BufReader::new(file.take(limit)),
            period,
            partial: Vec::new(),
            lines_read: 0,
            ahead: BinaryHeap::new(),
            ahead_bytes: 0,
            is_at_end: false,
            latest: Instant::ZERO,
        })
    }

    /// Reads what the lab has added to the file.
    pub fn look_again(&mut self) -> io::Result<()> {
        self.is_at_end = false;
        self.read_ahead()
    }

    /// The earliest event that has been read.
    pub fn peek(&self) -> Option<&Event> {
        self.ahead.peek().map(|Reverse(event)| event)
    }

    pub fn pop(&mut self) -> io::Result<Option<Event>> {
        let Some(Reverse(event)) = self.ahead.pop() else { return Ok(None) };
        self.ahead_bytes -= event.json.len();
        self.read_ahead()?;
        Ok(Some(event))
    }

    fn read_ahead(&mut self) -> io::Result<()> {
        while !self.is_at_end && self.ahead_bytes < LOOK_AHEAD {
            let room = MAX_EVENT_BYTES - self.partial.len();
            (&mut self.file).take(room as u64).read_until(b'\n', &mut self.partial)?;
            if self.partial.ends_with(b"\n") || self.partial.len() == MAX_EVENT_BYTES {
                let line = std::mem::take(&mut self.partial);
                self.add(&line);
            } else {
                self.is_at_end = true;
            }
        }
        Ok(())
    }

    /// Keeps a line if it is an event in the period. A damaged line is skipped.
    fn add(&mut self, line: &[u8]) {
        let Ok(json) = str::from_utf8(line.trim_ascii()) else { return };
        let Ok(Heading { time_s, event }) = serde_json::from_str(json) else { return };
        let at = Instant::ZERO + Duration::from_secs_f64(time_s);
        self.latest = self.latest.max(at);
        self.lines_read += 1;
        if self.period.contains(&at) {
            self.ahead_bytes += json.len();
            let ended = match ENDINGS.contains(&&event[..]) {
                true => serde_json::from_str(json).map_or(Ended::All, Ended::One),
                false => Ended::None,
            };
            let event = Event { at, number: self.lines_read, ended, json: json.into() };
            self.ahead.push(Reverse(event));
        }
    }
}
