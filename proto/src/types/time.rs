//! Model time, which is emulated time, in integer nanoseconds.
//!
//! Arithmetic saturates: adding to [`Instant::NEVER`] gives `NEVER`, and subtracting a later time
//! from an earlier one gives zero.

use std::fmt;
use std::ops::{Add, AddAssign, Div, Mul, Sub};
use std::str::FromStr;

use crate::units::{Unit, UnitError, parse, serde_as_text};

const NANOS_PER_SECOND: u64 = 1_000_000_000;

/// A length of model time, with a resolution of one nanosecond. As text it is a number and a unit,
/// such as `30s` or `2.7ms`, or the word `forever`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Duration(u64);

/// A moment of model time, counted from the start of the run.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Instant(u64);

impl Duration {
    /// A duration of zero.
    pub const ZERO: Self = Self(0);
    /// A duration longer than any run.
    pub const FOREVER: Self = Self(u64::MAX);

    /// Creates a duration from nanoseconds.
    pub const fn from_nanos(nanos: u64) -> Self {
        Self(nanos)
    }

    /// Creates a duration from microseconds.
    pub const fn from_micros(micros: u64) -> Self {
        Self(micros.saturating_mul(1_000))
    }

    /// Creates a duration from milliseconds.
    pub const fn from_millis(millis: u64) -> Self {
        Self(millis.saturating_mul(1_000_000))
    }

    /// Creates a duration from whole seconds.
    pub const fn from_secs(seconds: u64) -> Self {
        Self(seconds.saturating_mul(NANOS_PER_SECOND))
    }

    /// Creates a duration from seconds, rounded to the nearest nanosecond. A negative value gives
    /// zero.
    pub fn from_secs_f64(seconds: f64) -> Self {
        Self((seconds * 1e9).round() as u64)
    }

    /// Returns the duration in nanoseconds.
    pub const fn as_nanos(self) -> u64 {
        self.0
    }

    /// The duration in whole seconds, rounded down.
    pub const fn as_secs(self) -> u64 {
        self.0 / 1_000_000_000
    }

    /// Returns the duration in seconds.
    pub fn as_secs_f64(self) -> f64 {
        self.0 as f64 / 1e9
    }
}

impl Instant {
    /// The start of the run.
    pub const ZERO: Self = Self(0);
    /// A moment after the end of any run. As a deadline, it means that no timer is set.
    pub const NEVER: Self = Self(u64::MAX);

    /// Creates the moment `nanos` nanoseconds after the start of the run.
    pub const fn from_nanos(nanos: u64) -> Self {
        Self(nanos)
    }

    /// Creates the moment `seconds` seconds after the start of the run.
    pub const fn from_secs(seconds: u64) -> Self {
        Self(Duration::from_secs(seconds).0)
    }

    /// Returns the nanoseconds since the start of the run.
    pub const fn as_nanos(self) -> u64 {
        self.0
    }

    /// Returns the moment one nanosecond earlier, which is the last moment of a period that ends at
    /// `self`.
    pub const fn just_before(self) -> Self {
        Self(self.0.saturating_sub(1))
    }

    /// Returns the whole seconds since the start of the run, rounded down.
    pub const fn as_secs(self) -> u64 {
        self.0 / NANOS_PER_SECOND
    }

    /// Returns the seconds since the start of the run.
    pub fn as_secs_f64(self) -> f64 {
        Duration(self.0).as_secs_f64()
    }
}

impl Add for Duration {
    type Output = Self;
    fn add(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0))
    }
}

impl Sub for Duration {
    type Output = Self;
    fn sub(self, other: Self) -> Self {
        Self(self.0.saturating_sub(other.0))
    }
}

impl Mul<u64> for Duration {
    type Output = Self;
    fn mul(self, factor: u64) -> Self {
        Self(self.0.saturating_mul(factor))
    }
}

impl Div<u64> for Duration {
    type Output = Self;
    fn div(self, divisor: u64) -> Self {
        Self(self.0 / divisor)
    }
}

impl Add<Duration> for Instant {
    type Output = Self;
    fn add(self, span: Duration) -> Self {
        Self(self.0.saturating_add(span.0))
    }
}

impl AddAssign<Duration> for Instant {
    fn add_assign(&mut self, span: Duration) {
        *self = *self + span;
    }
}

impl Sub for Instant {
    type Output = Duration;
    fn sub(self, earlier: Self) -> Duration {
        Duration(self.0.saturating_sub(earlier.0))
    }
}

const UNITS: &[Unit] = &[
    ("s", 1.0),
    ("ms", 1e-3),
    ("us", 1e-6),
    ("ns", 1e-9),
    ("min", 60.0),
    ("h", 3600.0),
    ("d", 86_400.0),
    ("µs", 1e-6),
    ("sec", 1.0),
];

impl FromStr for Duration {
    type Err = UnitError;

    fn from_str(text: &str) -> Result<Self, UnitError> {
        if text.trim().eq_ignore_ascii_case("forever") {
            return Ok(Self::FOREVER);
        }
        let seconds = parse(text, "time", UNITS)?;
        if seconds < 0.0 {
            return Err(UnitError(format!("a time cannot be negative, and `{text}` is")));
        }
        Ok(Self::from_secs_f64(seconds))
    }
}

impl fmt::Display for Duration {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self.0 {
            u64::MAX => f.write_str("forever"),
            1..1_000_000 => write!(f, "{}us", self.0 as f64 / 1e3),
            1_000_000..NANOS_PER_SECOND => write!(f, "{}ms", self.0 as f64 / 1e6),
            _ => write!(f, "{}s", self.as_secs_f64()),
        }
    }
}

impl FromStr for Instant {
    type Err = UnitError;

    fn from_str(text: &str) -> Result<Self, UnitError> {
        text.parse().map(|Duration(nanos)| Self(nanos))
    }
}

impl fmt::Display for Instant {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        Duration(self.0).fmt(f)
    }
}

serde_as_text!(
    Duration,
    "a time, such as 30s",
    "A length of time, such as `30s`, `2.5ms` or `forever`. The units are ns, us, ms, s, min, h \
     and d. A number without a unit is in seconds."
);
serde_as_text!(
    Instant,
    "a time, such as 30s",
    "A time since the start of the run, such as `30s` or `5min`. The units are ns, us, ms, s, \
     min, h and d. A number without a unit is in seconds."
);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_parse_to_the_nanosecond_and_print_back() {
        for (text, nanos) in [
            ("64.8s", 64_800_000_000),
            ("5136us", 5_136_000),
            ("2 min", 120_000_000_000),
            ("1.5", 1_500_000_000),
            ("7ns", 7),
            ("forever", u64::MAX),
        ] {
            let parsed: Duration = text.parse().unwrap();
            assert_eq!(parsed.as_nanos(), nanos, "{text}");
            assert_eq!(parsed.to_string().parse(), Ok(parsed));
        }
    }

    #[test]
    fn a_negative_time_or_a_distance_is_rejected() {
        assert!("-1s".parse::<Duration>().is_err());
        assert!("5m".parse::<Duration>().unwrap_err().to_string().contains("min"));
    }

    #[test]
    fn adding_to_never_gives_never() {
        assert_eq!(Instant::NEVER + Duration::from_secs(1), Instant::NEVER);
    }
}
