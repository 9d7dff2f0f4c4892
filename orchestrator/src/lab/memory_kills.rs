//! Notices that the kernel has killed a service's runner, or its whole container, for memory.
//!
//! The container's own count of such kills goes with the container, and the orchestrator of a
//! compose lab cannot ask the engine. The host's count can be read from anywhere, but does not name
//! the victims. So a kill is put down to a runner that dies just then, unless another runner has
//! reported it.

use std::collections::VecDeque;
use std::path::Path;
use std::time::{Duration, Instant};

use hoplab_proto::internal::memory_kills::{HOST_COUNTER, read_count};

/// How long after a kill has been noticed a runner's death is put down to it.
const MAX_AGE: Duration = Duration::from_secs(1);
/// The most kills that are remembered.
const MAX_UNCLAIMED: usize = 1024;

/// The host's recent kills for memory.
#[derive(Default)]
pub struct HostMemoryKills {
    /// The host's count when it was last read.
    count: Option<u64>,
    /// When each kill was noticed that no runner has reported.
    unclaimed: VecDeque<Instant>,
}

impl HostMemoryKills {
    /// Reads the host's count. A kill's time is only as exact as these calls are frequent.
    pub fn sample(&mut self) {
        if let Some(count) = read_count(Path::new(HOST_COUNTER)) {
            self.add_count(Instant::now(), count);
        }
    }

    fn add_count(&mut self, now: Instant, count: u64) {
        let new = count.saturating_sub(self.count.replace(count).unwrap_or(count));
        self.unclaimed.retain(|&noticed| now - noticed <= MAX_AGE);
        self.unclaimed.extend(std::iter::repeat_n(now, (new as usize).min(MAX_UNCLAIMED)));
        self.unclaimed.truncate(MAX_UNCLAIMED);
    }

    /// Claims up to `kills` of the recent kills for one app. Returns whether there was any.
    pub fn claim(&mut self, kills: u32) -> bool {
        self.sample();
        self.take(kills)
    }

    fn take(&mut self, kills: u32) -> bool {
        self.unclaimed.drain(..self.unclaimed.len().min(kills as usize)).count() > 0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_kill_is_claimed_once_and_only_while_it_is_recent() {
        let mut kills = HostMemoryKills::default();
        let start = Instant::now();
        kills.add_count(start, 40);
        assert!(!kills.take(1));
        kills.add_count(start, 42);
        assert_eq!([1, 1, 1].map(|count| kills.take(count)), [true, true, false]);
        kills.add_count(start, 43);
        kills.add_count(start + 2 * MAX_AGE, 43);
        assert!(!kills.take(1));
    }
}
