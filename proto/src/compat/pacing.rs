//! The methods of [`pacing`](crate::pacing) that take frozen messages, or have been renamed.

use super::v1;
use crate::pacing::{Alarm, ModelClock};

impl ModelClock {
    /// Creates the clock that the orchestrator's `Start` command describes.
    #[deprecated(note = "use `from_start`")]
    pub fn new(start: &v1::Start) -> Self {
        Self::from_start(&start.to_live())
    }

    /// Applies the emulator's report of a stall, after which the clock catches up as `pace` says.
    #[deprecated(note = "use `catch_up`")]
    pub fn set_pace(&mut self, pace: v1::Pace) {
        self.catch_up(pace.to_live());
    }
}

impl Alarm {
    /// The former name of [`Self::set_clock`].
    #[deprecated(note = "renamed to `set_clock`")]
    pub fn follow(&mut self, clock: ModelClock) {
        self.set_clock(clock);
    }
}
