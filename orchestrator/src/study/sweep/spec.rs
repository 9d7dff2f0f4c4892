//! The types into which a study file is parsed. `docs/guides/studies.md` describes each key.

use hoplab_proto::{Duration, OneOrMany};
use indexmap::IndexMap;
use serde::Deserialize;
use serde::de::IgnoredAny;

use super::metric::Metric;

/// A study file. `set` and `variants` hold parts of a topology, so they are read from the YAML
/// document and only their shape is checked here.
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
    /// The name of an axis under `variants`, or `time`.
    pub x: String,
    /// The metrics to plot. If `x` is `time`, each must be `pdr` or `received`.
    pub y: OneOrMany<String>,
    /// Limits the plot to the variants that have one of the listed choices on each listed axis.
    #[serde(default)]
    pub r#where: IndexMap<String, OneOrMany<String>>,
    /// If `x` is `time`, how much time each point covers.
    pub bin: Option<Duration>,
}
