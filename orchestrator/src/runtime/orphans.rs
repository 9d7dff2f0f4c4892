//! Ends the processes of an app whose runner has died, under the `netns` runtime.
//!
//! A runner adopts every orphan among its descendants. The orchestrator does the same, so when a
//! runner dies, exactly the processes of its app become the orchestrator's children.

use std::collections::BTreeSet;
use std::path::Path;
use std::time::{Duration, Instant};

use hoplab_proto::internal::process_tree;
use nix::sys::signal::{Signal, kill};
use nix::sys::wait::{WaitPidFlag, waitpid};
use nix::unistd::Pid;

use super::sandbox::network_namespace;

/// How long the orphans have to exit after SIGKILL. The supervisor waits meanwhile.
const KILL_TIMEOUT: Duration = Duration::from_secs(2);
const POLL_INTERVAL: Duration = Duration::from_millis(2);

/// The orphans that this process adopts.
pub struct Orphans {
    /// The children that this process had from the program that executed it, such as a shell.
    inherited: Vec<Pid>,
}

impl Orphans {
    /// Makes this process the parent of every descendant whose own parent exits.
    pub fn adopt() -> nix::Result<Self> {
        nix::sys::prctl::set_child_subreaper(true)?;
        Ok(Self { inherited: process_tree::children() })
    }

    /// Kills and reaps the orphans on the nodes, and their descendants. `started` has the ids of
    /// the children that this process has started itself.
    pub fn end(&self, started: impl Iterator<Item = u32>) {
        let mut spared = BTreeSet::from_iter(started.map(|id| Pid::from_raw(id as i32)));
        spared.extend(&self.inherited);
        let host = network_namespace(Path::new("/proc/self"));
        let deadline = Instant::now() + KILL_TIMEOUT;
        // The children of each orphan are adopted as it ends, and are found in the next round.
        while Instant::now() < deadline {
            let mut orphans = process_tree::children();
            orphans.retain(|id| {
                !spared.contains(id) && network_namespace(Path::new(&format!("/proc/{id}"))) != host
            });
            if orphans.is_empty() {
                return;
            }
            for id in orphans {
                // A process that survives these calls is found again.
                kill(id, Signal::SIGKILL).ok();
                waitpid(id, Some(WaitPidFlag::WNOHANG)).ok();
            }
            std::thread::sleep(POLL_INTERVAL);
        }
    }
}
