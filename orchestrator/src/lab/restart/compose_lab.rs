//! Restarts the apps of a compose lab from the host.
//!
//! The lab's orchestrator is in a container that cannot reach Docker, and whose sockets the host's
//! user may not open. So Compose runs here, and each step is a `hoplab restart-step` in there.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, anyhow};
use hoplab_proto::contract::api;
use serde::{Deserialize, Serialize};

use super::steps::{Outcome, Step};
use crate::error::InputError;
use crate::lab::client::{Client, find_running};
use crate::runtime::RuntimeKind;
use crate::runtime::docker::image::EXECUTABLE;
use crate::runtime::docker::{export, renewal};
use crate::runtime::state::LabState;

/// What `hoplab restart-step` prints, as JSON.
#[derive(Serialize, Deserialize)]
enum Answer {
    Done(Outcome),
    BadInput(String),
    Failed(String),
}

/// The folder of the compose lab that a command on the host means, if it means one. `directory` is
/// that folder or one of its run directories, and by default the working directory.
pub fn folder(directory: Option<&Path>) -> Option<PathBuf> {
    let is_inside = |lab: &LabState| lab.runtime == RuntimeKind::Compose.name();
    if LabState::all().iter().any(is_inside) {
        return None;
    }
    let directory = directory.unwrap_or(Path::new(".")).canonicalize().ok()?;
    let of_run = directory.parent().filter(|it| it.ends_with("runs")).and_then(Path::parent);
    let is_local_run = LabState::has_live_lab(&directory);
    let folder = [&*directory].into_iter().chain(of_run).find(|it| export::is_compose_lab(it));
    folder.filter(|_| !is_local_run).map(Into::into)
}

/// Restarts apps of the compose lab in `folder`.
pub fn restart(folder: &Path, request: &api::RestartRequest) -> Result<api::RestartResult> {
    let (orchestrator, site) = renewal::find_orchestrator(folder)?.with_context(|| {
        let folder = folder.display();
        format!("the compose lab in {folder} is not running; start it with `docker compose up`")
    })?;
    let is_interruptible = Arc::new(true.into());
    signal_hook::flag::register_conditional_default(
        signal_hook::consts::SIGINT,
        Arc::clone(&is_interruptible),
    )?;
    super::run(request, Some(&site), folder, |step| {
        if matches!(step, Step::Stop(_)) {
            // From here on, Ctrl-C would leave the apps stopped.
            is_interruptible.store(false, std::sync::atomic::Ordering::SeqCst);
        }
        let step = serde_json::to_string(&step)?;
        let text = site.engine.run(["exec", &orchestrator, EXECUTABLE, "restart-step", &step]);
        let text = text.context("the lab has ended, or runs an older version of hoplab")?;
        match serde_json::from_str(&text).context("the lab runs another version of hoplab")? {
            Answer::Done(outcome) => {
                for (number, file) in outcome.targets.iter().flat_map(|it| &it.templates) {
                    export::refresh_data_file(folder, *number, file)?;
                }
                Ok(outcome)
            }
            Answer::BadInput(message) => Err(InputError::new(message).into()),
            Answer::Failed(message) => Err(anyhow!(message)),
        }
    })
}

/// Has the lab in this container take a step that is written as JSON, and returns the answer as
/// JSON.
pub async fn relay(step: String) -> Result<String> {
    let outcome = async { Client::connect(&find_running(None)?).await?.restart_step(step).await };
    let answer = match outcome.await {
        Ok(text) => Answer::Done(serde_json::from_str(&text)?),
        Err(error) if error.is::<InputError>() => Answer::BadInput(error.to_string()),
        Err(error) => Answer::Failed(format!("{error:#}")),
    };
    Ok(serde_json::to_string(&answer)?)
}
