//! The keys that stand among those of a `mobility` that replays a file, beside the reader's own options.

use schemars::JsonSchema;
use serde::Deserialize;

#[derive(Deserialize, Default, JsonSchema)]
#[serde(default)]
pub struct TraceKeys {
    /// When the nodes are switched on: `always` (the default) or `while-traced`.
    pub powered: Option<Powered>,
}

/// When a node that follows a movement file is switched on.
#[derive(Deserialize, Clone, Copy, PartialEq, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Powered {
    /// For the whole run.
    Always,
    /// Only from the time of its first position in the file to that of its last.
    WhileTraced,
}
