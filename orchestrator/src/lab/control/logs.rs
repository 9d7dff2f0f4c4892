//! The `Logs` call, which streams the apps' lines from the run directory.
//!
//! The files are read on another thread, and only as fast as the client takes the lines. So a slow
//! client holds up nothing, and takes no memory.

use std::sync::Arc;
use std::time::Duration;

use hoplab_proto::Instant;
use hoplab_proto::contract::api::{self, log_entry, log_line};
use tokio::sync::{RwLock, mpsc};
use tonic::Status;

use super::messages;
use crate::error::InputError;
use crate::lab::live::{LabHandle, invalid_argument};
use crate::results::app_lines::LineEnd;
use crate::results::app_logs::{Content, Entry, MergedLog, POLL_INTERVAL, Query, RunLogs, Step};

/// A message is sent once its entries have about this size, far below what a client accepts.
const BATCH_BYTES: usize = 64 * 1024;
/// What an entry counts for in a batch, apart from its text.
const ENTRY_BYTES: usize = 64;
/// How long a lab that has ended waits for clients to take its last lines.
const DRAIN_TIMEOUT: Duration = Duration::from_secs(3);

/// The `Logs` calls that are in progress. Each holds the lock for reading.
#[derive(Clone, Default)]
pub struct LogStreams(Arc<RwLock<()>>);

fn moment(field: &str, time_s: f64) -> Result<Instant, Status> {
    if time_s.is_nan() || time_s < 0.0 {
        return Err(Status::invalid_argument(format!("`{field}` must be zero or more")));
    }
    Ok(Instant::ZERO + hoplab_proto::Duration::from_secs_f64(time_s))
}

fn to_status(error: anyhow::Error) -> Status {
    match error.downcast::<InputError>() {
        Ok(problem) => invalid_argument(problem),
        Err(error) => Status::internal(format!("{error:#}")),
    }
}

/// Checks a request, and prepares to read what it asks for.
pub async fn open(handle: &LabHandle, request: api::LogsRequest) -> Result<MergedLog, Status> {
    let api::LogsRequest { apps, follow, events, since_s, until_s } = request;
    let since = moment("since_s", since_s)?;
    let until = until_s.map_or(Ok(Instant::NEVER), |time_s| moment("until_s", time_s))?;
    let (directory, apps) = handle
        .with_view(move |view| {
            let plan = view.network_view.plan;
            let apps = plan.select_apps(&apps).map(|numbers| {
                Vec::from_iter(numbers.into_iter().map(|number| plan.app_name(number)))
            });
            (view.recorder.directory().to_owned(), apps)
        })
        .await?;
    let apps = apps.map_err(invalid_argument)?;
    let query = Query { apps, has_events: events, since, until, follows: follow };
    off_thread(move || MergedLog::new(RunLogs::open(&directory)?, &query)).await
}

async fn off_thread<T: Send + 'static>(
    work: impl FnOnce() -> anyhow::Result<T> + Send + 'static,
) -> Result<T, Status> {
    let outcome = tokio::task::spawn_blocking(work).await;
    outcome.map_err(|_| Status::unavailable("the lab has ended"))?.map_err(to_status)
}

impl LogStreams {
    /// Sends the whole of `log` to a client.
    pub async fn forward(
        self,
        mut log: MergedLog,
        out: mpsc::Sender<Result<api::LogEntries, Status>>,
    ) -> Result<(), Status> {
        let _in_progress = self.0.read().await;
        loop {
            let (entries, pause);
            (log, entries, pause) = off_thread(move || {
                let (entries, pause) = read_batch(&mut log)?;
                Ok((log, entries, pause))
            })
            .await?;
            if !entries.is_empty() {
                // If the client has gone, this future is dropped.
                out.send(Ok(api::LogEntries { entries })).await.ok();
            }
            match pause {
                Some(Step::End) => break,
                Some(_) => tokio::time::sleep(POLL_INTERVAL).await,
                None => {}
            }
        }
        // The whole channel is free once the server has taken the last message.
        out.reserve_many(out.max_capacity()).await.ok();
        Ok(())
    }

    /// Gives the calls in progress a moment to send the last lines of a run that has ended.
    pub async fn drain(&self) {
        // A client that is too slow gets an error when the lab goes.
        tokio::time::timeout(DRAIN_TIMEOUT, self.0.write()).await.ok();
    }
}

/// Reads one message's entries. Also returns the step that came instead of an entry, if one did.
fn read_batch(log: &mut MergedLog) -> anyhow::Result<(Vec<api::LogEntry>, Option<Step>)> {
    let mut entries = Vec::new();
    let mut size = 0;
    while size < BATCH_BYTES {
        let Entry { at, content } = match log.next(std::time::Instant::now)? {
            Step::Entry(entry) => entry,
            pause => return Ok((entries, Some(pause))),
        };
        size += ENTRY_BYTES;
        let kind = match content {
            Content::Line { app, bytes, end } => {
                size += bytes.len();
                let end = match end {
                    LineEnd::Newline => log_line::End::Newline,
                    LineEnd::TooLong => log_line::End::TooLong,
                    LineEnd::Cut => log_line::End::Cut,
                };
                log_entry::Kind::Line(api::LogLine {
                    time_s: at.as_secs_f64(),
                    app: app.to_string(),
                    line: String::from_utf8_lossy(&bytes).into(),
                    end: end.into(),
                })
            }
            Content::Event(json) => {
                size += json.len();
                log_entry::Kind::Event(messages::logged_event(&json))
            }
            Content::Warning(message) => log_entry::Kind::Warning(message),
        };
        entries.push(api::LogEntry { kind: Some(kind) });
    }
    Ok((entries, None))
}
