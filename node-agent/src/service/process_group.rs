//! Tracks and terminates all the processes of an application.
//!
//! The group is every descendant of the app runner, found through `/proc`. Unlike a POSIX process
//! group, it cannot be left by forking twice or by starting a new session.

use std::path::Path;
use std::time::Duration;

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

/// Returns the ids of all descendants of this process.
pub fn descendants() -> Vec<Pid> {
    // Searching all of /proc takes long on a host with many processes, so it is left for kernels
    // that do not list each thread's children.
    let all = (!Path::new("/proc/thread-self/children").exists()).then(all_with_parents);
    let mut found = vec![Pid::this()];
    let mut next = 0;
    while let Some(&ancestor) = found.get(next) {
        match &all {
            Some(all) => found.extend(all.iter().filter(|it| it.1 == ancestor).map(|it| it.0)),
            None => found.extend(children(ancestor)),
        }
        next += 1;
    }
    found.split_off(1)
}

fn children(parent: Pid) -> Vec<Pid> {
    let threads = std::fs::read_dir(format!("/proc/{parent}/task")).into_iter().flatten().flatten();
    let lists =
        threads.filter_map(|thread| std::fs::read_to_string(thread.path().join("children")).ok());
    let ids = String::from_iter(lists);
    ids.split_whitespace().filter_map(|id| id.parse().ok()).map(Pid::from_raw).collect()
}

/// Returns the id of every process, each with its parent's id.
fn all_with_parents() -> Vec<(Pid, Pid)> {
    let parent_of = |entry: std::fs::DirEntry| {
        let id = Pid::from_raw(entry.file_name().to_str()?.parse().ok()?);
        let stat = std::fs::read_to_string(entry.path().join("stat")).ok()?;
        Some((id, Pid::from_raw(stat.rsplit_once(')')?.1.split_whitespace().nth(1)?.parse().ok()?)))
    };
    std::fs::read_dir("/proc").into_iter().flatten().flatten().filter_map(parent_of).collect()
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
