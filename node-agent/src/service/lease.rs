//! Keeps a node's timers from running far ahead of the medium. If they did while the emulator or the
//! whole host was held up, its router would give up on neighbours that had had no chance to speak.

use hoplab_proto::{Duration, Instant};

/// A node that has got this far past the emulator's last word asks for another, and goes on for
/// this much more without an answer.
const TERM: Duration = Duration::from_millis(200);
const GRACE: Duration = Duration::from_millis(100);
/// One that has slept for longer than this waits for the answer.
const LONGEST: Duration = Duration::from_secs(1);

pub struct Lease {
    /// How far the medium is known to have got.
    reached: Instant,
    /// When the node asked, until it has an answer.
    asked: Option<Instant>,
}

impl Lease {
    pub fn new(begin: Instant) -> Self {
        Self { reached: begin, asked: None }
    }

    pub fn renew(&mut self, reached: Instant) {
        (self.reached, self.asked) = (self.reached.max(reached), None);
    }

    /// Whether a node that wants to get to `now` should ask. It is then taken to have done so.
    pub fn ask(&mut self, now: Instant) -> bool {
        let is_due = self.asked.is_none() && now > self.reached + TERM;
        self.asked = self.asked.or(is_due.then_some(now));
        is_due
    }

    /// No timer may run after this.
    pub fn limit(&self) -> Instant {
        self.patience().min(self.reached + LONGEST)
    }

    /// Nothing after this is worth waking for.
    pub fn horizon(&self) -> Instant {
        if self.asked.is_some() { self.limit() } else { Instant::NEVER }
    }

    fn patience(&self) -> Instant {
        self.asked.map_or(Instant::NEVER, |asked| asked + GRACE)
    }
}
