//! The runtime of an orchestrator that is itself a service, of a compose lab or of a stack. Docker
//! has started the others, and restarts them.

use std::os::unix::fs::{MetadataExt, lchown};
use std::path::Path;

use anyhow::Result;
use hoplab_proto::NodeId;

use super::interface::Runtime;
use crate::runtime::child::Child;
use crate::runtime::docker::compose;
use crate::runtime::state::LabState;
use crate::runtime::swarm::names;
use crate::topology::Plan;

pub struct Compose {
    is_a_stack: bool,
}

impl Compose {
    pub const PLAIN: Self = Self { is_a_stack: false };
    pub const IN_A_STACK: Self = Self { is_a_stack: true };
}

fn give(path: &Path, owner: &std::fs::Metadata) {
    lchown(path, Some(owner.uid()), Some(owner.gid())).ok();
    if !path.is_symlink() {
        path.read_dir()
            .into_iter()
            .flatten()
            .flatten()
            .for_each(|entry| give(&entry.path(), owner));
    }
}

impl Runtime for Compose {
    fn launch(&mut self, _: &Plan, _: &LabState) -> Result<()> {
        Ok(())
    }

    fn is_launching(&mut self, _: &Plan, _: &LabState) -> Result<bool> {
        Ok(false)
    }

    fn restart(&mut self, _: &Plan, _: &LabState, _: NodeId) -> Result<()> {
        Ok(())
    }

    fn log(&mut self, plan: &Plan, _: &LabState, child: Child) -> String {
        let service = compose::service(plan, child);
        if !self.is_a_stack {
            return format!("shown by `docker compose logs {service}`");
        }
        let service = match child {
            Child::Emulator => service,
            Child::Agent(node) => names::service(&plan.nodes[node.index()]),
            Child::App(app) => names::service(&plan.nodes[plan.apps[app].node.index()]),
        };
        format!("shown by `docker service logs STACK_{service}`")
    }

    /// A container writes as root, and the results belong to whoever owns the lab.
    fn shut_down(&mut self, _: &LabState) -> Result<()> {
        let owner = std::fs::metadata(".")?;
        ["runs", compose::SOCKETS.split('/').next().unwrap_or_default()]
            .iter()
            .for_each(|made| give(Path::new(made), &owner));
        Ok(())
    }
}
