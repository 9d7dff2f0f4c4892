//! The settings of the protocols that extend OLSR.

use hoplab_proto::units::Meters;
use hoplab_proto::{ConfigError, Duration, require};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::wire::Vtime;

/// The settings of `holsr`.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct HierarchyConfig {
    /// The time between two full HTCs. Each is believed for three.
    pub htc_interval: Duration,
    /// The least time between two HTCs of one head.
    pub htc_min_interval: Duration,
}

impl Default for HierarchyConfig {
    fn default() -> Self {
        Self { htc_interval: Duration::from_secs(5), htc_min_interval: Duration::from_secs(1) }
    }
}

impl HierarchyConfig {
    pub(super) fn validate(&self) -> Result<(), ConfigError> {
        let (least, most) = (Duration::from_millis(250), Vtime::LONGEST / 3);
        let problem = format!("must be from `htc_min_interval` to {most}");
        let is_usable = (self.htc_min_interval..=most).contains(&self.htc_interval);
        require(is_usable, "hierarchy.htc_interval", problem)?;
        let problem = format!("must be at least {least}");
        require(self.htc_min_interval >= least, "hierarchy.htc_min_interval", problem)
    }
}

/// Whether a node of `fast-olsr` counts as moving fast.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Mode {
    /// It does while its neighbours keep changing.
    Auto,
    /// It always does.
    Fast,
    /// It never does.
    Default,
}

/// The settings of `fast-olsr`.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct FastConfig {
    /// How the node's mode is chosen.
    pub mode: Mode,
    /// Fast-hello-interval.
    pub hello_interval: Duration,
    /// Fast-neighbor-hold-time; three intervals if left out.
    pub hold_time: Option<Duration>,
    /// Max-Default-MPR.
    pub max_mprs: u8,
    /// How far back changes of neighbours count.
    pub churn_window: Duration,
    /// The share of replaced neighbours at which the node turns fast. It turns back under half that.
    pub churn_threshold: f64,
    /// Whether what went over a fast link just before it broke is sent again.
    pub buffering: bool,
}

impl Default for FastConfig {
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

impl FastConfig {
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

/// What makes a neighbour a good MPR. The numbers are those of the paper's equations.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Weight {
    /// Its stability times its degree (2).
    Node,
    /// The sum of the stabilities of its links to our two-hop neighbours (13).
    Link,
    /// The mean of those and its own stability, each with a coefficient (15).
    Combined,
}

/// The settings of `stable-olsr`.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct StabilityConfig {
    /// How neighbours are ranked.
    pub weight: Weight,
    /// λ1 of equation 15.
    pub link_coefficient: f64,
    /// λ2.
    pub node_coefficient: f64,
    /// The distance at which links break; that of each radio if left out.
    pub range: Option<Meters>,
}

impl Default for StabilityConfig {
    fn default() -> Self {
        Self { weight: Weight::Combined, link_coefficient: 0.5, node_coefficient: 0.5, range: None }
    }
}

impl StabilityConfig {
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
