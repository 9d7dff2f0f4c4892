//! Measures the CPU time and the memory that this process uses.

use nix::sys::resource::{UsageWho, getrusage};
use nix::sys::time::TimeValLike;

use crate::contract::v1::Usage;
use crate::{Duration, Instant};

/// A [`UsageSampler`] measures memory again after this much model time at the latest.
const MAX_SAMPLE_AGE: Duration = Duration::from_secs(30);
/// A [`UsageSampler`] also measures memory again once the page faults since the last measurement
/// could have grown the anonymous memory by 1/`GROWTH_DIVISOR` of its size.
const GROWTH_DIVISOR: u64 = 16;
const PAGE_KIB: u64 = 4;

/// What this process has used since it started.
#[derive(Debug, Default, Clone, Copy)]
struct Counters {
    /// User plus system CPU time, in seconds.
    cpu_s: f64,
    page_faults: u64,
}

impl Counters {
    fn read() -> Self {
        let Ok(usage) = getrusage(UsageWho::RUSAGE_SELF) else { return Self::default() };
        let micros = (usage.user_time() + usage.system_time()).num_microseconds();
        Self {
            cpu_s: micros as f64 / 1e6,
            page_faults: (usage.minor_page_faults() + usage.major_page_faults()) as u64,
        }
    }
}

/// Measures this process's CPU time so far and its current memory. A figure that the kernel does
/// not give is zero.
pub fn measure() -> Usage {
    let rollup = std::fs::read_to_string("/proc/self/smaps_rollup").unwrap_or_default();
    let kib = |key: &str| {
        let value = rollup
            .lines()
            .find_map(|line| line.strip_prefix(key)?.split_whitespace().next()?.parse().ok());
        value.unwrap_or(0)
    };
    Usage { cpu_s: Counters::read().cpu_s, pss_kib: kib("Pss:"), anonymous_kib: kib("Anonymous:") }
}

/// The memory that this process has allocated and not freed, in KiB, if its C library says. Unlike
/// the figures of [`measure`], it leaves out the room that the allocator keeps for later. It wraps
/// round at 4 GiB.
#[allow(unsafe_code, reason = "the allocator's statistics have no safe interface")]
pub fn heap_kib() -> Option<u64> {
    #[cfg(target_env = "gnu")]
    {
        // SAFETY: `mallinfo` takes no arguments, locks each arena while it reads it, and returns a
        // struct of integers.
        let statistics = unsafe { nix::libc::mallinfo() };
        Some(u64::from(statistics.uordblks.wrapping_add(statistics.hblkhd).cast_unsigned()) / 1024)
    }
    #[cfg(not(target_env = "gnu"))]
    None
}

/// Measures this process's usage repeatedly and cheaply.
///
/// The kernel walks the page tables to report memory, which would take much of an idle node's CPU
/// time. So the sampler reuses its last memory figures as long as they cannot have grown much.
#[derive(Debug, Default)]
pub(crate) struct UsageSampler {
    latest: Usage,
    page_faults: u64,
    stale_at: Instant,
}

impl UsageSampler {
    pub fn read(&mut self, now: Instant) -> Usage {
        self.read_with(now, Counters::read(), measure)
    }

    /// Forgets the last memory figures, so that the next reading measures them again.
    pub fn reset(&mut self) {
        *self = Self::default();
    }

    fn read_with(
        &mut self,
        now: Instant,
        counters: Counters,
        measure: impl FnOnce() -> Usage,
    ) -> Usage {
        let growth_kib = counters.page_faults.saturating_sub(self.page_faults) * PAGE_KIB;
        if now >= self.stale_at || growth_kib >= self.latest.anonymous_kib / GROWTH_DIVISOR {
            *self = Self {
                latest: measure(),
                page_faults: counters.page_faults,
                stale_at: now + MAX_SAMPLE_AGE,
            };
        }
        Usage { cpu_s: counters.cpu_s, ..self.latest }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn memory_is_measured_again_after_growth_or_30_seconds_and_cpu_time_always() {
        let mut sampler = UsageSampler::default();
        let readings = [(0, 100), (5, 109), (10, 110), (39, 110), (40, 110)].map(|(at, faults)| {
            let memory = || Usage { cpu_s: 0.0, pss_kib: at, anonymous_kib: 640 };
            let counters = Counters { cpu_s: at as f64, page_faults: faults };
            let usage = sampler.read_with(Instant::from_secs(at), counters, memory);
            (usage.cpu_s as u64, usage.pss_kib)
        });
        assert_eq!(readings, [(0, 0), (5, 0), (10, 10), (39, 10), (40, 40)]);
    }
}
