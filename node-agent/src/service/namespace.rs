//! A visit to the node's network namespace, for an agent that itself must stay outside to reach its lab.

use std::fs::File;
use std::path::Path;

use anyhow::{Context, Result};
use nix::sched::{CloneFlags, setns};

/// Does `work` with this thread in the namespace, if there is one. What it opens stays there.
pub async fn within<T>(
    namespace: Option<&Path>,
    work: impl Future<Output = Result<T>>,
) -> Result<T> {
    let Some(path) = namespace else { return work.await };
    let (home, node) = (File::open("/proc/thread-self/ns/net")?, File::open(path)?);
    setns(node, CloneFlags::CLONE_NEWNET).context("cannot enter the node's network namespace")?;
    let outcome = work.await;
    setns(home, CloneFlags::CLONE_NEWNET).context("cannot leave the node's network namespace")?;
    outcome
}
