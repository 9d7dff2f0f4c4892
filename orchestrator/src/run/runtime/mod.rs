//! What the emulator and the agents run in. A runtime only starts and ends them: all else passes
//! over gRPC, the same on every runtime.

mod process;

use std::path::Path;

use anyhow::Result;

use super::child::Child;
use crate::cli::RuntimeKind;
use crate::topology::Plan;

/// The orchestrator's socket and the emulator's, within the lab's directory of sockets.
pub const LAB_SOCKET: &str = "lab.sock";
pub const RADIO_SOCKET: &str = "radio.sock";

/// Dropping it ends all that it started.
pub trait Runtime {
    fn name(&self) -> &'static str;

    fn launch(&mut self, plan: &Plan) -> Result<()>;

    /// A child that has exited, if any has.
    fn exited(&mut self) -> Option<Child>;
}

pub fn choose(kind: RuntimeKind, sockets: &Path, directory: &Path) -> Box<dyn Runtime> {
    match kind {
        RuntimeKind::Process => Box::new(process::Processes::new(sockets, directory)),
    }
}
