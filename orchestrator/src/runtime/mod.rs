//! The runtimes: what the emulator, the agents and the apps run in.
//!
//! A runtime only starts and ends those processes. Everything else passes over gRPC, in the same
//! way on every runtime.

pub mod child;
mod clean_up;
pub mod credentials;
pub mod docker;
pub mod file_tree;
mod in_container;
mod interface;
pub mod keep_state;
mod kind;
mod name_files;
mod netns;
pub mod node_os;
mod orphans;
mod process;
pub mod programs;
pub mod sandbox;
pub mod start_gate;
pub mod state;
pub mod swarm;
mod sysctls;
pub mod tether;

use std::collections::BTreeSet;
use std::path::Path;

use anyhow::Result;

use crate::topology::Plan;
use child::Child;
pub use clean_up::{StateNotKept, clean_up};
pub use interface::Runtime;
pub use kind::RuntimeKind;
use state::LabState;

/// Creates a runtime, and checks that the host has everything that it needs. No child starts yet.
pub fn prepare(
    kind: RuntimeKind,
    plan: &Plan,
    sockets: &Path,
    state: &mut LabState,
    remote: BTreeSet<Child>,
) -> Result<Box<dyn Runtime>> {
    state.runtime = kind.name().into();
    if kind == RuntimeKind::Netns {
        plan.require_no_services("the `netns` runtime")?;
    }
    Ok(match kind {
        RuntimeKind::Process => Box::new(process::Processes::new(sockets, remote)?),
        RuntimeKind::Netns => Box::new(netns::Namespaces::prepare(plan, sockets, state)?),
        RuntimeKind::Docker | RuntimeKind::Podman => {
            Box::new(docker::Containers::prepare(plan, state)?)
        }
        RuntimeKind::Swarm | RuntimeKind::Stack => {
            state.runtime = "swarm".into();
            Box::new(in_container::InContainer::STACK)
        }
        RuntimeKind::Compose => {
            docker::disks::create(plan, Path::new("."))?;
            Box::new(in_container::InContainer::COMPOSE)
        }
    })
}
