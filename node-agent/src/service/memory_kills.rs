//! Finds out whether the kernel has killed an application for its memory.
//!
//! Such a death looks like any other by SIGKILL. The kernel counts its kills, though, for each
//! control group and for the whole host, and does so before it sends the signal.

use std::path::{Path, PathBuf};
use std::process::{Child, Command};
use std::time::Duration;

use hoplab_proto::Instant;
use hoplab_proto::internal::memory_kills::{HOST_COUNTER, read_count};
use hoplab_proto::pacing::ModelClock;

/// How often the count of a container with a limit is read, in the host's time. Any other count is
/// read only when the runner wakes to measure its application.
const LOOK_INTERVAL: Duration = Duration::from_millis(250);
const OWN_SCORE: &str = "/proc/self/oom_score_adj";
/// The score with which a process is killed before any that has the usual score of zero.
const HIGHEST_SCORE: &str = "1000";
/// Version 1 of control groups shows the lack of a limit as a number that is above this one.
const NO_LIMIT_BYTES: u64 = 1 << 62;

/// Watches the kernel's count of the processes that it has killed for their memory.
pub struct MemoryKills {
    counter: PathBuf,
    /// Whether the counter is that of the application's own container, and not the whole host's.
    is_own: bool,
    /// Whether the application's container has a limit on its memory.
    pub has_limit: bool,
    seen: u64,
    /// When [`Self::take`] should be called next, at the latest.
    pub next_look: Instant,
}

impl MemoryKills {
    pub fn new(has_own_container: bool) -> Self {
        let groups = std::fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
        let own = has_own_container.then(|| Self::of_group(Path::new("/sys/fs/cgroup"), &groups));
        own.flatten().unwrap_or_else(|| Self::of_host(HOST_COUNTER.into()))
    }

    fn of_host(counter: PathBuf) -> Self {
        Self {
            seen: read_count(&counter).unwrap_or(0),
            counter,
            is_own: false,
            has_limit: false,
            next_look: Instant::NEVER,
        }
    }

    /// Watches the container's control group. `groups` is the text of `/proc/self/cgroup`.
    fn of_group(root: &Path, groups: &str) -> Option<Self> {
        // Under version 1, an engine mounts the container's own group at the top.
        let first = (root.join("memory"), "memory.oom_control", "memory.limit_in_bytes");
        let group = groups.lines().find_map(|line| line.strip_prefix("0::/"));
        let second = group.map(|group| (root.join(group), "memory.events", "memory.max"));
        [first].into_iter().chain(second).find_map(|(folder, counter, limit)| {
            let counter = folder.join(counter);
            let limit = std::fs::read_to_string(folder.join(limit)).unwrap_or_default();
            let has_limit = limit.trim().parse().is_ok_and(|bytes: u64| bytes < NO_LIMIT_BYTES);
            Some(Self {
                seen: read_count(&counter)?,
                counter,
                is_own: true,
                has_limit,
                next_look: Instant::NEVER,
            })
        })
    }

    pub fn plan_look(&mut self, clock: &ModelClock) {
        if self.has_limit {
            self.next_look = clock.now() + clock.scale(LOOK_INTERVAL);
        }
    }

    /// Returns how many of the application's processes have been killed since the last call.
    /// `is_killed` says that its main process has just died of a SIGKILL that hoplab did not send.
    pub fn take(&mut self, is_killed: bool) -> u32 {
        let count = read_count(&self.counter).unwrap_or(self.seen);
        let new = count.saturating_sub(std::mem::replace(&mut self.seen, count));
        // The host's counter does not say whom the kernel has killed.
        let most = if self.is_own { u32::MAX } else { is_killed.into() };
        new.min(most.into()) as u32
    }

    /// Discounts one kill, if there has been one, because a health check has died of SIGKILL.
    pub fn discount_one(&mut self) {
        if read_count(&self.counter).is_some_and(|count| count > self.seen) {
            self.seen += 1;
        }
    }

    /// Starts a process that the kernel kills before the runner, when the container is out of
    /// memory. A small application would otherwise outlive its runner, and end with it unreported.
    pub fn spawn(&self, command: &mut Command) -> std::io::Result<Child> {
        let usual = self.has_limit.then(|| std::fs::read_to_string(OWN_SCORE).ok()).flatten();
        let Some(usual) = usual else { return command.spawn() };
        // The child inherits the score. Any process may raise its own, and lower it again. Where
        // that fails, the orchestrator still notices if the kernel takes the runner.
        std::fs::write(OWN_SCORE, HIGHEST_SCORE).ok();
        let child = command.spawn();
        std::fs::write(OWN_SCORE, usual).ok();
        child
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn write(root: &Path, name: &str, text: &str) {
        let file = root.join(name);
        std::fs::create_dir_all(file.parent().unwrap()).unwrap();
        std::fs::write(file, text).unwrap();
    }

    #[test]
    fn both_versions_of_control_groups_give_their_kills_and_their_limit() {
        let first = |kills| format!("oom_kill_disable 0\nunder_oom 0\noom_kill {kills}\n");
        let second = |kills| format!("max 90\noom 7\noom_kill {kills}\noom_group_kill 0\n");
        let v1 = ["memory/memory.oom_control", "memory/memory.limit_in_bytes"];
        let cases: [(_, _, &dyn Fn(u32) -> String, _); 3] = [
            ("4:memory:/docker/a\n0::/\n", v1, &first, "9223372036854771712\n"),
            ("0::/\n", ["memory.events", "memory.max"], &second, "max\n"),
            ("0::/a.scope\n", ["a.scope/memory.events", "a.scope/memory.max"], &second, "max\n"),
        ];
        for (groups, [counter, limit], text, no_limit) in cases {
            let folder = tempfile::tempdir().unwrap();
            let root = folder.path();
            assert!(MemoryKills::of_group(root, groups).is_none());
            write(root, counter, &text(1));
            write(root, limit, no_limit);
            assert!(!MemoryKills::of_group(root, groups).unwrap().has_limit);
            write(root, limit, "33554432\n");
            let mut kills = MemoryKills::of_group(root, groups).unwrap();
            assert!(kills.has_limit);
            assert_eq!(kills.take(true), 0);
            write(root, counter, &text(4));
            kills.discount_one();
            assert_eq!([kills.take(false), kills.take(true)], [2, 0]);
        }
    }

    #[test]
    fn a_kill_on_the_host_counts_only_if_the_app_has_died_of_sigkill_meanwhile() {
        let folder = tempfile::tempdir().unwrap();
        let set = |kills: u32| write(folder.path(), "vmstat", &format!("oom_kill {kills}\n"));
        set(5);
        let mut kills = MemoryKills::of_host(folder.path().join("vmstat"));
        set(6);
        assert_eq!([kills.take(false), kills.take(true)], [0, 0]);
        set(9);
        assert_eq!(kills.take(true), 1);
    }
}
