//! Measures how much a run's memory has grown since its warm-up, to reveal leaks in long runs.
//!
//! Queues and tables keep the room of their largest burst, so a healthy run's memory rises ever
//! more slowly, for hours. A leak goes on at the same rate. The warm-up is therefore the first half
//! of the run so far.

use std::collections::VecDeque;

use hoplab_proto::{Duration, Instant};

use crate::topology::Plan;

/// The shortest warm-up in model time, unless the run is shorter than twice this.
const MIN_WARM_UP: Duration = Duration::from_secs(600);

/// Compares the allocated memory now with that at the end of the warm-up.
pub struct MemoryGrowth {
    first_sample_at: Instant,
    /// The samples since the warm-up's end, in KiB. Each is at least 1% later than the one before.
    samples: VecDeque<(Instant, u64)>,
}

impl MemoryGrowth {
    pub fn new(plan: &Plan) -> Self {
        Self::for_duration(plan.duration)
    }

    fn for_duration(duration: Duration) -> Self {
        Self {
            first_sample_at: Instant::ZERO + MIN_WARM_UP.min(duration / 2),
            samples: VecDeque::new(),
        }
    }

    /// Takes a sample if one is due. `kib` returns the allocated memory.
    pub fn sample(&mut self, now: Instant, kib: impl FnOnce() -> u64) {
        let next = |&(last, _): &(Instant, u64)| last + (last - Instant::ZERO) / 100;
        if now >= self.samples.back().map_or(self.first_sample_at, next) {
            self.samples.push_back((now, kib()));
            let middle = Instant::ZERO + (now - Instant::ZERO) / 2;
            while self.samples.get(1).is_some_and(|&(at, _)| at <= middle) {
                self.samples.pop_front();
            }
        }
    }

    /// The growth as a fraction, or `None` during the warm-up. Each end is the mean of a tenth of
    /// the samples, so that a passing burst counts little.
    pub fn fraction(&self) -> Option<f64> {
        let count = self.samples.len().div_ceil(10);
        let sizes = self.samples.iter().map(|it| it.1);
        let first: u64 = sizes.clone().take(count).sum();
        let last: u64 = sizes.rev().take(count).sum();
        (first > 0).then(|| last as f64 / first as f64 - 1.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn growth_over_a_day(kib_at: fn(f64) -> f64) -> f64 {
        let mut growth = MemoryGrowth::for_duration(Duration::FOREVER);
        for second in 0..86_400 {
            growth.sample(Instant::from_secs(second), || kib_at(second as f64) as u64);
            assert_eq!(growth.fraction().is_some(), second >= 600);
            assert!(growth.samples.len() < 80);
        }
        growth.fraction().unwrap()
    }

    #[test]
    fn memory_that_levels_off_has_not_grown_and_a_steady_leak_has() {
        assert!(growth_over_a_day(|second| 10_000.0 - 2_000.0 * (-second / 7_200.0).exp()) < 0.001);
        // 24 bytes a second are 1,013 KiB in the second half of the day, on top of 9,013 KiB.
        let leak = growth_over_a_day(|second| 8_000.0 + second * 24.0 / 1_024.0);
        assert!((0.09..0.113).contains(&leak), "{leak}");
    }
}
