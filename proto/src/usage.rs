//! What this process costs the host.

use nix::sys::resource::{UsageWho, getrusage};
use nix::sys::time::TimeValLike;

use crate::v1::Usage;

/// Its CPU time so far and its memory now. What the kernel hides reads as zero.
pub fn measure() -> Usage {
    let cpu_us = getrusage(UsageWho::RUSAGE_SELF)
        .map_or(0, |usage| (usage.user_time() + usage.system_time()).num_microseconds());
    let rollup = std::fs::read_to_string("/proc/self/smaps_rollup").unwrap_or_default();
    let kib = |key: &str| {
        let value = rollup
            .lines()
            .find_map(|line| line.strip_prefix(key)?.split_whitespace().next()?.parse().ok());
        value.unwrap_or(0)
    };
    Usage { cpu_s: cpu_us as f64 / 1e6, pss_kib: kib("Pss:"), anonymous_kib: kib("Anonymous:") }
}
