//! The apps' logs, with the model time of every line.
//!
//! An app's log is its plain output. Beside it is a file of [`times`], which says when each piece
//! of the output was read. So the output is stored once, and a reader finds any moment by
//! bisection. A [`LogWriter`] writes both files, [`reader`] reads one app's lines back, and a
//! [`MergedLog`] merges those of several apps with the events.

mod entry;
mod event_reader;
mod merge;
mod reader;
mod run;
#[cfg(test)]
mod tests;
mod times;
mod writer;

pub use entry::{Content, Entry};
pub use merge::{MergedLog, POLL_INTERVAL, Query, Step};
pub use run::RunLogs;
pub use times::FOLDER as TIMES_FOLDER;
pub use writer::LogWriter;

/// The path of the log of the app `NODE.NAME`, relative to the run directory.
pub fn log_path(app: &str) -> String {
    format!("logs/app-{app}.log")
}
