//! Estimates the offset between this host's clock and the orchestrator's, from the round trips of
//! `ClockQuestion` messages.

use std::collections::VecDeque;

use crate::contract::v1::ClockAnswer;

/// How many round trips are remembered. There is one each second, so two clocks whose rates differ
/// by 100 ppm drift by less than a millisecond in this many.
const SAMPLES: usize = 8;

/// An estimator of the clock offset. It holds the latest samples, newest first.
#[derive(Default)]
pub struct ClockOffset(VecDeque<Sample>);

/// One round trip and the offset that it suggests. Samples are ordered by their round trips.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Sample {
    round_trip_ns: u64,
    offset_ns: i64,
}

impl ClockOffset {
    /// Adds a sample from an answer that arrived when this host's clock read `now_ns`.
    pub fn add(&mut self, ClockAnswer { asked_ns, host_ns }: ClockAnswer, now_ns: u64) {
        let round_trip_ns = now_ns.saturating_sub(asked_ns);
        // Assume that the orchestrator read its clock halfway through the round trip.
        let offset_ns = host_ns.wrapping_sub(asked_ns + round_trip_ns / 2) as i64;
        self.0.push_front(Sample { round_trip_ns, offset_ns });
        self.0.truncate(SAMPLES);
    }

    /// Returns the nanoseconds to add to this host's clock to get the orchestrator's. It uses the
    /// shortest round trip, which leaves the least room for one direction to be slower than the
    /// other.
    pub fn nanos(&self) -> i64 {
        self.0.iter().min().map_or(0, |sample| sample.offset_ns)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_estimate_follows_a_drifting_clock_through_uneven_delays() {
        // The other clock is 5 s behind, and gains 100 ppm. Three answers in four are delayed.
        let theirs = |ours: u64| ours + ours / 10_000 - 5_000_000_000;
        let mut offset = ClockOffset::default();
        for second in 10..10_000 {
            let asked_ns = second * 1_000_000_000;
            let delay = (second % 4) * 20_000_000;
            let now = asked_ns + 2_000_000 + delay;
            offset.add(ClockAnswer { asked_ns, host_ns: theirs(asked_ns + 1_000_000) }, now);
            assert!(
                second < 12
                    || now.wrapping_add_signed(offset.nanos()).abs_diff(theirs(now)) < 1_000_000
            );
        }
    }
}
