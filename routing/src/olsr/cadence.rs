//! When a kind of message is next sent: periodically less jitter, and earlier after a change.

use hoplab_proto::{Duration, Instant, Rng};

#[derive(Debug)]
pub struct Cadence {
    interval: Duration,
    max_jitter: Duration,
    last: Option<Instant>,
    next: Instant,
}

impl Cadence {
    /// A cadence that is stopped.
    pub fn new(interval: Duration, max_jitter: Duration) -> Self {
        Self {
            interval,
            max_jitter: max_jitter.min(interval / 2),
            last: None,
            next: Instant::NEVER,
        }
    }

    pub fn next(&self) -> Instant {
        self.next
    }

    /// Brings the next message forward to a jitter from now, but not to within `gap` of the last.
    pub fn hasten(&mut self, now: Instant, gap: Duration, rng: &mut Rng) {
        let earliest = self.last.map_or(now, |last| now.max(last + gap.min(self.interval)));
        if self.next > earliest + self.max_jitter {
            self.next = earliest + rng.within(self.max_jitter);
        }
    }

    pub fn stop(&mut self) {
        self.next = Instant::NEVER;
    }

    /// Whether a message is due. If so, the next is set for one interval less jitter later (3.5).
    pub fn fire(&mut self, now: Instant, rng: &mut Rng) -> bool {
        let is_due = self.next <= now;
        if is_due {
            self.last = Some(now);
            self.next = now + (self.interval - rng.within(self.max_jitter));
        }
        is_due
    }
}
