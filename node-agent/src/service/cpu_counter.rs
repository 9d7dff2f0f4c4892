//! Counts the CPU time of an application's processes, whether or not anybody waits for them.
//!
//! A process's time passes to its parent only when the parent waits for it. The time of a child
//! whose parent ignores SIGCHLD is therefore in no process's figures (see `getrusage(2)`).

use std::path::PathBuf;

use nix::sys::resource::{UsageWho, getrusage};
use nix::sys::time::TimeValLike;
use perf_event::events::Software;

/// A container's control group is as new as its runner. One that has already used more CPU time
/// than this, in seconds, is shared with other programs.
const MAX_INITIAL_CPU_S: f64 = 5.0;

/// The CPU time of this process or of its reaped children, in seconds.
pub fn cpu_s_of(who: UsageWho) -> f64 {
    let micros =
        getrusage(who).map_or(0, |it| (it.user_time() + it.system_time()).num_microseconds());
    micros as f64 / 1e6
}

/// A count that the kernel keeps for a whole family of processes.
pub enum CpuCounter {
    /// A performance counter that every descendant of this thread inherits.
    Inherited(perf_event::Counter),
    /// The control group of the runner's container, where performance counters are usually
    /// forbidden. It also counts the engine's health probes and `hoplab exec`.
    Container { group: ControlGroup, initial_s: f64 },
}

impl CpuCounter {
    /// Starts counting the processes that this thread starts from now on. Returns `None` if the
    /// host allows neither kind of counter.
    pub fn start(has_own_container: bool) -> Option<Self> {
        let mut builder = perf_event::Builder::new(Software::TASK_CLOCK);
        // The runner executes no other program, so its own time is never counted.
        builder.inherit(true).enable_on_exec(true);
        if let Ok(counter) = builder.build() {
            return Some(Self::Inherited(counter));
        }
        let group = ControlGroup::find().filter(|_| has_own_container)?;
        let initial_s = group.cpu_s().filter(|&used| used < MAX_INITIAL_CPU_S)?;
        Some(Self::Container { group, initial_s: initial_s - cpu_s_of(UsageWho::RUSAGE_SELF) })
    }

    /// The CPU time so far, in seconds.
    pub fn cpu_s(&mut self) -> Option<f64> {
        match self {
            Self::Inherited(counter) => Some(counter.read().ok()? as f64 / 1e9),
            Self::Container { group, initial_s } => {
                Some(group.cpu_s()? - *initial_s - cpu_s_of(UsageWho::RUSAGE_SELF))
            }
        }
    }
}

/// The file with the CPU time of this process's control group, by the version of control groups.
pub enum ControlGroup {
    V1(PathBuf),
    V2(PathBuf),
}

impl ControlGroup {
    fn find() -> Option<Self> {
        // Under version 1, an engine mounts the container's own group at the top.
        let usage = PathBuf::from("/sys/fs/cgroup/cpuacct/cpuacct.usage");
        if usage.exists() {
            return Some(Self::V1(usage));
        }
        let groups = std::fs::read_to_string("/proc/self/cgroup").ok()?;
        let group = groups.lines().find_map(|line| line.strip_prefix("0::"))?;
        Some(Self::V2(format!("/sys/fs/cgroup{group}/cpu.stat").into()))
    }

    fn cpu_s(&self) -> Option<f64> {
        let (file, key, per_second) = match self {
            Self::V1(file) => (file, "", 1e9),
            Self::V2(file) => (file, "usage_usec ", 1e6),
        };
        let text = std::fs::read_to_string(file).ok()?;
        let count: f64 = text.lines().find_map(|line| line.strip_prefix(key))?.parse().ok()?;
        Some(count / per_second)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_versions_of_control_groups_are_read_in_their_own_units() {
        let file = std::env::temp_dir().join(format!("hoplab-cpu-{}", std::process::id()));
        std::fs::write(&file, "2500000000\n").unwrap();
        let first = ControlGroup::V1(file.clone()).cpu_s();
        std::fs::write(&file, "usage_usec 2500000\nuser_usec 2000000\n").unwrap();
        let second = ControlGroup::V2(file.clone()).cpu_s();
        std::fs::remove_file(file).unwrap();
        assert_eq!([first, second], [Some(2.5); 2]);
    }
}
