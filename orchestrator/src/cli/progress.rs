//! Shows progress on stderr: a bar on a terminal, and an occasional line of the log anywhere else.

use std::io::IsTerminal;
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};

use super::logging::{self, stderr};
use crate::common::progress::Progress;

/// How often progress is logged when there is no progress bar.
const LINE_INTERVAL: Duration = Duration::from_secs(10);

/// Shows the progress of a run or a sweep on stderr.
pub struct ProgressDisplay {
    /// The progress bar, if stderr is a terminal that shows the text log at its default level.
    bar: Option<ProgressBar>,
    total: Option<u64>,
    unit: &'static str,
    last_line: Instant,
}

impl ProgressDisplay {
    /// Creates a display for `total` units of work, or for endless work if `total` is `None`.
    /// `unit` is printed after the count.
    pub fn new(total: Option<u64>, unit: &'static str) -> Self {
        let has_bar = std::io::stderr().is_terminal()
            && !logging::is_json()
            && tracing::level_filters::LevelFilter::current() == tracing::Level::INFO;
        let bar = has_bar.then(|| new_bar(total, unit)).filter(|bar| !bar.is_hidden());
        stderr::set_progress_bar(bar.clone());
        Self { bar, total, unit, last_line: Instant::now() }
    }
}

fn new_bar(total: Option<u64>, unit: &str) -> ProgressBar {
    let (bar, template) = match total {
        Some(total) => {
            (ProgressBar::new(total), format!("{{bar:30}} {{pos}}/{{len}} {unit}  {{msg}}"))
        }
        None => (ProgressBar::no_length(), format!("{{spinner}} {{pos}} {unit}  {{msg}}")),
    };
    bar.with_style(ProgressStyle::with_template(&template).expect("the template is valid"))
}

impl Progress for ProgressDisplay {
    fn report(&mut self, done: u64, describe: &dyn Fn() -> String) {
        match &self.bar {
            // Writing would block while the user has paused the terminal with Ctrl-S.
            Some(bar) if stderr::has_room() => {
                bar.set_position(done);
                bar.set_message(describe());
            }
            None if self.last_line.elapsed() >= LINE_INTERVAL => {
                self.last_line = Instant::now();
                let total = self.total.map_or(String::new(), |total| format!("/{total}"));
                tracing::info!("{done}{total} {}  {}", self.unit, describe());
            }
            _ => {}
        }
    }
}

impl Drop for ProgressDisplay {
    fn drop(&mut self) {
        stderr::set_progress_bar(None);
        if let Some(bar) = &self.bar {
            bar.finish_and_clear();
        }
    }
}
