//! Tracks, freezes and terminates all the processes of an application.
//!
//! The group is every descendant of the app runner, found through `/proc`. Unlike a POSIX process
//! group, it cannot be left by forking twice or by starting a new session.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use hoplab_proto::internal::process_tree::descendants;
use nix::errno::Errno;
use nix::sys::resource::UsageWho;
use nix::sys::signal::{Signal, kill};
use nix::sys::wait::{Id, WaitPidFlag, WaitStatus, waitid, waitpid};
use nix::unistd::{Pid, getpgid};

use super::cpu_counter::cpu_s_of;

/// How long the processes have to exit after SIGKILL.
const KILL_TIMEOUT: Duration = Duration::from_secs(4);
/// How often a [`Termination`] checks whether the processes have exited.
const POLL_INTERVAL: Duration = Duration::from_millis(10);

/// Makes this process the parent of every descendant whose own parent exits.
pub fn adopt_orphans() -> nix::Result<()> {
    nix::sys::prctl::set_child_subreaper(true)
}

/// A child process that has been reaped.
pub struct Ended {
    pub id: Pid,
    /// The process's POSIX process group.
    pub group: Option<Pid>,
    /// The status as a shell reports it: the exit code, or 128 plus the number of the signal that
    /// killed the process.
    pub status: i32,
    /// The CPU time of the process and of the children that it has reaped, in seconds.
    pub cpu_s: f64,
}

/// Reaps one child process that has ended, without blocking.
pub fn reap() -> Option<Ended> {
    // The first look leaves the process in place, so that its group can still be asked for.
    let flags = WaitPidFlag::WEXITED | WaitPidFlag::WNOHANG | WaitPidFlag::WNOWAIT;
    reap_one(waitid(Id::All, flags).ok()?.pid()?)
}

/// Reaps the process `id` if it is a child and has ended, without blocking.
pub fn reap_one(id: Pid) -> Option<Ended> {
    let group = getpgid(Some(id)).ok();
    let earlier_s = cpu_s_of(UsageWho::RUSAGE_CHILDREN);
    let status = match waitpid(id, Some(WaitPidFlag::WNOHANG)).ok()? {
        WaitStatus::Exited(_, status) => status,
        WaitStatus::Signaled(_, signal, _) => 128 + signal as i32,
        _ => return None,
    };
    Some(Ended { id, group, status, cpu_s: cpu_s_of(UsageWho::RUSAGE_CHILDREN) - earlier_s })
}

/// Reaps the child processes that have ended, and returns whether any are still running.
fn has_children() -> bool {
    while reap().is_some() {}
    waitpid(None, Some(WaitPidFlag::WNOHANG)).is_ok()
}

/// Whether the group has no process.
pub fn is_empty() -> bool {
    descendants().is_empty()
}

/// Sends `signal` to every descendant.
pub fn signal_all(signal: Signal) {
    for id in descendants() {
        // The process may have ended since it was listed.
        kill(id, signal).ok();
    }
}

/// Freezes every descendant with SIGSTOP, except those that `spared` lists. Fails if this process
/// may not signal one of them.
pub fn freeze(spared: impl Fn() -> Vec<Pid>) -> nix::Result<()> {
    let mut frozen = BTreeSet::new();
    loop {
        // A process may fork between being listed and being frozen.
        let mut found = descendants();
        let spared = spared();
        found.retain(|&id| !spared.contains(&id) && frozen.insert(id));
        if found.is_empty() {
            return Ok(());
        }
        for id in found {
            match kill(id, Signal::SIGSTOP) {
                // The process has ended since it was listed.
                Err(Errno::ESRCH) => {}
                outcome => outcome?,
            }
        }
    }
}

/// Kills every descendant, and waits until they have gone. Fails if this process may not signal one
/// of them.
pub async fn kill_all() -> nix::Result<()> {
    // Freezing comes first, so that no process gets to act on the death of another.
    let outcome = freeze(Vec::new);
    let deadline = Instant::now() + KILL_TIMEOUT;
    while has_children() && Instant::now() < deadline {
        signal_all(Signal::SIGKILL);
        tokio::time::sleep(Duration::from_millis(1)).await;
    }
    outcome
}

/// An orderly end of every descendant, which is in progress.
pub struct Termination {
    /// The process that has been signalled before all others, until it has exited.
    main: Option<Pid>,
    /// When the processes that are left get SIGKILL.
    deadline: Instant,
    has_killed: bool,
}

impl Termination {
    /// Sends every descendant SIGTERM. A `main` process gets its own signal instead, and the others
    /// get SIGTERM only once it has exited.
    pub fn begin(main: Option<(Pid, Signal)>, timeout: Duration) -> Self {
        match main {
            Some((id, signal)) => _ = kill(id, signal),
            None => signal_all(Signal::SIGTERM),
        }
        // A frozen process could not act on its signal.
        signal_all(Signal::SIGCONT);
        Self { main: main.map(|(id, _)| id), deadline: Instant::now() + timeout, has_killed: false }
    }

    /// Waits until every descendant has gone, and returns whether any had to be killed. It is safe
    /// to cancel.
    pub async fn wait(&mut self) -> bool {
        while has_children() {
            if Instant::now() >= self.deadline {
                self.has_killed = true;
                // Nothing more can be done about a process that may not be signalled.
                kill_all().await.ok();
                break;
            }
            if self.main.take_if(|main| kill(*main, None) == Err(Errno::ESRCH)).is_some() {
                signal_all(Signal::SIGTERM);
            }
            tokio::time::sleep(POLL_INTERVAL).await;
        }
        self.has_killed
    }
}
