//! What the emulator, the agents and the apps run in. A runtime only starts and ends them: all else
//! passes over gRPC, the same on every runtime.

mod compose;
mod docker;
mod interface;
mod netns;
mod process;

use std::collections::BTreeSet;
use std::path::Path;

use anyhow::Result;
use clap::ValueEnum;

use crate::child::Child;
use crate::cli::RuntimeKind;
use crate::state::State;
use crate::topology::Plan;
pub use interface::Runtime;

/// Checks that the host has all that the runtime needs, and starts nothing.
pub fn prepare(
    kind: RuntimeKind,
    plan: &Plan,
    sockets: &Path,
    state: &mut State,
    remote: BTreeSet<Child>,
) -> Result<Box<dyn Runtime>> {
    state.runtime =
        kind.to_possible_value().map(|value| value.get_name().into()).unwrap_or_default();
    Ok(match kind {
        RuntimeKind::Process => Box::new(process::Processes::new(sockets, remote)?),
        RuntimeKind::Netns => Box::new(netns::Namespaces::prepare(plan, sockets, state)?),
        RuntimeKind::Docker => Box::new(docker::Containers::prepare(plan, state)?),
        RuntimeKind::Swarm | RuntimeKind::Stack => {
            state.runtime = "swarm".into();
            Box::new(compose::Compose::IN_A_STACK)
        }
        RuntimeKind::Compose => Box::new(compose::Compose::PLAIN),
    })
}
