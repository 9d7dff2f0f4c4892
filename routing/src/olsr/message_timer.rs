//! The timer that decides when one type of message is next sent.
//!
//! A message goes out periodically, less some jitter, and earlier after a change. With
//! `additional_messages`, a message that had new content is also repeated, in case it was lost.

use hoplab_proto::{Duration, Instant, Rng};

use super::settings::OlsrSettings;

/// Why a message is due. When several reasons apply, the one declared last wins.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum SendReason {
    /// The message's content may have changed. If it has not, the message need not be sent.
    Change,
    /// The periodic interval, or the wait before a repeat, has passed.
    Periodic,
    /// Some node may lack the last message, so the content counts as new even if it is unchanged.
    Resync,
}

/// Schedules the periodic, triggered and repeated sending of one type of message.
#[derive(Debug)]
pub struct MessageTimer {
    interval: Duration,
    min_gap: Duration,
    max_jitter: Duration,
    repeats: u8,
    repeat_interval: Duration,
    last: Option<Instant>,
    periodic: Instant,
    triggered: Option<(Instant, SendReason)>,
    /// When the next repeat is due, and how many repeats are left.
    repeat: Option<(Instant, u8)>,
}

impl MessageTimer {
    /// Creates a stopped timer. A triggered message follows the previous message by at least
    /// `min_gap`.
    pub fn new(interval: Duration, min_gap: Duration, settings: &OlsrSettings) -> Self {
        Self {
            interval,
            min_gap: min_gap.min(interval),
            max_jitter: settings.max_jitter().min(interval / 2),
            repeats: if settings.additional_messages { settings.additional_count } else { 0 },
            repeat_interval: settings.additional_interval,
            last: None,
            periodic: Instant::NEVER,
            triggered: None,
            repeat: None,
        }
    }

    /// Starts the timer, so that the first message is due at `at` plus jitter.
    pub fn starting(self, at: Instant, rng: &mut Rng) -> Self {
        Self { periodic: at + rng.within(self.max_jitter), ..self }
    }

    fn scheduled(&self) -> Instant {
        self.periodic.min(self.repeat.map_or(Instant::NEVER, |repeat| repeat.0))
    }

    /// Returns when the next message is due, for whatever reason.
    pub fn next(&self) -> Instant {
        self.scheduled().min(self.triggered.map_or(Instant::NEVER, |triggered| triggered.0))
    }

    /// Returns whether a message was sent less than `time` before `now`.
    pub fn was_sent_within(&self, now: Instant, time: Duration) -> bool {
        self.last.is_some_and(|last| now < last + time)
    }

    /// Schedules a message for `now` plus jitter, or later if the minimum gap requires that.
    pub fn trigger(&mut self, now: Instant, reason: SendReason, rng: &mut Rng) {
        self.triggered = Some(match self.triggered {
            Some((at, earlier)) => (at, reason.max(earlier)),
            None => (
                self.last.map_or(now, |last| now.max(last + self.min_gap))
                    + rng.within(self.max_jitter),
                reason,
            ),
        });
    }

    /// Schedules a message for `now`, ignoring jitter and the minimum gap.
    pub fn trigger_now(&mut self, now: Instant, reason: SendReason) {
        let earlier = self.triggered.map_or(reason, |(_, earlier)| earlier);
        self.triggered = Some((now, reason.max(earlier)));
    }

    /// Returns the strongest reason to send a message now, if there is one.
    ///
    /// The caller must then call [`MessageTimer::sent`] or [`MessageTimer::stop`], unless the
    /// reason was [`SendReason::Change`] and the content turned out to be unchanged.
    pub fn due(&mut self, now: Instant) -> Option<SendReason> {
        let scheduled = (self.scheduled() <= now).then_some(SendReason::Periodic);
        let triggered = self.triggered.take_if(|(at, _)| *at <= now || scheduled.is_some());
        scheduled.max(triggered.map(|(_, reason)| reason))
    }

    /// Records that a message was sent, and schedules the next for one interval less jitter from
    /// `now` (RFC 3626, section 3.5). A message with new content also restarts the repeats.
    pub fn sent(&mut self, now: Instant, has_new_content: bool, rng: &mut Rng) {
        let left = if has_new_content {
            self.repeats
        } else {
            self.repeat.map_or(0, |(_, left)| left - 1)
        };
        self.repeat =
            (left > 0).then(|| (now + self.repeat_interval + rng.within(self.max_jitter), left));
        self.last = Some(now);
        self.periodic = now + (self.interval - rng.within(self.max_jitter));
    }

    /// Cancels the periodic and repeated messages. A trigger can still schedule a message.
    pub fn stop(&mut self) {
        self.periodic = Instant::NEVER;
        self.repeat = None;
    }
}
