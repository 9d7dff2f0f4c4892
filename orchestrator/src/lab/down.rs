//! `hoplab down`: ends a lab, and removes the containers and files that its saved state lists.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use super::client::Client;
use crate::results::{Status, Summary};
use crate::runtime::state::LabState;
use crate::runtime::{self, RuntimeKind, StateNotKept};

/// How long to wait for an orchestrator to exit after SIGKILL.
const KILL_TIMEOUT: Duration = Duration::from_secs(15);
/// How long to wait for an orchestrator to answer, and then how long to wait for it to shut down,
/// which includes removing its containers.
const SHUTDOWN_TIMEOUT: Duration = Duration::from_secs(300);

/// Ends the lab with this run directory, or else the only lab. Returns the lab's summary and run
/// directory, or `None` if there is no lab or the lab never wrote a summary. With
/// `finish`, the run ends as completed. With `discards_state`, data that `--keep-state` could not
/// copy is removed.
pub async fn down(
    directory: Option<&Path>,
    finish: bool,
    discards_state: bool,
) -> Result<Option<(Summary, PathBuf)>> {
    let Some(mut lab) = LabState::find(directory)? else {
        tracing::info!("no lab is running");
        return Ok(None);
    };
    if lab.is_alive() {
        // Retry, because an orchestrator that is still starting does not listen yet.
        let request_end = async {
            let end = async || Client::connect(&lab).await?.end(finish).await;
            while lab.is_alive() && end().await.is_err() {
                tokio::time::sleep(Duration::from_millis(100)).await;
            }
        };
        let timeout = if is_stopped(lab.pid) { Duration::ZERO } else { SHUTDOWN_TIMEOUT };
        if tokio::time::timeout(timeout, request_end).await.is_ok() {
            wait_for_end(&lab, timeout).await;
        }
    }
    if lab.is_alive() {
        kill(Pid::from_raw(lab.pid as i32), Signal::SIGKILL)?;
        wait_for_end(&lab, KILL_TIMEOUT).await;
    }
    if discards_state {
        lab.kept_apps.clear();
    }
    // The paths of a compose lab are those of its orchestrator's container.
    if lab.runtime != RuntimeKind::Compose.name() {
        runtime::clean_up(&lab).map_err(|error| match error.is::<StateNotKept>() {
            true => anyhow!("{error:#}; try again, or give the data up with --discard-state"),
            false => error,
        })?;
    }
    lab.remove_files();
    if Summary::read(&lab.directory).is_err() {
        return Ok(None);
    }
    let summary = Summary::read_ended(&lab.directory)?;
    if summary.status == Status::Failed {
        crate::view::report::write_after_run(&lab.directory, None);
    }
    Ok(Some((summary, lab.directory)))
}

/// Whether a process is stopped, for example by SIGSTOP, and so cannot answer.
fn is_stopped(pid: u32) -> bool {
    std::fs::read_to_string(format!("/proc/{pid}/stat")).is_ok_and(|stat| stat.contains(") T "))
}

async fn wait_for_end(lab: &LabState, timeout: Duration) {
    let deadline = Instant::now() + timeout;
    while lab.is_alive() && Instant::now() < deadline {
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
}
