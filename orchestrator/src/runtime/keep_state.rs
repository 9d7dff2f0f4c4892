//! `--keep-state`: copies the apps' directories and volumes into the run directory, once the apps
//! have ended.
//!
//! What to copy is in the lab's saved state, so `hoplab down` can do it for an orchestrator that
//! has died.

use std::fs;
use std::os::unix::fs::{MetadataExt, chown};
use std::path::Path;

use anyhow::{Context, Result, ensure};

use super::child::Child;
use super::docker::{compose, disks};
use super::state::{KeptApp, LabState};
use super::{RuntimeKind, file_tree, process};
use crate::error::InputError;
use crate::topology::Plan;

/// The folder with the copies, in the run directory.
const FOLDER: &str = "state";
/// That folder's name until every file has been copied.
const PARTIAL_FOLDER: &str = "state.partial";

/// Refuses `--keep-state` where some app's data is out of the orchestrator's reach.
pub fn check(kind: RuntimeKind, plan: &Plan) -> Result<(), InputError> {
    let refuse = |what: String, help: &str| {
        Err(InputError::new(format!("--keep-state cannot copy {what}")).help(help))
    };
    if matches!(kind, RuntimeKind::Swarm | RuntimeKind::Stack) {
        return refuse("the apps' directories from a swarm's hosts".into(), "use --runtime docker");
    }
    if let (RuntimeKind::Compose, Some((_, app))) = (kind, plan.services().next()) {
        return refuse(
            format!("the volumes of the service `{}` in a compose lab", app.name),
            "use `hoplab run --runtime docker`, or leave the option out: a compose lab keeps its \
             services' volumes until `docker compose down`, and `docker cp` reads them",
        );
    }
    Ok(())
}

/// Where the data of each app is, in a lab with this `home`.
pub fn list(kind: RuntimeKind, plan: &Plan, home: &Path) -> Vec<KeptApp> {
    let mut kept = Vec::new();
    for (number, app) in plan.apps.iter().enumerate() {
        let service = compose::service(plan, Child::App(number));
        let directory = match kind {
            RuntimeKind::Docker | RuntimeKind::Podman => home.join(compose::disk(&service)),
            RuntimeKind::Compose => compose::disk(&service).into(),
            _ => process::app_directory(home, number),
        };
        kept.push(KeptApp {
            name: format!("{}.{}", plan.name_of(app.node), app.name),
            directory: app.service.is_none().then_some(directory),
            service,
        });
    }
    kept
}

/// Copies the data of a lab's [`LabState::kept_apps`], unless that has been done.
pub fn copy(lab: &LabState) -> Result<()> {
    let folder = lab.directory.join(FOLDER);
    if lab.kept_apps.is_empty() || folder.is_dir() {
        return Ok(());
    }
    ensure!(lab.home.exists(), "that directory is gone, as after a restart of the host");
    let partial = lab.directory.join(PARTIAL_FOLDER);
    let create = || {
        if partial.exists() {
            fs::remove_dir_all(&partial)?;
        }
        fs::create_dir(&partial)?;
        // The orchestrator of a compose lab is root, whoever the user is.
        let owner = lab.directory.metadata()?;
        chown(&partial, Some(owner.uid()), Some(owner.gid())).ok();
        std::io::Result::Ok(())
    };
    create().with_context(|| format!("cannot create {}", partial.display()))?;
    match &lab.docker_project {
        Some(project) => disks::copy_out(lab, project, &partial)?,
        None => {
            let apps = lab.kept_apps.iter();
            let sources =
                apps.filter_map(|app| Some((app.directory.as_deref()?, app.name.as_ref())));
            file_tree::copy_all(sources, &partial)?;
        }
    }
    fs::rename(&partial, &folder).with_context(|| format!("cannot create {}", folder.display()))
}
