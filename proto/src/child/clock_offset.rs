//! How far another host's clock is from ours, by the round trips of questions about it.

use std::collections::VecDeque;

use crate::v1::ClockAnswer;

/// At one a second, clocks that run 100 ppm apart part by under a millisecond in so many.
const SAMPLES: usize = 8;

/// The latest round trips, each with the offset that it suggests.
#[derive(Default)]
pub struct ClockOffset(VecDeque<(u64, i64)>);

impl ClockOffset {
    /// Takes an answer that has come at `now_ns` of our clock.
    pub fn add(&mut self, ClockAnswer { asked_ns, host_ns }: ClockAnswer, now_ns: u64) {
        let trip = now_ns.saturating_sub(asked_ns);
        self.0.push_front((trip, host_ns.wrapping_sub(asked_ns + trip / 2) as i64));
        self.0.truncate(SAMPLES);
    }

    /// What to add to our clock. The quickest trip had the least room for one way being the slower.
    pub fn nanos(&self) -> i64 {
        self.0.iter().min().map_or(0, |sample| sample.1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_follows_a_drifting_clock_through_uneven_delays() {
        // The other clock is 5 s behind, and gains 100 ppm. Three answers in four are held up.
        let theirs = |ours: u64| ours + ours / 10_000 - 5_000_000_000;
        let mut offset = ClockOffset::default();
        for second in 10..10_000 {
            let (asked_ns, held_up) = (second * 1_000_000_000, (second % 4) * 20_000_000);
            let now = asked_ns + 2_000_000 + held_up;
            offset.add(ClockAnswer { asked_ns, host_ns: theirs(asked_ns + 1_000_000) }, now);
            assert!(
                second < 12
                    || now.wrapping_add_signed(offset.nanos()).abs_diff(theirs(now)) < 1_000_000
            );
        }
    }
}
