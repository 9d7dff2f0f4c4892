//! The one-byte times of the Vtime and Htime fields (RFC 3626, section 18.3).

use hoplab_proto::Duration;

/// A sixteenth of the RFC's scaling factor C, in nanoseconds. C itself is a sixteenth of a second.
const STEP_NANOS: u64 = 1_000_000_000 / 256;

/// A duration encoded in one byte, as a four-bit mantissa and a four-bit exponent.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Vtime(pub u8);

impl Vtime {
    /// The longest duration that the field can hold, which is 3,968 seconds.
    pub const LONGEST: Duration = Self(0xff).duration();

    /// Encodes `time`, rounding up. A time beyond [`Vtime::LONGEST`] is encoded as that maximum.
    pub fn at_least(time: Duration) -> Self {
        let steps = time.min(Self::LONGEST).as_nanos().div_ceil(STEP_NANOS).max(16);
        let exponent = steps.ilog2() - 4;
        match steps.div_ceil(1 << exponent) - 16 {
            16 => Self(exponent as u8 + 1),
            mantissa => Self((mantissa as u8) << 4 | exponent as u8),
        }
    }

    /// Returns the duration that this value encodes.
    pub const fn duration(self) -> Duration {
        Duration::from_nanos((STEP_NANOS * (16 + (self.0 >> 4) as u64)) << (self.0 & 15))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_rfcs_examples_hold() {
        for (seconds, a, b) in [(2, 0, 5), (6, 8, 6), (15, 14, 7), (30, 14, 8)] {
            assert_eq!(Vtime::at_least(Duration::from_secs(seconds)), Vtime(a * 16 + b));
        }
    }

    #[test]
    fn a_time_rounds_up_to_the_next_encodable_value() {
        let mut values: Vec<_> = (0..=255).map(Vtime).collect();
        values.sort_by_key(|value| value.duration());
        for pair in values.windows(2) {
            assert_eq!(Vtime::at_least(pair[0].duration()), pair[0]);
            assert_eq!(Vtime::at_least(pair[0].duration() + Duration::from_nanos(1)), pair[1]);
        }
    }
}
