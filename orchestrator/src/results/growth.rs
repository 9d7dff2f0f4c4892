//! How much a run's memory has grown since it settled.

use hoplab_proto::{Duration, Instant};

use crate::topology::Plan;

/// A run has settled after this long, or at its middle if that comes first.
const SETTLING: Duration = Duration::from_secs(600);

pub struct MemoryGrowth {
    pub settles_at: Instant,
    baseline_kib: Option<u64>,
}

impl MemoryGrowth {
    pub fn new(plan: &Plan) -> Self {
        Self { settles_at: Instant::ZERO + SETTLING.min(plan.duration / 2), baseline_kib: None }
    }

    /// Takes the heaps and stacks now, and gives their growth as a share.
    pub fn measure(&mut self, now: Instant, kib: u64) -> Option<f64> {
        (now >= self.settles_at && kib > 0)
            .then(|| kib as f64 / *self.baseline_kib.get_or_insert(kib) as f64 - 1.0)
    }
}
