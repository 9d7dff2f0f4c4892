//! Physical quantities as types, read from and written as text such as `2km` or `47dBm`.

use std::fmt;
use std::marker::PhantomData;
use std::ops::{Add, Sub};
use std::str::FromStr;

/// Text that is not a quantity of the kind wanted.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct UnitError(pub(crate) String);

/// A unit's symbol and its size in the base unit.
pub(crate) type Unit = (&'static str, f64);

/// Splits `1.5 km` into its number and its unit.
fn split(text: &str) -> Option<(f64, &str)> {
    let text = text.trim();
    let numeric = |c: char| c.is_ascii_digit() || "+-.eE".contains(c);
    let (number, unit) = text.split_at(text.find(|c| !numeric(c)).unwrap_or(text.len()));
    Some((number.parse().ok().filter(|number: &f64| number.is_finite())?, unit.trim_start()))
}

/// Reads a number and one of `units`, giving the base unit. A bare number is in the base unit.
pub(crate) fn parse(text: &str, kind: &str, units: &[Unit]) -> Result<f64, UnitError> {
    // Case is forgiven except where it is the whole difference: milli and mega, bits and bytes.
    let loosely = |unit: &str, symbol: &str| {
        let telling = |c: char| "mMbB".contains(c);
        let same = |s: &str| s.chars().filter(|&c| telling(c)).collect::<String>();
        let ambiguous =
            symbol.ends_with("bps") || matches!(symbol, "B" | "kB" | "MB" | "GB" | "mW");
        unit.eq_ignore_ascii_case(symbol) && (!ambiguous || same(unit) == same(symbol))
    };
    let value = split(text).and_then(|(number, unit)| {
        let scale = match units.iter().find(|(symbol, _)| loosely(unit, symbol)) {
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

/// Reads any quantity from text or from a bare number.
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

macro_rules! serde_as_text {
    ($name:ident, $expecting:expr) => {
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
                    "description": $expecting, "type": ["number", "string"], "pattern": pattern
                })
            }
        }
    };
}
pub(crate) use serde_as_text;

macro_rules! quantity {
    ($(#[$doc:meta])* $name:ident, $kind:literal, $base:literal; $read:expr) => {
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

        serde_as_text!($name, concat!("a ", $kind, ", such as 10", $base));
    };
    ($(#[$doc:meta])* $name:ident, $kind:literal, $base:literal $(, $symbol:literal = $scale:expr)*) => {
        quantity!($(#[$doc])* $name, $kind, $base; |text, kind| {
            parse(text, kind, &[($base, 1.0) $(, ($symbol, $scale))*])
        });
    };
}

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

quantity!(
    #[doc = "A distance."]
    Meters,
    "distance",
    "m",
    "km" = 1e3,
    "cm" = 1e-2
);
quantity!(
    #[doc = "A speed, in metres a second."]
    Speed,
    "speed",
    "m/s",
    "km/h" = 1.0 / 3.6,
    "kn" = 1852.0 / 3600.0,
    "mph" = 0.44704
);
quantity!(
    #[doc = "A frequency or a bandwidth."]
    Hertz,
    "frequency",
    "Hz",
    "kHz" = 1e3,
    "MHz" = 1e6,
    "GHz" = 1e9
);
quantity!(
    #[doc = "Bits a second."]
    BitRate,
    "bit rate",
    "bit/s",
    "kbit/s" = 1e3,
    "Mbit/s" = 1e6,
    "Gbit/s" = 1e9,
    "bps" = 1.0,
    "kbps" = 1e3,
    "Mbps" = 1e6,
    "Gbps" = 1e9
);
quantity!(
    #[doc = "Occurrences a second."]
    Rate,
    "rate",
    "/s",
    "/min" = 1.0 / 60.0,
    "/h" = 1.0 / 3600.0,
    "Hz" = 1.0
);
quantity!(
    #[doc = "A ratio of powers, in decibels."]
    Db,
    "level",
    "dB"
);
quantity!(#[doc = "A power, in decibels over a milliwatt."] Dbm, "power", "dBm"; parse_power);

/// A number of bytes.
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

serde_as_text!(Size, "a size, such as 64B");

impl Db {
    /// The level of a ratio of powers.
    pub fn from_ratio(ratio: f64) -> Self {
        Self(10.0 * libm::log10(ratio))
    }

    /// As a ratio of powers.
    pub fn ratio(self) -> f64 {
        libm::exp10(self.0 / 10.0)
    }
}

impl Dbm {
    /// In milliwatts.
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
    fn what_could_mean_two_things_is_refused() {
        assert!("1,5km".parse::<Meters>().is_err());
        assert!("1MBps".parse::<BitRate>().is_err());
        assert!("1kb".parse::<Size>().is_err());
        assert!("47dB".parse::<Dbm>().is_err());
        assert!("1.5".parse::<Size>().is_err());
        assert!("1e999".parse::<Meters>().is_err());
    }
}
