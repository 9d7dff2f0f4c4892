//! Tracks and terminates all the processes of an application.
//!
//! The group is every descendant of the app runner, found through `/proc`. Unlike a POSIX process
//! group, it cannot be left by forking twice or by starting a new session.

use std::time::Duration;

use hoplab_proto::internal::process_tree::descendants;
use nix::sys::signal::{Signal, kill};
use nix::sys::wait::{WaitPidFlag, WaitStatus, waitpid};
use nix::unistd::Pid;

/// How long the processes have to exit after SIGKILL.
const KILL_TIMEOUT: Duration = Duration::from_secs(2);
/// How often `terminate_all` checks whether the processes have exited.
const POLL_INTERVAL: Duration = Duration::from_millis(10);

/// Makes this process the parent of every descendant whose own parent exits.
pub fn adopt_orphans() -> nix::Result<()> {
    nix::sys::prctl::set_child_subreaper(true)
}

/// Reaps one child process that has ended, without blocking. Returns its id and its status as a
/// shell reports it: the exit code, or 128 plus the number of the signal that killed it.
pub fn reap() -> Option<(Pid, i32)> {
    match waitpid(None, Some(WaitPidFlag::WNOHANG)).ok()? {
        WaitStatus::Exited(id, status) => Some((id, status)),
        WaitStatus::Signaled(id, signal, _) => Some((id, 128 + signal as i32)),
        _ => None,
    }
}

/// Reaps the child processes that have ended, and returns whether any are still running.
fn has_children() -> bool {
    while reap().is_some() {}
    waitpid(None, Some(WaitPidFlag::WNOHANG)).is_ok()
}

/// Sends `signal` to the child process `id`, and waits for up to `timeout` for it to exit.
pub async fn terminate_one(id: Pid, signal: Signal, timeout: Duration) {
    let deadline = std::time::Instant::now() + timeout;
    kill(id, signal).ok();
    while waitpid(id, Some(WaitPidFlag::WNOHANG)) == Ok(WaitStatus::StillAlive)
        && std::time::Instant::now() < deadline
    {
        tokio::time::sleep(POLL_INTERVAL).await;
    }
}

/// Terminates every descendant with SIGTERM, and after `stop_timeout` with SIGKILL. SIGKILL is sent
/// twice, to catch processes that were forked during the first round. Returns whether it was
/// needed.
pub async fn terminate_all(stop_timeout: Duration) -> bool {
    let mut has_killed = false;
    let kill_round = (Signal::SIGKILL, KILL_TIMEOUT);
    for (signal, timeout) in [(Signal::SIGTERM, stop_timeout), kill_round, kill_round] {
        let deadline = std::time::Instant::now() + timeout;
        if has_children() {
            has_killed |= signal == Signal::SIGKILL;
            for id in descendants() {
                // The process may have ended since it was listed.
                kill(id, signal).ok();
            }
        }
        while has_children() && std::time::Instant::now() < deadline {
            tokio::time::sleep(POLL_INTERVAL).await;
        }
    }
    has_killed
}
