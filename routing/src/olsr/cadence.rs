//! When a kind of message is next sent: periodically less jitter, earlier after a change, and again
//! after a message with news in it, in case that one was lost.

use hoplab_proto::{Duration, Instant, Rng};

use super::config::OlsrConfig;

/// Why a message is due.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Occasion {
    /// Its content may have changed. If it has not, the message need not go.
    Change,
    /// Its time has come.
    Schedule,
    /// Somebody may be without it, so it counts as news whatever it says.
    Newcomer,
}

#[derive(Debug)]
pub struct Cadence {
    interval: Duration,
    least_gap: Duration,
    max_jitter: Duration,
    repeats: u8,
    repeat_interval: Duration,
    last: Option<Instant>,
    periodic: Instant,
    triggered: Option<(Instant, Occasion)>,
    /// When the next additional message is due, and how many are left.
    repeat: Option<(Instant, u8)>,
}

impl Cadence {
    /// A cadence that is stopped. Triggered messages keep `least_gap` from the one before.
    pub fn new(interval: Duration, least_gap: Duration, config: &OlsrConfig) -> Self {
        Self {
            interval,
            least_gap: least_gap.min(interval),
            max_jitter: config.max_jitter().min(interval / 2),
            repeats: if config.additional_messages { config.additional_count } else { 0 },
            repeat_interval: config.additional_interval,
            last: None,
            periodic: Instant::NEVER,
            triggered: None,
            repeat: None,
        }
    }

    /// Has the first message go within a jitter of `at`.
    pub fn starting(self, at: Instant, rng: &mut Rng) -> Self {
        Self { periodic: at + rng.within(self.max_jitter), ..self }
    }

    fn scheduled(&self) -> Instant {
        self.periodic.min(self.repeat.map_or(Instant::NEVER, |repeat| repeat.0))
    }

    pub fn next(&self) -> Instant {
        self.scheduled().min(self.triggered.map_or(Instant::NEVER, |triggered| triggered.0))
    }

    /// Asks for a message a jitter from now, or as soon after as the least gap allows.
    pub fn trigger(&mut self, now: Instant, occasion: Occasion, rng: &mut Rng) {
        self.triggered = Some(match self.triggered {
            Some((at, earlier)) => (at, occasion.max(earlier)),
            None => (
                self.last.map_or(now, |last| now.max(last + self.least_gap))
                    + rng.within(self.max_jitter),
                occasion,
            ),
        });
    }

    /// Asks for a message at once.
    pub fn hurry(&mut self, now: Instant, occasion: Occasion) {
        let earlier = self.triggered.map_or(occasion, |(_, earlier)| earlier);
        self.triggered = Some((now, occasion.max(earlier)));
    }

    /// The weightiest reason for a message now, if there is any. Follow it with [`Cadence::sent`]
    /// or [`Cadence::stop`], unless it was a change that came to nothing.
    pub fn due(&mut self, now: Instant) -> Option<Occasion> {
        let scheduled = (self.scheduled() <= now).then_some(Occasion::Schedule);
        let triggered = self.triggered.take_if(|(at, _)| *at <= now || scheduled.is_some());
        scheduled.max(triggered.map(|(_, occasion)| occasion))
    }

    /// Sets the next message for one interval less jitter from now (3.5).
    pub fn sent(&mut self, now: Instant, is_news: bool, rng: &mut Rng) {
        let left = if is_news { self.repeats } else { self.repeat.map_or(0, |(_, left)| left - 1) };
        self.repeat =
            (left > 0).then(|| (now + self.repeat_interval + rng.within(self.max_jitter), left));
        self.last = Some(now);
        self.periodic = now + (self.interval - rng.within(self.max_jitter));
    }

    pub fn stop(&mut self) {
        (self.periodic, self.repeat) = (Instant::NEVER, None);
    }
}
