//! The kinds of value that keys in several sections of a topology have.

use hoplab_proto::{Instant, OneOrMany};
use schemars::JsonSchema;
use serde::Deserialize;

/// A set of nodes, written as one name or a list of names. Each name is a node, a group, a
/// network, or `all`.
pub type Selector = OneOrMany<String>;

/// A set of apps, written as `NODE.APP` or a list of those. NODE is a node, a group, a network or
/// `all`, and APP is the name of an app or a service, or `all`.
pub type AppSelector = OneOrMany<String>;

/// When something starts: a model time from the start of the run, such as `30s`, or `routed`. The
/// network is routed once every two nodes that are switched on, and that the radios connect, have a
/// working route.
#[derive(Deserialize, Clone, Copy, Default, JsonSchema)]
#[serde(try_from = "String")]
#[schemars(with = "TimeOrRouted")]
pub struct Start {
    /// The time, which is zero for `routed`.
    pub at: Instant,
    pub awaits_routed: bool,
}

#[derive(JsonSchema)]
#[serde(untagged)]
#[expect(dead_code, reason = "it only describes `Start` in the schema")]
enum TimeOrRouted {
    Time(Instant),
    /// When the network is routed for the first time.
    Routed(#[schemars(extend("const" = "routed"))] String),
}

impl std::fmt::Display for Start {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        if self.awaits_routed { out.write_str("routed") } else { self.at.fmt(out) }
    }
}

impl TryFrom<String> for Start {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        if text == "routed" {
            return Ok(Self { at: Instant::ZERO, awaits_routed: true });
        }
        let at = text.parse().map_err(|error| format!("{error}; `start` can also be `routed`"))?;
        Ok(Self { at, awaits_routed: false })
    }
}
