//! The Differentiated Services code point of an IP packet (RFC 2474), and its usual names.

use std::fmt;
use std::marker::PhantomData;
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::units::{TextVisitor, UnitError};

/// The names that IANA has registered for code points, and `be` (best effort) for zero.
#[rustfmt::skip]
const NAMES: [(&str, u8); 24] = [
    ("be", 0), ("le", 1), ("ef", 46), ("voice-admit", 44),
    ("cs0", 0), ("cs1", 8), ("cs2", 16), ("cs3", 24), ("cs4", 32), ("cs5", 40), ("cs6", 48), ("cs7", 56),
    ("af11", 10), ("af12", 12), ("af13", 14), ("af21", 18), ("af22", 20), ("af23", 22),
    ("af31", 26), ("af32", 28), ("af33", 30), ("af41", 34), ("af42", 36), ("af43", 38),
];

/// A Differentiated Services code point (DSCP): the six bits of an IP header that ask for a class
/// of service. It is written as a name such as `ef`, or as a number from 0 to 63.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Dscp(u8);

impl Dscp {
    /// Takes the code point from IPv4's type-of-service byte, or from IPv6's traffic class.
    pub const fn from_tos(byte: u8) -> Self {
        Self(byte >> 2)
    }

    /// The type-of-service byte that has this code point, and no congestion mark.
    pub const fn to_tos(self) -> u8 {
        self.0 << 2
    }

    /// The code point as a number from 0 to 63.
    pub const fn value(self) -> u8 {
        self.0
    }
}

impl FromStr for Dscp {
    type Err = UnitError;

    fn from_str(text: &str) -> Result<Self, UnitError> {
        let named = NAMES.iter().find(|(name, _)| name.eq_ignore_ascii_case(text.trim()));
        let value = named.map(|(_, value)| *value).or(text.trim().parse().ok());
        value.filter(|&value| value < 64).map(Self).ok_or_else(|| {
            UnitError(format!(
                "`{text}` is not a DSCP: write a number from 0 to 63, or be, le, ef, cs0 to cs7, or af11 to af43"
            ))
        })
    }
}

impl fmt::Display for Dscp {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match NAMES.iter().find(|(_, value)| *value == self.0) {
            Some((name, _)) => f.write_str(name),
            None => self.0.fmt(f),
        }
    }
}

impl Serialize for Dscp {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Dscp {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        from.deserialize_any(TextVisitor("a DSCP, such as ef or 46", PhantomData))
    }
}

impl schemars::JsonSchema for Dscp {
    fn schema_name() -> std::borrow::Cow<'static, str> {
        "Dscp".into()
    }

    fn json_schema(_: &mut schemars::SchemaGenerator) -> schemars::Schema {
        schemars::json_schema!({
            "description": "A Differentiated Services code point: a number from 0 to 63, or a name such as `ef`, `af21` or `cs1`.",
            "type": ["number", "string"],
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_have_the_values_of_their_rfcs_and_every_value_survives_printing() {
        let value = |text: &str| text.parse().map(Dscp::value).ok();
        assert_eq!(
            ["EF", "af21", "cs6", "63"].map(value),
            [0b101110, 0b010010, 0b110000, 63].map(Some)
        );
        assert_eq!(["64", "0xb8", "af14"].map(value), [None; 3]);
        assert!((0..64).all(|number| value(&Dscp(number).to_string()) == Some(number)));
    }
}
