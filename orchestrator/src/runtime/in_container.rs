//! The runtime of an orchestrator that itself runs in a container, as a service of a compose lab or
//! of a swarm's stack. Docker starts and restarts the children, so this runtime has little to do.

use std::os::unix::fs::{MetadataExt, lchown};
use std::path::Path;

use anyhow::Result;

use super::interface::Runtime;
use crate::runtime::child::Child;
use crate::runtime::docker::compose;
use crate::runtime::state::LabState;
use crate::runtime::swarm::names;
use crate::topology::Plan;

/// The `compose` and `stack` runtimes.
pub struct InContainer {
    is_stack: bool,
}

impl InContainer {
    pub const COMPOSE: Self = Self { is_stack: false };
    pub const STACK: Self = Self { is_stack: true };
}

/// Gives `path`, and everything under it, the user and group of `owner`. Errors are ignored.
fn chown_recursively(path: &Path, owner: &std::fs::Metadata) {
    lchown(path, Some(owner.uid()), Some(owner.gid())).ok();
    if !path.is_symlink() {
        for entry in path.read_dir().into_iter().flatten().flatten() {
            chown_recursively(&entry.path(), owner);
        }
    }
}

impl Runtime for InContainer {
    fn launch(&mut self, _: &Plan, _: &LabState) -> Result<()> {
        Ok(())
    }

    fn is_launching(&mut self, _: &Plan, _: &LabState) -> Result<bool> {
        Ok(false)
    }

    fn restart(&mut self, _: &Plan, _: &LabState, _: Child) -> Result<()> {
        Ok(())
    }

    fn can_restart(&self) -> bool {
        false
    }

    fn log(&mut self, plan: &Plan, _: &LabState, child: Child) -> String {
        let service = compose::service(plan, child);
        if !self.is_stack {
            return format!("shown by `docker compose logs {service}`");
        }
        let service = match child {
            Child::Emulator => service,
            Child::Agent(node) => names::service(&plan.nodes[node.index()]),
            Child::App(app) => names::service(&plan.nodes[plan.apps[app].node.index()]),
        };
        format!("shown by `docker service logs STACK_{service}`")
    }

    /// Hands the files that the containers wrote as root to the owner of the lab's directory.
    fn shut_down(&mut self, _: &LabState) -> Result<()> {
        let owner = std::fs::metadata(".")?;
        for made in ["runs", compose::SOCKETS.split('/').next().unwrap_or_default()].iter() {
            chown_recursively(Path::new(made), &owner);
        }
        Ok(())
    }
}
