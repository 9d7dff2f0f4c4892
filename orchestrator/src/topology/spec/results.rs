//! The keys that say how a run's results are kept and judged: `rotate`, `expect` and `outages`.

use hoplab_proto::units::{Share, Size};
use hoplab_proto::{Duration, OneOrMany};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// The rotation of log files, packet captures and the recording. A full `FILE` is renamed to
/// `FILE.1`, the previous `FILE.1` to `FILE.2`, and so on.
#[derive(Deserialize, Clone, Copy, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Rotation {
    /// The size at which a file is rotated, at least 1kB. The default is 64MB.
    pub size: Size,
    /// How many old files are kept beside the current file. The default is 4.
    pub keep: u16,
}

impl Rotation {
    /// The most bytes that a file and its old files take together.
    pub fn most_bytes(self) -> f64 {
        self.size.0 as f64 * (f64::from(self.keep) + 1.0)
    }
}

impl Default for Rotation {
    fn default() -> Self {
        Self { size: Size(64_000_000), keep: 4 }
    }
}

/// The bounds that one figure of the run's summary must meet. At least one of `min`, `max` and
/// `equals` is needed, and a figure that is null meets none of them.
#[derive(Serialize, Deserialize, Clone, Debug, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Bounds {
    /// The lowest value that the figure may have, in the figure's own unit.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub min: Option<f64>,
    /// The highest value that the figure may have, in the figure's own unit.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max: Option<f64>,
    /// The exact value that the figure must have: a number, `true`, `false` or a word.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub equals: Option<String>,
    /// Applies the bounds to each window of this length, such as `10min`. The whole run must meet
    /// them too, except for the `max` or `equals` of a count.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub every: Option<Duration>,
}

/// What counts as an outage, and which packets are kept around one.
#[derive(Deserialize, Default, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct OutagesSpec {
    /// A lost packet begins an outage if its flow or `measure` delivers less than this share of
    /// what it sends from 5 s before that packet to 5 s after it. The default is `80%`.
    pub below: Option<Share>,
    /// For how many of the first outages the packets are kept, from 10 s before the start to 30 s
    /// after it, as `outages/NUMBER/NODE.pcap`. The default is 0, and the limit 100.
    #[serde(default)]
    pub capture: u64,
    /// The nodes whose packets `capture` keeps: a node, a group, a network, `all`, or a list of
    /// those. The default is `all`.
    pub nodes: Option<OneOrMany<String>>,
}
