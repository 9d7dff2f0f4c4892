//! An application's processes, however they fork and detach.

use std::time::Duration;

use nix::sys::signal::{Signal, kill};
use nix::sys::wait::{WaitPidFlag, WaitStatus, waitpid};
use nix::unistd::Pid;

/// How long an application has to end by itself once it has been asked to.
const GRACE: Duration = Duration::from_secs(2);
const POLL: Duration = Duration::from_millis(10);

/// Makes this process the parent of every descendant whose own parent ends.
pub fn adopt_orphans() -> nix::Result<()> {
    nix::sys::prctl::set_child_subreaper(true)
}

/// The next child that has ended, with its status as a shell would give it.
pub fn reap() -> Option<(Pid, i32)> {
    match waitpid(None, Some(WaitPidFlag::WNOHANG)).ok()? {
        WaitStatus::Exited(id, status) => Some((id, status)),
        WaitStatus::Signaled(id, signal, _) => Some((id, 128 + signal as i32)),
        _ => None,
    }
}

fn descendants() -> Vec<Pid> {
    let parent_of = |entry: std::fs::DirEntry| {
        let id = Pid::from_raw(entry.file_name().to_str()?.parse().ok()?);
        let stat = std::fs::read_to_string(entry.path().join("stat")).ok()?;
        Some((id, Pid::from_raw(stat.rsplit_once(')')?.1.split_whitespace().nth(1)?.parse().ok()?)))
    };
    let all: Vec<_> =
        std::fs::read_dir("/proc").into_iter().flatten().flatten().filter_map(parent_of).collect();
    let (mut found, mut next) = (vec![Pid::this()], 0);
    while let Some(&ancestor) = found.get(next) {
        found.extend(all.iter().filter(|(_, parent)| *parent == ancestor).map(|(id, _)| *id));
        next += 1;
    }
    found.split_off(1)
}

/// Whether any child is left, once those that have ended have been reaped.
fn any_left() -> bool {
    while reap().is_some() {}
    waitpid(None, Some(WaitPidFlag::WNOHANG)).is_ok()
}

/// Ends every descendant: by asking, and after a grace by force.
pub async fn end_all() {
    for signal in [Signal::SIGTERM, Signal::SIGKILL, Signal::SIGKILL] {
        let deadline = std::time::Instant::now() + GRACE;
        if any_left() {
            descendants().into_iter().for_each(|id| kill(id, signal).unwrap_or_default());
        }
        while any_left() && std::time::Instant::now() < deadline {
            tokio::time::sleep(POLL).await;
        }
    }
}
