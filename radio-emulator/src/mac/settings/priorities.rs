//! The priority classes of data, and which Differentiated Services code point (DSCP) of an IP
//! packet belongs to which class.

use std::fmt;

use hoplab_proto::{ConfigError, Dscp, OneOrMany, require};
use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::de::value::MapAccessDeserializer;
use serde::{Deserialize, Deserializer, Serialize, de};

/// A priority class for data. A radio sends control traffic first, and then the classes in
/// this order.
#[derive(
    Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, JsonSchema,
)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Priority {
    /// Telephony, its signalling, and network control.
    Voice,
    /// Conferencing and streaming.
    Video,
    /// Transactions and management.
    Interactive,
    /// Unmarked traffic, and any code point that has no other class.
    BestEffort,
    /// Traffic that is sent only when nothing else waits.
    Background,
}

/// Which DSCP belongs to which priority class: the name of a ready-made map, or the code points of
/// each class.
#[derive(Debug, Clone, Default, PartialEq, Serialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum PrioritySettings {
    /// The service classes of RFC 4594, merged into five.
    #[default]
    Rfc4594,
    /// The four queues of EMANE's TDMA and 802.11 models.
    Emane,
    /// All data is in one class.
    None,
    /// The code points of each class. Any other code point is `best-effort`.
    #[serde(untagged)]
    Classes(IndexMap<Priority, OneOrMany<Dscp>>),
}

impl PrioritySettings {
    /// The class of a code point.
    pub fn class_of(&self, dscp: Dscp) -> Priority {
        match self {
            // RFC 4594, figure 3, with VOICE-ADMIT (44) from RFC 5865 and Lower Effort (1) from
            // RFC 8622.
            Self::Rfc4594 => match dscp.value() {
                40 | 44 | 46 | 48 | 56 => Priority::Voice,
                24 | 26 | 28 | 30 | 32 | 34 | 36 | 38 => Priority::Video,
                16 | 18 | 20 | 22 => Priority::Interactive,
                1 | 8 => Priority::Background,
                _ => Priority::BestEffort,
            },
            Self::Emane => match dscp.value() {
                48.. => Priority::Voice,
                32..48 => Priority::Video,
                8..24 => Priority::Interactive,
                _ => Priority::BestEffort,
            },
            Self::None => Priority::BestEffort,
            Self::Classes(classes) => {
                let class = classes.iter().find(|(_, members)| members.0.contains(&dscp));
                class.map_or(Priority::BestEffort, |(&class, _)| class)
            }
        }
    }

    /// Checks that no code point is listed twice. The error names the MAC's key.
    pub(super) fn validate(&self) -> Result<(), ConfigError> {
        let Self::Classes(classes) = self else { return Ok(()) };
        let mut seen = Vec::new();
        for dscp in classes.values().flat_map(|members| &members.0) {
            require(!seen.contains(dscp), "priorities", format_args!("names `{dscp}` twice"))?;
            seen.push(*dscp);
        }
        Ok(())
    }
}

// A derived implementation would replace the error for a misspelt name or class with "no variant
// matched".
impl<'de> Deserialize<'de> for PrioritySettings {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Visitor;

        impl<'de> de::Visitor<'de> for Visitor {
            type Value = PrioritySettings;

            fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
                f.write_str("a name or a mapping")
            }

            fn visit_str<E: de::Error>(self, name: &str) -> Result<Self::Value, E> {
                match name {
                    "rfc4594" => Ok(PrioritySettings::Rfc4594),
                    "emane" => Ok(PrioritySettings::Emane),
                    "none" => Ok(PrioritySettings::None),
                    _ => Err(E::unknown_variant(name, &["rfc4594", "emane", "none"])),
                }
            }

            fn visit_map<A: de::MapAccess<'de>>(self, classes: A) -> Result<Self::Value, A::Error> {
                IndexMap::deserialize(MapAccessDeserializer::new(classes))
                    .map(PrioritySettings::Classes)
            }
        }

        deserializer.deserialize_any(Visitor)
    }
}
