//! Reads one app's lines with their times, across rotations, while the lab may be writing more.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use hoplab_proto::Instant;

use super::entry::{Content, Entry, Extent};
use super::times::{self, Kind, Times, open_if_present};
use crate::results::app_lines::{Line, LineSplitter, MAX_LINE};
use crate::results::log::numbered;

/// How often, and at what interval, a reader looks for a moment between two rotations.
const ROTATION_ATTEMPTS: u32 = 500;
const ROTATION_PAUSE: Duration = Duration::from_millis(2);

/// An open log with its times. Rotation may rename or remove both, which does not disturb reading.
struct Generation {
    times: Times,
    /// The log, unless it is missing or is not the one that the times describe.
    text: Option<BufReader<File>>,
    /// How much of the log has been read.
    position: u64,
    /// Where the piece of output that is being read ends in the log.
    piece_end: u64,
}

/// Reads the lines of one app, in the order of their times.
pub struct AppReader {
    /// The app's name, as `NODE.NAME`.
    pub(super) app: Arc<str>,
    text_path: PathBuf,
    times_path: PathBuf,
    since: Instant,
    current: Option<Generation>,
    /// The number of the generation to open next.
    wanted: u64,
    /// The time of the latest record.
    at: Instant,
    splitter: LineSplitter,
    /// Whether the reader has jumped into the middle of the line that it is in.
    has_jumped: bool,
    /// Whether damage has been reported since the last intact generation.
    is_damaged: bool,
    ready: VecDeque<Entry>,
}

fn entry(app: &Arc<str>, line: Line) -> Entry {
    let content = Content::Line { app: app.clone(), bytes: line.bytes.into(), end: line.end };
    Entry { at: line.at, content }
}

impl AppReader {
    /// Prepares to read the lines of the app `NODE.NAME` from the time `since` on. Before those,
    /// the reader also returns the lines in about the last [`MAX_LINE`] bytes of each generation.
    pub(super) fn new(directory: &Path, app: &str, since: Instant) -> Self {
        Self {
            app: app.into(),
            text_path: directory.join(super::log_path(app)),
            times_path: directory.join(times::path(app)),
            since,
            current: None,
            wanted: 0,
            at: Instant::ZERO,
            splitter: LineSplitter::default(),
            has_jumped: false,
            is_damaged: false,
            ready: VecDeque::new(),
        }
    }

    /// The time of the latest output that has been written.
    pub(super) fn latest(&self) -> Result<Instant> {
        for _ in 0..ROTATION_ATTEMPTS {
            if let Some(times) = Times::open(&self.times_path).with_context(|| self.problem())? {
                return Ok(times.last().with_context(|| self.problem())?.at);
            }
            std::thread::sleep(ROTATION_PAUSE);
        }
        Ok(self.at)
    }

    /// The next line or warning, or `None` if there is none for now.
    pub fn next(&mut self, extent: Extent) -> Result<Option<Entry>> {
        while self.ready.is_empty() {
            if !self.advance(extent).with_context(|| self.problem())? {
                if extent != Extent::Growing {
                    self.cut();
                }
                break;
            }
        }
        Ok(self.ready.pop_front())
    }

    fn problem(&self) -> String {
        format!("cannot read {} with its times", self.text_path.display())
    }

    /// Takes one step through the files. Returns false at their end.
    fn advance(&mut self, extent: Extent) -> io::Result<bool> {
        let Some(current) = &mut self.current else { return self.open_next(extent) };
        let Some(text) = &mut current.text else { return Ok(self.skip_damage()) };
        if current.position < current.piece_end {
            let buffer = text.fill_buf()?;
            let length = (current.piece_end - current.position).min(buffer.len() as u64) as usize;
            if length == 0 {
                return Ok(self.skip_damage());
            }
            let mut rest = &buffer[..length];
            if let Some(line) = self.splitter.next_line(self.at, &mut rest)
                && !(std::mem::take(&mut self.has_jumped) && line.at < self.since)
            {
                self.ready.push_back(entry(&self.app, line));
            }
            let taken = length - rest.len();
            text.consume(taken);
            current.position += taken as u64;
            return Ok(true);
        }

        let Some(record) = current.times.next()? else {
            // A crash can leave output whose time was never written.
            let has_more = extent == Extent::Complete && !text.fill_buf()?.is_empty();
            return Ok(has_more && self.skip_damage());
        };
        match record.kind {
            Kind::Output if record.value > current.position => {
                current.piece_end = record.value;
                self.at = record.at;
            }
            Kind::Cut => self.cut(),
            Kind::Rotated => {
                self.current = None;
                self.is_damaged = false;
            }
            _ => return Ok(self.skip_damage()),
        }
        Ok(true)
    }

    fn cut(&mut self) {
        let has_jumped = std::mem::take(&mut self.has_jumped);
        if let Some(line) = self.splitter.cut().filter(|it| !has_jumped || it.at >= self.since) {
            self.ready.push_back(entry(&self.app, line));
        }
    }

    fn warn(&mut self, message: String) {
        let at = self.at.max(self.since);
        self.ready.push_back(Entry { at, content: Content::Warning(message) });
    }

    /// Gives up on the rest of the current generation. Returns true, as a step that was taken.
    fn skip_damage(&mut self) -> bool {
        self.cut();
        self.current = None;
        if !std::mem::replace(&mut self.is_damaged, true) {
            self.warn(format!(
                "lines of {} are missing after {:.3} s, because {} does not match its times",
                self.app,
                self.at.as_secs_f64(),
                super::log_path(&self.app)
            ));
        }
        true
    }

    /// Goes on to the next generation that still exists. Returns false if there is none.
    fn open_next(&mut self, extent: Extent) -> io::Result<bool> {
        let Some(mut next) = self.find_between_rotations(extent)? else {
            // A generation follows every rotation, so lines are missing unless it can come later.
            return Ok(extent != Extent::Growing && !self.is_damaged && self.skip_damage());
        };
        let begin = next.times.begin.at;
        if next.times.generation() > self.wanted {
            self.cut();
            if begin >= self.since {
                self.warn(format!(
                    "rotation has discarded what {} wrote from {:.3} s to {:.3} s",
                    self.app,
                    self.at.as_secs_f64(),
                    begin.as_secs_f64()
                ));
            }
        }
        self.wanted = next.times.generation() + 1;
        self.at = begin;
        if begin < self.since {
            self.jump(&mut next)?;
        }
        self.current = Some(next);
        Ok(true)
    }

    /// Skips the output from before `since`, except for what a later line may begin with.
    fn jump(&mut self, generation: &mut Generation) -> io::Result<()> {
        let Generation { times, text: Some(text), .. } = generation else { return Ok(()) };
        let first_wanted = times.partition_point(|record| record.at < self.since)?;
        let before = if first_wanted > 1 { times.get(first_wanted - 1)?.value } else { 0 };
        let Some(target) = before.checked_sub(MAX_LINE as u64 + 1) else { return Ok(()) };
        if target > text.get_ref().metadata()?.len() {
            generation.text = None;
            return Ok(());
        }
        times.seek(times.partition_point(|record| record.value <= target)?);
        text.seek(SeekFrom::Start(target))?;
        generation.position = target;
        self.splitter = LineSplitter::default();
        self.has_jumped = true;
        Ok(())
    }

    /// As [`Self::find`], but tries again while a rotation is renaming the files. If that goes on
    /// for long, a later call finds the generation.
    fn find_between_rotations(&self, extent: Extent) -> io::Result<Option<Generation>> {
        if extent == Extent::Complete {
            // A crash during a rotation can leave only the older generations.
            let newest = Times::open(&self.times_path)?;
            return self.find(newest.map_or(u64::MAX, |times| times.generation()));
        }
        for _ in 0..ROTATION_ATTEMPTS {
            if let Some(newest) = Times::open(&self.times_path)? {
                let found = self.find(newest.generation())?;
                if newest.last()?.kind != Kind::Rotated {
                    return Ok(found);
                }
            }
            std::thread::sleep(ROTATION_PAUSE);
        }
        Ok(None)
    }

    /// Opens the wanted generation, or else the oldest of those after it.
    fn find(&self, newest: u64) -> io::Result<Option<Generation>> {
        let Some(age) = newest.checked_sub(self.wanted) else { return Ok(None) };
        let open = |number| Times::open(&numbered(&self.times_path, number));
        let age = u16::try_from(age).unwrap_or(u16::MAX);
        let mut found = open(age)?.map(|times| (age, times));
        if found.is_none() {
            for number in 0..age {
                match open(number)? {
                    Some(times) if times.generation() < self.wanted => break,
                    Some(times) => found = Some((number, times)),
                    None if number > 0 => break,
                    None => {}
                }
            }
        }
        let Some((number, times)) = found.filter(|it| it.1.generation() >= self.wanted) else {
            return Ok(None);
        };
        let mut text = open_if_present(&numbered(&self.text_path, number))?;
        let last = times.last()?;
        if let Some(file) = &text
            && last.kind == Kind::Rotated
            && file.metadata()?.len() != last.value
        {
            text = None;
        }
        Ok(Some(Generation { times, text: text.map(BufReader::new), position: 0, piece_end: 0 }))
    }
}
