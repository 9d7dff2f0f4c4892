//! `hoplab down`: ends a lab, and removes what its saved state says that it made.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::Result;
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use super::client::Client;
use crate::results::{Status, Summary};
use crate::runtime::docker::tool;
use crate::runtime::state::LabState;

/// How long an orchestrator that has been killed may take to go.
const DYING: Duration = Duration::from_secs(15);
/// How long it has to answer, and then to wind down, which includes removing its containers.
const WIND_DOWN: Duration = Duration::from_secs(300);

/// Gives the lab's summary and its run directory, if there was one that had got so far.
pub async fn down(directory: Option<&Path>) -> Result<Option<(Summary, PathBuf)>> {
    let Some(lab) = LabState::find(directory)? else {
        tracing::info!("no lab is running");
        return Ok(None);
    };
    if lab.is_alive() {
        // One that is still starting does not listen yet.
        let ask = async {
            let end = async || Client::connect(&lab).await?.end().await;
            while lab.is_alive() && end().await.is_err() {
                tokio::time::sleep(Duration::from_millis(100)).await;
            }
        };
        let patience = if is_stopped(lab.pid) { Duration::ZERO } else { WIND_DOWN };
        if tokio::time::timeout(patience, ask).await.is_ok() {
            wait_for_end(&lab, patience).await;
        }
    }
    if lab.is_alive() {
        kill(Pid::from_raw(lab.pid as i32), Signal::SIGKILL)?;
        wait_for_end(&lab, DYING).await;
    }
    lab.docker_project.iter().try_for_each(|project| tool::remove_project(project))?;
    lab.docker_stack.iter().try_for_each(|stack| tool::remove_stack(stack))?;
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

fn is_stopped(pid: u32) -> bool {
    std::fs::read_to_string(format!("/proc/{pid}/stat")).is_ok_and(|stat| stat.contains(") T "))
}

async fn wait_for_end(lab: &LabState, patience: Duration) {
    let deadline = Instant::now() + patience;
    while lab.is_alive() && Instant::now() < deadline {
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
}
