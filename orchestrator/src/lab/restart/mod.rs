//! `hoplab restart`: stops some apps, brings their containers up to date, and starts them again.
//!
//! The stop and the start are the events `app_stop` and `app_start`, which the lab carries out in
//! [`steps`]. The work on containers in between blocks, and needs Docker. So it is done by a thread
//! of the orchestrator, or for a compose lab by the command on the host.

pub mod compose_lab;
pub mod steps;

use std::fs::File;
use std::path::Path;

use anyhow::{Context, Result, anyhow};
use hoplab_proto::contract::api;
use tonic::Status;

use crate::error::InputError;
use crate::lab::client::to_error;
use crate::lab::live::{LabHandle, invalid_argument};
use crate::runtime::docker::renewal::{Renewal, Site, Source};
use steps::{Outcome, Selection, Step};

/// The longest error that a client gets. A status travels in a header, whose size is limited.
const MAX_ERROR_CHARS: usize = 2500;

/// Restarts apps of the orchestrator's own lab.
pub async fn restart(
    handle: &LabHandle,
    request: api::RestartRequest,
) -> Result<api::RestartResult, Status> {
    let state = handle.with_view(|view| view.state.clone()).await?;
    let handle = handle.clone();
    let runtime = tokio::runtime::Handle::current();
    let take_step = move |step| -> Result<Outcome> {
        let (reply, answer) = std::sync::mpsc::channel();
        let handle = handle.clone();
        runtime.spawn(async move { reply.send(steps::take(&handle, step).await).ok() });
        answer.recv().context("the lab has ended")?.map_err(to_error)
    };
    // The thread goes on if the client goes, so that no app is left stopped. Unlike a task of
    // tokio's, it does not hold up the orchestrator's exit during a build.
    let (reply, answer) = tokio::sync::oneshot::channel();
    let work = move || {
        let outcome = run(&request, Site::of(&state).as_ref(), &state.home, take_step);
        reply.send(outcome).ok();
    };
    std::thread::Builder::new().name("restart".into()).spawn(work)?;
    let outcome = answer.await.map_err(|_| Status::internal("the restart has broken off"))?;
    outcome.map_err(|error| match error.downcast::<InputError>() {
        Ok(problem) => invalid_argument(problem),
        Err(error) => {
            let message = format!("{error:#}");
            Status::failed_precondition(String::from_iter(message.chars().take(MAX_ERROR_CHARS)))
        }
    })
}

/// Carries out a restart. `site` is the lab's Compose project, if it has one within reach. Restarts
/// take turns by a lock on the directory `lock`.
fn run(
    request: &api::RestartRequest,
    site: Option<&Site>,
    lock: &Path,
    mut take_step: impl FnMut(Step) -> Result<Outcome>,
) -> Result<api::RestartResult> {
    // Restarts take turns. The lock is held until the file is closed, at the end of this function.
    let problem = || format!("cannot lock {}", lock.display());
    let turn = File::open(lock).with_context(problem)?;
    turn.lock().with_context(problem)?;
    let Outcome { targets, mut notes, .. } = take_step(Step::Describe {
        apps: request.apps.clone(),
        builds: request.build,
        reaches_containers: site.is_some(),
    })?;
    if request.build && !targets.iter().any(|target| matches!(target.source, Source::Service)) {
        notes.push("nothing was built, because --build is for Compose services".into());
    }
    let renewal = site.map(|site| Renewal::prepare(site, &targets, request.build)).transpose()?;
    let mut selection = Selection::default();
    selection.apps.extend(targets.iter().map(|target| target.number));
    if let Some(renewal) = &renewal {
        selection.replaced.clone_from(&renewal.replaced);
        notes.extend_from_slice(&renewal.notes);
    }

    take_step(Step::Stop(selection.clone()))?;
    if let Err(error) = renewal.map_or(Ok(()), Renewal::apply) {
        // The apps whose old containers are still there run on as they were.
        return Err(match take_step(Step::Resume(selection)) {
            Ok(_) => error,
            Err(also) => anyhow!("{error:#}\n{also:#}"),
        });
    }
    let Outcome { time_s, .. } = take_step(Step::Start(selection))?;
    notes.dedup();
    let apps = targets.into_iter().map(|target| target.name).collect();
    Ok(api::RestartResult { time_s, apps, notes })
}
