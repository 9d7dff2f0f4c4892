//! Keeps a node's timers from running far ahead of the emulated medium.
//!
//! If the emulator or the whole host stalls, no frames arrive. A node that kept running its timers
//! would then time out neighbours that have had no chance to transmit. So a node that gets ahead
//! asks the emulator how far the medium has got, and pauses if no answer comes.

use hoplab_proto::{Duration, Instant};

/// How far a node may get ahead of the medium's last known time before it asks for a newer one.
const REQUEST_THRESHOLD: Duration = Duration::from_millis(200);
/// How much further a node may run while its request is unanswered.
const REPLY_TIMEOUT: Duration = Duration::from_millis(100);
/// The most that a node may ever be ahead of the medium's last known time. A node that has slept
/// for longer than this waits for the answer before it runs any timer.
const MAX_LEAD: Duration = Duration::from_secs(1);

/// Decides how far in model time a node may run, and when it must ask for the medium's time.
pub struct RunAheadLimit {
    /// The model time that the medium is known to have reached.
    medium_time: Instant,
    /// The model time at which the node asked for the medium's time, while there is no answer.
    requested_at: Option<Instant>,
}

impl RunAheadLimit {
    pub fn new(begin: Instant) -> Self {
        Self { medium_time: begin, requested_at: None }
    }

    /// Records the medium's time from a message of the emulator. Any message answers a request.
    pub fn set_medium_time(&mut self, reached: Instant) {
        self.medium_time = self.medium_time.max(reached);
        self.requested_at = None;
    }

    /// Returns whether a node that wants to run until `now` should ask for the medium's time. If
    /// so, the request is recorded as sent.
    pub fn poll_request(&mut self, now: Instant) -> bool {
        let is_due = self.requested_at.is_none() && now > self.medium_time + REQUEST_THRESHOLD;
        self.requested_at = self.requested_at.or(is_due.then_some(now));
        is_due
    }

    /// Returns the latest model time that the node may advance to.
    pub fn limit(&self) -> Instant {
        self.reply_deadline().min(self.medium_time + MAX_LEAD)
    }

    /// Returns the latest timer that the agent should wake for. While no request is outstanding
    /// that is any timer, because the agent must wake to send the request.
    pub fn wake_limit(&self) -> Instant {
        if self.requested_at.is_some() { self.limit() } else { Instant::NEVER }
    }

    fn reply_deadline(&self) -> Instant {
        self.requested_at.map_or(Instant::NEVER, |requested_at| requested_at + REPLY_TIMEOUT)
    }
}
