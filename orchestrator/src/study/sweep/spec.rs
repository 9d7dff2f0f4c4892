//! The study format, as types. `docs/studies.md` describes each key.

use hoplab_proto::{Duration, OneOrMany};
use indexmap::IndexMap;
use serde::Deserialize;
use serde::de::IgnoredAny;

use super::metric::Metric;

/// `set` and `variants` hold pieces of topology, which stay in the document.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Spec {
    pub name: Option<String>,
    pub topology: String,
    pub seeds: Option<OneOrMany<String>>,
    #[serde(default, rename = "set")]
    pub _set: IndexMap<String, IgnoredAny>,
    #[serde(default, rename = "variants")]
    pub _variants: IndexMap<String, IgnoredAny>,
    #[serde(default)]
    pub metrics: IndexMap<String, Metric>,
    #[serde(default)]
    pub plots: IndexMap<String, Plot>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Plot {
    pub title: Option<String>,
    /// An axis of the variants, or `time`.
    pub x: String,
    /// Metrics; over time, `pdr` or `received`.
    pub y: OneOrMany<String>,
    /// The choices to keep of some axes.
    #[serde(default)]
    pub r#where: IndexMap<String, OneOrMany<String>>,
    /// Over time, how much of it each point covers.
    pub bin: Option<Duration>,
}
