//! Enters a node's network namespace temporarily. An agent on another host needs this: it opens the
//! node's devices inside the namespace, but must stay outside to reach its lab.

use std::fs::File;
use std::path::Path;

use anyhow::{Context, Result};
use nix::sched::{CloneFlags, setns};

/// Runs `work` with this thread in the network namespace at the path `namespace`, or in the current
/// one if that is `None`. Sockets and devices that `work` opens stay in that namespace after the
/// thread has left.
pub async fn run_in<T>(
    namespace: Option<&Path>,
    work: impl Future<Output = Result<T>>,
) -> Result<T> {
    let Some(path) = namespace else { return work.await };
    let original = File::open("/proc/thread-self/ns/net")?;
    let node = File::open(path)?;
    setns(node, CloneFlags::CLONE_NEWNET).context("cannot enter the node's network namespace")?;
    let outcome = work.await;
    setns(original, CloneFlags::CLONE_NEWNET)
        .context("cannot leave the node's network namespace")?;
    outcome
}
