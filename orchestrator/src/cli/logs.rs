//! `hoplab logs`. It reads the run directory, so it treats a running lab and a stored run alike.

use std::io::{BufWriter, Write};
use std::os::fd::AsFd;
use std::path::PathBuf;

use anyhow::{Context, Result};
use hoplab_proto::Instant;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

use super::args::LogsArgs;
use crate::error::InputError;
use crate::results::app_lines::LineEnd;
use crate::results::app_logs::{Content, Entry, MergedLog, POLL_INTERVAL, Query, RunLogs, Step};
use crate::runtime::state::LabState;
use crate::topology;
use crate::view::log_text::{self, EVENT_MARK};

const OUTPUT_BUFFER_BYTES: usize = 64 * 1024;

fn directory(args: &LogsArgs) -> Result<PathBuf> {
    match &args.lab {
        Some(directory) => Ok(directory.clone()),
        None => Ok(LabState::find(None)?
            .context("no lab is running; for a run that has ended, give its directory with --lab")?
            .directory),
    }
}

/// The apps that the arguments select, as `NODE.NAME`.
fn select(run: &RunLogs, args: &LogsArgs) -> Result<Vec<String>, InputError> {
    if args.apps.is_empty() {
        return Ok(run.apps.clone());
    }
    topology::select_stored_apps(&run.directory.join("topology.yaml"), &run.apps, &args.apps)
}

pub fn logs(args: &LogsArgs) -> Result<()> {
    let run = RunLogs::open(&directory(args)?)?;
    let query = Query {
        apps: select(&run, args)?,
        has_events: args.events,
        since: args.since.unwrap_or(Instant::ZERO),
        until: args.until.unwrap_or(Instant::NEVER),
        follows: args.follow,
    };
    if query.apps.is_empty() && !args.events {
        tracing::warn!("the run has no apps; --events shows its events");
        return Ok(());
    }
    let names = query.apps.iter().map(|app| app.chars().count());
    let width = names.fold(EVENT_MARK.len(), usize::max);
    let mut log = MergedLog::new(run, &query)?;
    let mut out = BufWriter::with_capacity(OUTPUT_BUFFER_BYTES, std::io::stdout().lock());
    loop {
        match log.next(std::time::Instant::now)? {
            Step::Entry(Entry { content: Content::Warning(message), .. }) => {
                out.flush()?;
                tracing::warn!("{message}");
            }
            Step::Entry(entry) if args.json => write_json(&entry, &mut out)?,
            Step::Entry(entry) => write_text(&entry, width, &mut out)?,
            Step::Waiting => {
                out.flush()?;
                if wait_for_closed_stdout() {
                    return Ok(());
                }
            }
            Step::End => return Ok(out.flush()?),
        }
    }
}

/// Pauses between two looks at the files, and returns whether stdout has lost its reader. Without
/// this, `hoplab logs -f | head` would last until an app writes again.
fn wait_for_closed_stdout() -> bool {
    let stdout = std::io::stdout();
    // An error and a hang-up are reported although no event is asked for.
    let mut watched = [PollFd::new(stdout.as_fd(), PollFlags::empty())];
    let timeout = PollTimeout::try_from(POLL_INTERVAL).expect("the interval is short");
    poll(&mut watched, timeout).is_ok_and(|ready| ready > 0)
}

fn write_text(entry: &Entry, width: usize, out: &mut impl Write) -> std::io::Result<()> {
    let time = log_text::seconds(entry.at);
    match &entry.content {
        Content::Line { app, bytes, end } => {
            let text = log_text::visible(bytes);
            writeln!(out, "{time:>9} {app:width$} | {text}{}", log_text::ending(*end))
        }
        Content::Event(json) => {
            writeln!(out, "{time:>9} {EVENT_MARK:width$} | {}", log_text::event(json))
        }
        Content::Warning(_) => Ok(()),
    }
}

fn write_json(entry: &Entry, out: &mut impl Write) -> std::io::Result<()> {
    #[derive(serde::Serialize)]
    struct Row<'a> {
        time_s: f64,
        app: &'a str,
        line: &'a str,
        #[serde(skip_serializing_if = "Option::is_none")]
        end: Option<&'a str>,
    }

    match &entry.content {
        Content::Line { app, bytes, end } => {
            let end = match end {
                LineEnd::Newline => None,
                LineEnd::TooLong => Some("too_long"),
                LineEnd::Cut => Some("cut"),
            };
            let line = &String::from_utf8_lossy(bytes);
            let row = Row { time_s: entry.at.as_secs_f64(), app, line, end };
            write_inert(&serde_json::to_string(&row)?, out)
        }
        Content::Event(json) => write_inert(json, out),
        Content::Warning(_) => Ok(()),
    }
}

/// Writes a line of JSON, and escapes the characters that JSON allows but a terminal acts on.
fn write_inert(json: &str, out: &mut impl Write) -> std::io::Result<()> {
    if log_text::is_plain(json.as_bytes()) {
        return writeln!(out, "{json}");
    }
    let mut written = 0;
    for (index, active) in json.char_indices().filter(|it| log_text::is_active(it.1)) {
        write!(out, "{}\\u{:04x}", &json[written..index], u32::from(active))?;
        written = index + active.len_utf8();
    }
    writeln!(out, "{}", &json[written..])
}
