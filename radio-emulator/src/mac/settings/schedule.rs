//! The `schedule` key of TDMA and SCB, which is a name or a file.

use std::fmt;
use std::path::PathBuf;

use hoplab_proto::OneOrMany;
use schemars::JsonSchema;
use serde::de::value::MapAccessDeserializer;
use serde::{Deserialize, Deserializer, Serialize, de};

/// How the slots of a TDMA or SCB frame are assigned to nodes.
#[derive(Debug, Clone, Default, PartialEq, Serialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum ScheduleSettings {
    /// Each node may use only its own slots.
    #[default]
    Static,
    /// The nodes share out idle slots by signalling over the air.
    Dynamic,
    /// Idle slots go to busy nodes at once, without signalling. This is an ideal that no radio can
    /// match.
    Demand,
    /// A file says who sends and who listens in each slot, for TDMA only.
    #[serde(untagged)]
    File(ScheduleFile),
}

/// A schedule from a file.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct ScheduleFile {
    /// A TDMA schedule in EMANE's XML format, relative to the topology's folder.
    pub file: PathBuf,
    /// The NEM id of each of the network's nodes, in order. The default is the file's first ids.
    pub ids: Option<OneOrMany<String>>,
}

impl ScheduleFile {
    /// Names a file whose first ids stand for the network's nodes.
    pub fn new(file: PathBuf) -> Self {
        Self { file, ids: None }
    }
}

impl ScheduleSettings {
    /// The schedule's name in a run's results: `static`, `dynamic`, `demand` or `file`.
    pub(super) fn name(&self) -> &'static str {
        match self {
            Self::Static => "static",
            Self::Dynamic => "dynamic",
            Self::Demand => "demand",
            Self::File(_) => "file",
        }
    }

    /// The schedule's file, if it has one.
    pub fn file(&self) -> Option<&ScheduleFile> {
        match self {
            Self::File(file) => Some(file),
            Self::Static | Self::Dynamic | Self::Demand => None,
        }
    }
}

// A derived implementation would replace the error for a misspelt name or key with "no variant
// matched".
impl<'de> Deserialize<'de> for ScheduleSettings {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Visitor;

        impl<'de> de::Visitor<'de> for Visitor {
            type Value = ScheduleSettings;

            fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
                f.write_str("a name or a mapping")
            }

            /// A key without a value has its default.
            fn visit_unit<E: de::Error>(self) -> Result<Self::Value, E> {
                Ok(ScheduleSettings::default())
            }

            fn visit_str<E: de::Error>(self, name: &str) -> Result<Self::Value, E> {
                match name {
                    "static" => Ok(ScheduleSettings::Static),
                    "dynamic" => Ok(ScheduleSettings::Dynamic),
                    "demand" => Ok(ScheduleSettings::Demand),
                    _ => Err(E::unknown_variant(name, &["static", "dynamic", "demand"])),
                }
            }

            fn visit_map<A: de::MapAccess<'de>>(self, keys: A) -> Result<Self::Value, A::Error> {
                ScheduleFile::deserialize(MapAccessDeserializer::new(keys))
                    .map(ScheduleSettings::File)
            }
        }

        deserializer.deserialize_any(Visitor)
    }
}
