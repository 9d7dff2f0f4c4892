//! The apps' own directories in a lab of containers, and copying those and the volumes out.
//!
//! Each directory is a folder beside the compose file, so it outlives its container. The files in
//! it belong to the containers' users. Where the user who runs hoplab may not read or remove them,
//! a container of hoplab's image does that.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use anyhow::{Context, Result};
use hoplab_node_agent::app_disk;

use super::compose::{DISKS, disk};
use super::inspect::{self, SERVICE_LABEL};
use super::tool::{PROJECT_LABEL, bind};
use super::{Engine, compose};
use crate::runtime::child::Child;
use crate::runtime::state::LabState;
use crate::topology::Plan;

/// Gives each app of the lab in `lab` an empty directory, in which any user may write.
pub fn create(plan: &Plan, lab: &Path) -> Result<()> {
    // A compose lab whose orchestrator was killed still has the files of that run.
    empty_all(lab)?;
    for (number, _) in plan.apps.iter().enumerate().filter(|(_, app)| app.service.is_none()) {
        let path = lab.join(disk(&compose::service(plan, Child::App(number))));
        fs::create_dir_all(&path)
            .and_then(|()| fs::set_permissions(&path, PermissionsExt::from_mode(0o1777)))
            .with_context(|| format!("cannot create {}", path.display()))?;
    }
    Ok(())
}

/// Empties each app's directory in the lab in `lab`.
pub fn empty_all(lab: &Path) -> Result<()> {
    for entry in lab.join(DISKS).read_dir().into_iter().flatten() {
        app_disk::empty(&entry?.path(), None)?;
    }
    Ok(())
}

/// Removes the apps' directories of a lab whose containers are gone.
pub fn remove(lab: &LabState, project: &str) -> Result<()> {
    let folders = lab.home.join(DISKS);
    if folders.exists() && fs::remove_dir_all(&folders).is_err() {
        let command = ["empty-folder".into(), "/disks".into()];
        run_as_root(lab, project, &[bind(&folders, "/disks")], &command)
            .with_context(|| format!("cannot remove {}", folders.display()))?;
    }
    Ok(())
}

/// Ends the containers of a lab, and copies the data of its [`LabState::kept_apps`] into the folder
/// `into`.
pub fn copy_out(lab: &LabState, project: &str, into: &Path) -> Result<()> {
    let engine = Engine::of_runtime(&lab.runtime);
    let containers = inspect::with_labels(engine, &[(PROJECT_LABEL, project)])?;
    let running = containers.iter().filter(|it| it.state.running).map(|it| &it.id[..]);
    if let ids @ [_, ..] = &Vec::from_iter(running)[..] {
        // Killing fails for a container that has ended by now.
        engine.run([&["kill"], ids].concat()).ok();
    }

    let mut mounts = vec![bind(into, "/state")];
    let mut command = vec!["copy-folders".to_owned(), "/state".into(), "--".into()];
    if lab.home.join(DISKS).exists() {
        mounts.push(bind(&lab.home.join(DISKS), "/disks") + ",readonly");
    }
    for app in &lab.kept_apps {
        let mut volumes_folder = app.name.clone();
        if app.directory.is_some() {
            command.extend([format!("/disks/{}", app.service), app.name.clone()]);
            volumes_folder += ".volumes";
        }
        let container = containers.iter().find(|it| it.label(SERVICE_LABEL) == app.service);
        let mut volumes = Vec::from_iter(container.into_iter().flat_map(|it| &it.mounts));
        // An `external` volume is the user's, and stays.
        volumes.retain(|volume| volume.is_anonymous() || volume.name.starts_with(project));
        volumes.sort_by_key(|volume| &volume.destination);
        for volume in volumes {
            let source = format!("/volumes/{}", mounts.len());
            mounts.push(format!("--volume={}:{source}:ro", volume.name));
            command.extend([source, format!("{volumes_folder}{}", volume.destination.display())]);
        }
    }
    run_as_root(lab, project, &mounts, &command)
}

/// Runs a command of hoplab in a new container without a network.
fn run_as_root(lab: &LabState, project: &str, mounts: &[String], command: &[String]) -> Result<()> {
    let engine = Engine::of_runtime(&lab.runtime);
    let image = lab.docker_image.as_deref().context("the lab's state names no image")?;
    let mut options = vec![format!("--label={PROJECT_LABEL}={project}")];
    for (name, limit) in engine.required_limits() {
        options.push(format!("--ulimit={name}={limit}"));
    }
    let words = ["run", "--rm", "--pull=never", "--network=none", "--security-opt=label=disable"];
    let options = options.iter().chain(mounts).map(String::as_str);
    let command = command.iter().map(String::as_str);
    engine.run(words.into_iter().chain(options).chain([image]).chain(command)).map(drop)
}
