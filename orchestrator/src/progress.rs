//! Progress on stderr: a bar on a terminal, and an occasional line anywhere else.

use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};

const LINE_INTERVAL: Duration = Duration::from_secs(10);

pub struct Progress {
    bar: ProgressBar,
    unit: &'static str,
    last_line: Instant,
}

impl Progress {
    /// Progress towards `total` of `unit`, if there is an end.
    pub fn new(total: Option<u64>, unit: &'static str) -> Self {
        let (bar, template) = match total {
            Some(total) => {
                (ProgressBar::new(total), format!("{{bar:30}} {{pos}}/{{len}} {unit}  {{msg}}"))
            }
            None => (ProgressBar::no_length(), format!("{{spinner}} {{pos}} {unit}  {{msg}}")),
        };
        bar.set_style(ProgressStyle::with_template(&template).expect("the template is valid"));
        Self { bar, unit, last_line: Instant::now() }
    }

    pub fn show(&mut self, done: u64, message: impl FnOnce() -> String) {
        if !self.bar.is_hidden() {
            self.bar.set_position(done);
            self.bar.set_message(message());
        } else if self.last_line.elapsed() >= LINE_INTERVAL {
            self.last_line = Instant::now();
            let total = self.bar.length().map_or(String::new(), |total| format!("/{total}"));
            eprintln!("{done}{total} {}  {}", self.unit, message());
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}
