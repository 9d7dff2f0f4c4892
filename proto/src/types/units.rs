//! Physical quantities as types, which are read from and written as text such as `2km` or `47dBm`.
//!
//! Each type holds its value in a base unit, and a number without a unit is read in that unit.

use std::fmt;
use std::marker::PhantomData;
use std::ops::{Add, Sub};
use std::str::FromStr;

/// The error from parsing text that is not a quantity of the expected kind. Its message is written
/// for the user.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct UnitError(pub(crate) String);

/// A unit's symbol, and how many of the base unit it equals.
pub(crate) type Unit = (&'static str, f64);

/// Splits text such as `1.5 km` into its number and its unit.
fn split(text: &str) -> Option<(f64, &str)> {
    let text = text.trim();
    let numeric = |c: char| c.is_ascii_digit() || "+-.eE".contains(c);
    let (number, unit) = text.split_at(text.find(|c| !numeric(c)).unwrap_or(text.len()));
    Some((number.parse().ok().filter(|number: &f64| number.is_finite())?, unit.trim_start()))
}

/// Parses a number followed by one of `units`, and returns the value in the base unit. A number
/// without a unit is in the base unit. `kind` names the quantity in the error message.
pub(crate) fn parse(text: &str, kind: &str, units: &[Unit]) -> Result<f64, UnitError> {
    // Case is ignored, except where it changes the meaning: milli or mega, and bits or bytes.
    let is_symbol = |unit: &str, symbol: &str| {
        let is_significant = |c: char| "mMbB".contains(c);
        let significant = |s: &str| s.chars().filter(|&c| is_significant(c)).collect::<String>();
        let ambiguous =
            symbol.ends_with("bps") || matches!(symbol, "B" | "kB" | "MB" | "GB" | "mW");
        unit.eq_ignore_ascii_case(symbol)
            && (!ambiguous || significant(unit) == significant(symbol))
    };
    let value = split(text).and_then(|(number, unit)| {
        let scale = match units.iter().find(|(symbol, _)| is_symbol(unit, symbol)) {
            Some((_, scale)) => *scale,
            None if unit.is_empty() => 1.0,
            None => return None,
        };
        Some(number * scale).filter(|value| value.is_finite())
    });
    value.ok_or_else(|| {
        let symbols: Vec<_> = units.iter().map(|(symbol, _)| *symbol).collect();
        UnitError(format!(
            "`{text}` is not a {kind}: write a number, with a point for decimals, and one of {}",
            symbols.join(", ")
        ))
    })
}

/// A serde visitor that reads a quantity from text or from a bare number. The string says what was
/// expected, for error messages.
pub(crate) struct TextVisitor<T>(pub &'static str, pub PhantomData<T>);

impl<T: FromStr<Err = UnitError>> serde::de::Visitor<'_> for TextVisitor<T> {
    type Value = T;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.0)
    }

    fn visit_str<E: serde::de::Error>(self, text: &str) -> Result<T, E> {
        text.parse().map_err(E::custom)
    }

    fn visit_f64<E: serde::de::Error>(self, number: f64) -> Result<T, E> {
        self.visit_str(&number.to_string())
    }

    fn visit_i64<E: serde::de::Error>(self, number: i64) -> Result<T, E> {
        self.visit_f64(number as f64)
    }

    fn visit_u64<E: serde::de::Error>(self, number: u64) -> Result<T, E> {
        self.visit_f64(number as f64)
    }
}

/// Implements serde and JSON Schema for a type through its `Display` and `FromStr`. `$expecting`
/// completes "expected ..." in an error message, and `$description` is shown in the user's editor.
macro_rules! serde_as_text {
    ($name:ident, $expecting:expr, $description:expr) => {
        impl serde::Serialize for $name {
            fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.collect_str(self)
            }
        }

        impl<'de> serde::Deserialize<'de> for $name {
            fn deserialize<D: serde::Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
                from.deserialize_any($crate::units::TextVisitor($expecting, Default::default()))
            }
        }

        impl schemars::JsonSchema for $name {
            fn schema_name() -> std::borrow::Cow<'static, str> {
                stringify!($name).into()
            }

            fn json_schema(_: &mut schemars::SchemaGenerator) -> schemars::Schema {
                let pattern = r"^\s*([-+.0-9]|[Ff]orever)";
                schemars::json_schema!({
                    "description": $description, "type": ["number", "string"], "pattern": pattern
                })
            }
        }
    };
}
pub(crate) use serde_as_text;

/// Defines a quantity: its type, its name in messages, its base unit, its schema description, and
/// then either a parser or its other units.
macro_rules! quantity {
    ($(#[$doc:meta])* $name:ident, $kind:literal, $base:literal, $description:literal; $read:expr) => {
        $(#[$doc])*
        #[derive(Debug, Clone, Copy, Default, PartialEq, PartialOrd)]
        pub struct $name(pub f64);

        impl FromStr for $name {
            type Err = UnitError;

            fn from_str(text: &str) -> Result<Self, UnitError> {
                $read(text, $kind).map(Self)
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
                write!(f, "{}{}", self.0, $base)
            }
        }

        serde_as_text!($name, concat!("a ", $kind, ", such as 10", $base), $description);
    };
    (
        $(#[$doc:meta])* $name:ident, $kind:literal, $base:literal, $description:literal
        $(, $symbol:literal = $scale:expr)*
    ) => {
        quantity!($(#[$doc])* $name, $kind, $base, $description; |text, kind| {
            parse(text, kind, &[($base, 1.0) $(, ($symbol, $scale))*])
        });
    };
}

/// Parses a power into dBm. Decibel units are offsets and not multiples, so they are handled apart;
/// they are in the table only so that an error message lists them.
fn parse_power(text: &str, kind: &str) -> Result<f64, UnitError> {
    const WATTS: &[Unit] = &[("dBm", 0.0), ("W", 1e3), ("mW", 1.0), ("kW", 1e6), ("dBW", 0.0)];
    match split(text) {
        Some((level, unit)) if unit.is_empty() || unit.eq_ignore_ascii_case("dBm") => Ok(level),
        Some((level, unit)) if unit.eq_ignore_ascii_case("dBW") => Ok(level + 30.0),
        _ => match parse(text, kind, WATTS)? {
            milliwatts if milliwatts > 0.0 => Ok(Db::from_ratio(milliwatts).0),
            _ => {
                Err(UnitError(format!("a power in watts must be above zero, and `{text}` is not")))
            }
        },
    }
}

quantity! {
    /// A distance, in metres.
    Meters, "distance", "m",
    "A distance, such as `250m` or `2km`. The units are cm, m and km. A number without a unit is \
     in metres.",
    "km" = 1e3, "cm" = 1e-2
}
quantity! {
    /// A speed, in metres per second.
    Speed, "speed", "m/s",
    "A speed, such as `10m/s` or `50km/h`. The units are m/s, km/h, kn (knots) and mph. A number \
     without a unit is in metres per second.",
    "km/h" = 1.0 / 3.6, "kn" = 1852.0 / 3600.0, "mph" = 0.44704
}
quantity! {
    /// A frequency or a bandwidth, in hertz.
    Hertz, "frequency", "Hz",
    "A frequency or a bandwidth, such as `300MHz`. The units are Hz, kHz, MHz and GHz. A number \
     without a unit is in hertz.",
    "kHz" = 1e3, "MHz" = 1e6, "GHz" = 1e9
}
quantity! {
    /// A bit rate, in bits per second.
    BitRate, "bit rate", "bit/s",
    "A bit rate, such as `1Mbit/s`. The units are bit/s, kbit/s, Mbit/s and Gbit/s, or bps, kbps, \
     Mbps and Gbps. A number without a unit is in bits per second.",
    "kbit/s" = 1e3, "Mbit/s" = 1e6, "Gbit/s" = 1e9,
    "bps" = 1.0, "kbps" = 1e3, "Mbps" = 1e6, "Gbps" = 1e9
}
quantity! {
    /// How often something happens, in occurrences per second.
    Rate, "rate", "/s",
    "How often something happens, such as `10/s` or `6/min`. The units are /s, /min, /h and Hz. A \
     number without a unit is per second.",
    "/min" = 1.0 / 60.0, "/h" = 1.0 / 3600.0, "Hz" = 1.0
}
quantity! {
    /// A ratio of two powers, such as a gain or a loss, in decibels.
    Db, "level", "dB",
    "A gain, a loss or another ratio of powers in decibels, such as `10dB`. The unit may be left \
     out."
}
quantity! {
    /// A power, in decibels relative to one milliwatt.
    Dbm, "power", "dBm",
    "A power, such as `47dBm` or `50W`. The units are dBm, dBW, mW, W and kW. A number without a \
     unit is in dBm.";
    parse_power
}
quantity! {
    /// A part of a whole, where 1 is all of it.
    Share, "share", "",
    "A share, such as `7%` or `0.07`.";
    |text, kind| parse(text, kind, &[("%", 0.01)])
}
quantity! {
    /// A ratio of two powers, as a factor.
    Ratio, "ratio", "",
    "A ratio of powers: a factor such as `4`, or decibels such as `6dB`.";
    |text, kind| {
        let value = parse(text, kind, &[("dB", 1.0)])?;
        Ok(if split(text).is_some_and(|(_, unit)| unit.is_empty()) { value } else { Db(value.min(300.0)).ratio() })
    }
}

/// A size, in bytes.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Size(pub usize);

impl FromStr for Size {
    type Err = UnitError;

    fn from_str(text: &str) -> Result<Self, UnitError> {
        const UNITS: &[Unit] = &[
            ("B", 1.0),
            ("kB", 1e3),
            ("MB", 1e6),
            ("GB", 1e9),
            ("KiB", 1024.0),
            ("MiB", 1_048_576.0),
            ("GiB", 1_073_741_824.0),
            ("bytes", 1.0),
            ("bit", 0.125),
        ];
        let bytes = parse(text, "size", UNITS)?;
        if bytes < 0.0 || (bytes - bytes.round()).abs() > 1e-6 {
            return Err(UnitError(format!("`{text}` is not a whole number of bytes")));
        }
        Ok(Self(bytes.round() as usize))
    }
}

impl fmt::Display for Size {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}B", self.0)
    }
}

serde_as_text!(
    Size,
    "a size, such as 64B",
    "A size, such as `64B` or `1.5MB`, which must be a whole number of bytes. The units are B, kB, \
     MB, GB, KiB, MiB, GiB and bit. A number without a unit is in bytes."
);

impl Db {
    /// Converts a linear ratio of powers to decibels.
    pub fn from_ratio(ratio: f64) -> Self {
        Self(10.0 * libm::log10(ratio))
    }

    /// Converts the decibels to a linear ratio of powers.
    pub fn ratio(self) -> f64 {
        libm::exp10(self.0 / 10.0)
    }
}

impl Dbm {
    /// Converts the power to milliwatts.
    pub fn milliwatts(self) -> f64 {
        Db(self.0).ratio()
    }
}

impl Add<Db> for Dbm {
    type Output = Self;
    fn add(self, gain: Db) -> Self {
        Self(self.0 + gain.0)
    }
}

impl Sub for Dbm {
    type Output = Db;
    fn sub(self, other: Self) -> Db {
        Db(self.0 - other.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quantities_come_out_in_base_units() {
        assert_eq!("2 km".parse(), Ok(Meters(2000.0)));
        assert_eq!("-1.5e3".parse(), Ok(Meters(-1500.0)));
        assert_eq!("300mhz".parse(), Ok(Hertz(300e6)));
        assert_eq!("6/min".parse(), Ok(Rate(0.1)));
        assert_eq!("2000bit".parse(), Ok(Size(250)));
        assert_eq!("1.5GB".parse(), Ok(Size(1_500_000_000)));
        assert_eq!("100W".parse(), Ok(Dbm(50.0)));
        assert_eq!("17dBW".parse(), Ok(Dbm(47.0)));
        assert!(("36km/h".parse::<Speed>().unwrap().0 - 10.0).abs() < 1e-12);
    }

    #[test]
    fn ambiguous_or_impossible_quantities_are_rejected() {
        assert!("1,5km".parse::<Meters>().is_err());
        assert!("1MBps".parse::<BitRate>().is_err());
        assert!("1kb".parse::<Size>().is_err());
        assert!("47dB".parse::<Dbm>().is_err());
        assert!("1.5".parse::<Size>().is_err());
        assert!("1e999".parse::<Meters>().is_err());
    }
}
