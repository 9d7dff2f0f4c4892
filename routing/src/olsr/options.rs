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
}

impl Default for OlsrOptions {
    fn default() -> Self {
        Self { summary_interval: Duration::from_secs(20) }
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
