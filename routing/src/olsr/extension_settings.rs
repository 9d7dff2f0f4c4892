//! The settings of the protocols that extend OLSR: `holsr`, `fast-olsr` and `stable-olsr`.

use hoplab_proto::units::Meters;
use hoplab_proto::{ConfigError, Duration, require};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::wire::Vtime;

/// The settings of `holsr`, hierarchical OLSR. A cluster head lists its members to the level above
/// in hierarchical topology control (HTC) messages.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct HierarchySettings {
    /// The time between two full HTC messages, which list all of a cluster head's members. Each
    /// message stays valid for three times this interval.
    pub htc_interval: Duration,
    /// The minimum time between two HTC messages of one cluster head, when a change or a request
    /// triggers one early. At least 250ms.
    pub htc_min_interval: Duration,
}

impl Default for HierarchySettings {
    fn default() -> Self {
        Self { htc_interval: Duration::from_secs(5), htc_min_interval: Duration::from_secs(1) }
    }
}

impl HierarchySettings {
    pub(super) fn validate(&self) -> Result<(), ConfigError> {
        let least = Duration::from_millis(250);
        let most = Vtime::LONGEST / 3;
        let problem = format!("must be from `htc_min_interval` to {most}");
        let is_usable = (self.htc_min_interval..=most).contains(&self.htc_interval);
        require(is_usable, "hierarchy.htc_interval", problem)?;
        let problem = format!("must be at least {least}");
        require(self.htc_min_interval >= least, "hierarchy.htc_min_interval", problem)
    }
}

/// How a `fast-olsr` node decides whether it is in fast mode.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Mode {
    /// The node is in fast mode while its neighbours keep changing.
    Auto,
    /// The node is always in fast mode.
    Fast,
    /// The node is never in fast mode. It still answers nodes that are.
    Default,
}

/// The settings of `fast-olsr`, in which a fast-moving node keeps a few links alive with frequent
/// fast hellos.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct FastSettings {
    /// Whether the node is in fast mode always, never, or while its neighbours keep changing.
    pub mode: Mode,
    /// The time between fast hellos, from 10ms to 20s (Fast-hello-interval in the Fast-OLSR paper).
    pub hello_interval: Duration,
    /// How long a link lasts without a fast hello, at most 60s (Fast-neighbor-hold-time in the
    /// Fast-OLSR paper). Defaults to three times the fast `hello_interval`.
    pub hold_time: Option<Duration>,
    /// The most multipoint relays that a node in fast mode selects (Max-Default-MPR in the
    /// Fast-OLSR paper).
    pub max_mprs: u8,
    /// The period over which `auto` mode counts the neighbours that were gained and lost.
    pub churn_window: Duration,
    /// The share of recent neighbours, above 0 and up to 1, that must have been replaced for `auto`
    /// mode to enter fast mode. The node leaves fast mode when the share falls below half of this.
    pub churn_threshold: f64,
    /// Whether to keep copies of the data packets sent over a fast link, and to resend the latest
    /// ones if the link breaks.
    pub buffering: bool,
}

impl Default for FastSettings {
    fn default() -> Self {
        Self {
            mode: Mode::Auto,
            hello_interval: Duration::from_millis(120),
            hold_time: None,
            max_mprs: 2,
            churn_window: Duration::from_secs(60),
            churn_threshold: 0.5,
            buffering: false,
        }
    }
}

impl FastSettings {
    pub(super) fn hold(&self) -> Duration {
        self.hold_time.unwrap_or(self.hello_interval * 3)
    }

    pub(super) fn validate(&self) -> Result<(), ConfigError> {
        let intervals = Duration::from_millis(10)..=Duration::from_secs(20);
        let is_usable = intervals.contains(&self.hello_interval);
        require(is_usable, "fast.hello_interval", "must be from 10ms to 20s")?;
        let is_usable = self.hello_interval < self.hold() && self.hold() <= Duration::from_secs(60);
        require(
            is_usable,
            "fast.hold_time",
            "must exceed `hello_interval`, and cannot exceed 60s",
        )?;
        require(self.max_mprs >= 1, "fast.max_mprs", "must be at least 1")?;
        require(self.churn_window > Duration::ZERO, "fast.churn_window", "must be above zero")?;
        let is_share = self.churn_threshold > 0.0 && self.churn_threshold <= 1.0;
        require(is_share, "fast.churn_threshold", "must be above 0, and at most 1")
    }
}

/// How `stable-olsr` ranks a neighbour as a multipoint relay. The equation numbers are those of the
/// paper by Wang, Shi and Wang.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Weight {
    /// The neighbour's own stability times the number of two-hop neighbours that it reaches
    /// (equation 2).
    Node,
    /// The sum of the stabilities of the neighbour's links to two-hop neighbours (equation 13).
    Link,
    /// `link_coefficient` times the mean stability of the neighbour's links to two-hop neighbours,
    /// plus `node_coefficient` times the neighbour's own stability (equation 15).
    Combined,
}

/// The settings of `stable-olsr`, which prefers stable neighbours as multipoint relays.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct StabilitySettings {
    /// The formula that ranks neighbours as multipoint relays.
    pub weight: Weight,
    /// How much link stability counts in the `combined` weight, from 0 to 1 (λ1 in equation 15 of
    /// Wang, Shi and Wang).
    pub link_coefficient: f64,
    /// How much node stability counts in the `combined` weight, from 0 to 1 (λ2 in equation 15 of
    /// Wang, Shi and Wang).
    pub node_coefficient: f64,
    /// The distance at which a link is expected to break, for example `250m`. Defaults to the range
    /// of each link's radio.
    pub range: Option<Meters>,
}

impl Default for StabilitySettings {
    fn default() -> Self {
        Self { weight: Weight::Combined, link_coefficient: 0.5, node_coefficient: 0.5, range: None }
    }
}

impl StabilitySettings {
    pub(super) fn validate(&self) -> Result<(), ConfigError> {
        for (value, key) in [
            (self.link_coefficient, "stability.link_coefficient"),
            (self.node_coefficient, "stability.node_coefficient"),
        ] {
            require((0.0..=1.0).contains(&value), key, "must be from 0 to 1")?;
        }
        require(
            self.range.is_none_or(|range| range.0 > 0.0),
            "stability.range",
            "must be above zero",
        )
    }
}
