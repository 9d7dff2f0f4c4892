//! Reads the kernel's counts of the processes that it has killed for their memory.

use std::path::Path;

/// The file with the count for the whole host. A container sees the same count.
pub const HOST_COUNTER: &str = "/proc/vmstat";

/// The count in [`HOST_COUNTER`], or in a control group's `memory.events` or `memory.oom_control`.
/// Linux has had these counts since 4.13.
pub fn read_count(file: &Path) -> Option<u64> {
    let text = std::fs::read_to_string(file).ok()?;
    text.lines().find_map(|line| line.strip_prefix("oom_kill ")?.parse().ok())
}
