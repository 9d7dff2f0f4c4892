//! Removes what a lab leaves behind once its processes have ended. The orchestrator does this last,
//! and `hoplab down` does it if the orchestrator could not.

use std::path::Path;

use anyhow::{Context, Result};

use super::docker::renewal::{self, Site};
use super::docker::{disks, tool};
use super::state::LabState;
use super::{RuntimeKind, keep_state};

/// The error of a `--keep-state` whose copy has failed. The data is still where the apps left it.
#[derive(Debug, thiserror::Error)]
#[error("--keep-state has failed, so the apps' data stays in {place}")]
pub struct StateNotKept {
    place: String,
}

/// Keeps the apps' data if the lab has `--keep-state`, and only then removes that data and the
/// lab's containers.
pub fn clean_up(lab: &LabState) -> Result<()> {
    let is_compose_lab = lab.runtime == RuntimeKind::Compose.name();
    let site = Site::of(lab);
    if let Some(site) = &site {
        renewal::forbid(site);
    }
    keep_state::copy(lab).with_context(|| {
        let home = lab.home.display();
        let place = match &lab.docker_project {
            Some(project) => format!("{home} and the volumes of the Compose project {project}"),
            None if is_compose_lab => {
                format!("{}, until the next run", super::docker::compose::DISKS)
            }
            None => home.to_string(),
        };
        StateNotKept { place }
    })?;
    if let Some(site) = &site {
        renewal::remove_project(site)?;
        disks::remove(lab, &site.project)?;
    }
    if let Some(stack) = &lab.docker_stack {
        tool::remove_stack(stack)?;
    }
    if is_compose_lab {
        disks::empty_all(Path::new("."))?;
    }
    Ok(())
}
