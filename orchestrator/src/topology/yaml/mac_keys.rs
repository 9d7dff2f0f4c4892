//! The keys under a network's `mac` that become its `NetworkOptions`. `option_keys` says why they are not
//! part of the MAC's `Config` struct.

use std::marker::PhantomData;
use std::path::PathBuf;

use hoplab_proto::{Dscp, OneOrMany};
use hoplab_radio_emulator::{Discipline, Priority};
use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::de::value::MapAccessDeserializer;
use serde::de::{MapAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize};

/// The keys that every MAC has.
#[derive(Default, Deserialize, Serialize, JsonSchema)]
#[serde(default)]
pub struct QueueKeys {
    /// How the packets of each priority class are ordered and dropped.
    pub queue: Discipline,
    /// Which DSCP belongs to which priority class: a named map, or the code points of each class, such
    /// as `{ voice: [ef, cs5], background: cs1 }`. Any other code point is `best-effort`.
    pub priorities: NameOr<PriorityMap, IndexMap<Priority, OneOrMany<Dscp>>>,
}

/// A ready-made map from code points to priority classes.
#[derive(Clone, Copy, Default, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum PriorityMap {
    /// The service classes of RFC 4594, merged into five.
    #[default]
    Rfc4594,
    /// The four queues of EMANE's TDMA and 802.11 models.
    Emane,
    /// All data is in one class.
    None,
}

/// The keys that TDMA and SCB have.
#[derive(Default, Deserialize, JsonSchema)]
pub struct ScheduleKeys {
    /// How slots are assigned to nodes.
    pub schedule: Option<NameOr<ScheduleName, ScheduleFile>>,
    /// The number of slots in each frame, by node, group or `gateways`, under `schedule: static`. Any
    /// other node has one.
    pub shares: Option<IndexMap<String, u16>>,
    /// Whether nodes that are over two hops apart may send in the same slot, under `schedule: dynamic`
    /// on TDMA. The default is `true`.
    pub reuse: Option<bool>,
    /// Under `schedule: dynamic`, a node keeps one of its own slots in this many frames. A larger number
    /// gives busy nodes more, and makes quiet ones wait longer. The default is 4.
    pub epoch_frames: Option<u8>,
}

/// A schedule that needs no file.
#[derive(Clone, Copy, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum ScheduleName {
    /// Each node may use only its own slots.
    Static,
    /// The nodes share out idle slots by signalling over the air.
    Dynamic,
    /// Idle slots go to busy nodes at once, without signalling. This is an ideal that no radio can match.
    Demand,
}

/// A schedule from a file.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ScheduleFile {
    /// A TDMA schedule in EMANE's XML format, relative to the topology's folder.
    pub file: PathBuf,
    /// The NEM id of each of the network's nodes, in order. The default is the file's first ids.
    pub ids: Option<OneOrMany<String>>,
}

/// A value that is either a name or a mapping.
#[derive(Serialize, JsonSchema)]
#[serde(untagged)]
pub enum NameOr<N, M> {
    Name(N),
    Mapping(M),
}

impl<N: Default, M> Default for NameOr<N, M> {
    fn default() -> Self {
        Self::Name(N::default())
    }
}

struct NameOrVisitor<N, M>(PhantomData<(N, M)>);

impl<'de, N: Deserialize<'de>, M: Deserialize<'de>> Visitor<'de> for NameOrVisitor<N, M> {
    type Value = NameOr<N, M>;

    fn expecting(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str("a name or a mapping")
    }

    fn visit_str<E: serde::de::Error>(self, name: &str) -> Result<Self::Value, E> {
        N::deserialize(serde::de::value::StrDeserializer::new(name)).map(NameOr::Name)
    }

    fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<Self::Value, A::Error> {
        M::deserialize(MapAccessDeserializer::new(map)).map(NameOr::Mapping)
    }
}

// A derived implementation would replace the error for a misspelt name or key with "no variant matched".
impl<'de, N: Deserialize<'de>, M: Deserialize<'de>> Deserialize<'de> for NameOr<N, M> {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        from.deserialize_any(NameOrVisitor(PhantomData))
    }
}
