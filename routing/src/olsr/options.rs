//! The OLSR settings that [`OlsrConfig`](super::OlsrConfig) does not hold.

use hoplab_proto::{ConfigError, Duration, require};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::wire::Vtime;

/// Further settings of an OLSR router. In a topology, they are written beside the keys of
/// [`OlsrConfig`](super::OlsrConfig).
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
#[non_exhaustive]
pub struct OlsrOptions {
    /// The time between the summaries by which neighbours notice that one of them has missed a
    /// hello or a TC. Summaries are sent only with `reactive_hellos` or `extra_reactive_tc`, and
    /// only if `hello_interval` or `tc_interval` is longer than this. Zero turns them off.
    pub summary_interval: Duration,
    /// Which of several equally short routes a node uses, among equally willing next hops.
    pub tie_break: TieBreak,
}

/// How a node chooses among equally short routes. RFC 3626 leaves the choice open.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum TieBreak {
    /// The next hop is an MPR selector if possible, and then the one with the lowest address.
    #[default]
    LowestAddress,
    /// The route's second link is the one that the node has learnt of most recently. Where nodes
    /// move, a new link tends to last longer than an old one.
    NewestLink,
}

impl Default for OlsrOptions {
    fn default() -> Self {
        Self { summary_interval: Duration::from_secs(20), tie_break: TieBreak::default() }
    }
}

impl OlsrOptions {
    /// Checks that the settings can work. The error names the first key that is wrong.
    pub fn validate(&self) -> Result<(), ConfigError> {
        let (interval, longest) = (self.summary_interval, Vtime::LONGEST);
        require(
            interval == Duration::ZERO || (Duration::from_millis(10)..longest).contains(&interval),
            "summary_interval",
            format!("must be zero, or at least 10ms and under {longest}"),
        )
    }
}
