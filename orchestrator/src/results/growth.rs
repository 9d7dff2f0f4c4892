//! Measures how much a run's memory has grown since its warm-up, to reveal leaks in long runs.

use hoplab_proto::{Duration, Instant};

use crate::topology::Plan;

/// The length of the warm-up in model time. A run shorter than twice this warms up for half of its
/// duration.
const WARM_UP: Duration = Duration::from_secs(600);

/// Compares memory use with the first sample that was taken after the warm-up.
pub struct MemoryGrowth {
    /// The model time at which the warm-up ends.
    pub warm_up_end: Instant,
    baseline_kib: Option<u64>,
}

impl MemoryGrowth {
    pub fn new(plan: &Plan) -> Self {
        Self { warm_up_end: Instant::ZERO + WARM_UP.min(plan.duration / 2), baseline_kib: None }
    }

    /// Takes the current size of all heaps and stacks in KiB, and returns their growth as a
    /// fraction of the baseline. Returns `None` during the warm-up, or if the size is zero.
    pub fn measure(&mut self, now: Instant, kib: u64) -> Option<f64> {
        (now >= self.warm_up_end && kib > 0)
            .then(|| kib as f64 / *self.baseline_kib.get_or_insert(kib) as f64 - 1.0)
    }
}
