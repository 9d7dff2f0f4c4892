//! Writes an app's log and its times, and rotates the two together.

use anyhow::{Context, Result};
use hoplab_proto::Instant;
use hoplab_proto::contract::v1::{AppEvent, app_event};

use super::times::{self, Kind, RECORD_BYTES, Record};
use crate::results::app_lines::cuts_line;
use crate::results::directory::Directory;
use crate::results::log::Log;
use crate::topology::Rotation;

pub struct LogWriter {
    text: Log,
    times: Log,
    generation: u64,
    /// The length of the current generation's log.
    length: u64,
    /// The time of the latest output.
    at: Instant,
    /// Whether the output so far ends within a line.
    is_in_line: bool,
}

impl LogWriter {
    /// Creates the files of the app `NODE.NAME`.
    pub fn create(directory: &Directory, app: &str, rotation: Option<Rotation>) -> Result<Self> {
        std::fs::create_dir_all(directory.path().join(times::FOLDER))
            .context("cannot create the directory for the times of logs")?;
        let mut writer = Self {
            text: directory.log(&super::log_path(app))?.rotating(rotation, Vec::new())?,
            times: directory.log(&times::path(app))?.rotating(rotation, Vec::new())?,
            generation: 0,
            length: 0,
            at: Instant::ZERO,
            is_in_line: false,
        };
        writer.record(Kind::Begin, 0)?;
        Ok(writer)
    }

    /// Records what an event of the app means for its log. Repeated events count too.
    pub fn add(&mut self, event: &AppEvent) -> Result<()> {
        match &event.kind {
            Some(app_event::Kind::Output(bytes)) if !bytes.is_empty() => {
                self.add_output(Instant::from_nanos(event.at_ns), bytes)
            }
            _ if self.is_in_line && cuts_line(event) => {
                self.is_in_line = false;
                self.record(Kind::Cut, self.length)
            }
            _ => Ok(()),
        }
    }

    fn add_output(&mut self, at: Instant, bytes: &[u8]) -> Result<()> {
        // The times must have room for this output, a cut after it and the last record, because
        // neither file may rotate without the other.
        if self.text.is_full_for(bytes.len()) || self.times.is_full_for(3 * RECORD_BYTES) {
            self.rotate()?;
        }
        // The output goes first, so that a reader never finds a record without it.
        self.text.append(bytes)?;
        self.length += bytes.len() as u64;
        self.is_in_line = !bytes.ends_with(b"\n");
        // A runner's clock can step back, and bisection needs the records in order.
        self.at = self.at.max(at);
        self.record(Kind::Output, self.length)
    }

    /// Starts the next generation. From the first step until the last, the current file of times is
    /// missing or says `Rotated`, which tells a reader that the files' numbers may not match.
    fn rotate(&mut self) -> Result<()> {
        self.record(Kind::Rotated, self.length)?;
        self.text.start_new_file(&[])?;
        self.times.start_new_file(&[])?;
        self.generation += 1;
        self.length = 0;
        self.record(Kind::Begin, self.generation)
    }

    fn record(&mut self, kind: Kind, value: u64) -> Result<()> {
        self.times.append(&Record { at: self.at, kind, value }.encode())
    }
}
