//! Says what has become of a lab that no longer runs.

use std::io::{Read, Seek, SeekFrom};
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Error, anyhow};

use crate::common::format::list_names;
use crate::common::log_settings;
use crate::error::InputError;
use crate::results::{Status, Summary};
use crate::runtime::RuntimeKind;
use crate::runtime::state::LabState;

/// The file, in the run directory, that takes the stderr of a detached orchestrator.
pub const ORCHESTRATOR_LOG: &str = "logs/orchestrator.log";
/// How much of the end of a log is searched for an error.
const LOG_TAIL_BYTES: u64 = 16 << 10;
/// How long after a lab has stopped answering its end may take to show on the disk.
const END_TIMEOUT: Duration = Duration::from_secs(2);

/// The error for a command that finds no lab at all. It says how the latest one ended.
pub fn no_lab() -> Error {
    match LabState::last_directory().filter(|directory| Summary::read(directory).is_ok()) {
        Some(directory) => anyhow!("no lab is running; {}", describe(&directory)),
        None => anyhow!("no lab is running; start one with `hoplab run`"),
    }
}

/// The error for a lab whose orchestrator has gone, and has not removed the lab's saved state.
pub fn left_behind(lab: &LabState) -> Error {
    if lab.runtime == RuntimeKind::Compose.name() {
        // The lock by which an orchestrator shows that it lives is inside its container.
        return anyhow!(
            "this is a run of a compose lab, whose orchestrator cannot be seen from here; use \
             `docker compose exec orchestrator hoplab ...`, or else `docker compose logs \
             orchestrator`"
        );
    }
    let directory = lab.directory.display();
    anyhow!("{}; clean up with `hoplab down --lab {directory}`", describe(&lab.directory))
}

/// Says when and why the lab with this run directory has ended.
pub fn describe(directory: &Path) -> String {
    let name = directory.display();
    let Ok(summary) = Summary::read(directory) else {
        return format!("the orchestrator of {name} has died before it wrote any results");
    };
    let ended = format!("the lab of {name} has ended at {:.1} s", summary.duration_s);
    match summary.status {
        // The summary is that of the last checkpoint.
        Status::Running => format!(
            "the orchestrator of {name} has died after {:.1} s: {}",
            summary.duration_s,
            cause_of_death(directory)
        ),
        Status::Failed => {
            format!("{ended}, and failed: {}", summary.error.as_deref().unwrap_or("see its logs"))
        }
        Status::Interrupted => format!("{ended}: a signal or `hoplab down` interrupted it"),
        Status::Completed => {
            let unmet = summary.expect.iter().filter(|verdict| !verdict.met);
            match &Vec::from_iter(unmet.map(|verdict| verdict.path.clone()))[..] {
                [] => format!("{ended}: it completed"),
                paths => format!("{ended}: it completed, and missed {}", list_names(paths)),
            }
        }
    }
}

/// Replaces the error of a call to `lab` with the lab's end, if that is its cause.
pub async fn explain(lab: &LabState, error: Error) -> Error {
    let deadline = Instant::now() + END_TIMEOUT;
    while !error.is::<InputError>() && Instant::now() < deadline {
        let is_alive = lab.is_alive();
        if Summary::read(&lab.directory).is_ok_and(|it| it.status != Status::Running) {
            return anyhow!(describe(&lab.directory));
        }
        if !is_alive {
            return left_behind(lab);
        }
        tokio::time::sleep(Duration::from_millis(50)).await;
    }
    error
}

/// The end of a log, which is empty if the log cannot be read.
pub fn log_tail(path: &Path) -> String {
    let mut tail = Vec::new();
    if let Ok(log) = std::fs::File::open(path) {
        let start = log.metadata().map_or(0, |it| it.len().saturating_sub(LOG_TAIL_BYTES));
        let read = |_| (&log).take(LOG_TAIL_BYTES).read_to_end(&mut tail);
        (&log).seek(SeekFrom::Start(start)).and_then(read).ok();
    }
    String::from_utf8_lossy(&tail).into()
}

/// Why an orchestrator has exited without final results, as far as its log says.
fn cause_of_death(directory: &Path) -> String {
    let tail = log_tail(&directory.join(ORCHESTRATOR_LOG));
    let panic = tail
        .rfind("panicked at")
        .map(|at| format!("it {}", Vec::from_iter(tail[at..].lines().take(2)).join(" ")));
    panic.or_else(|| log_settings::logged_error(&tail)).unwrap_or_else(|| {
        "it logged no error, so it was killed, as by SIGKILL or for lack of memory".into()
    })
}
