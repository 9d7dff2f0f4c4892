//! OLSR's settings. The defaults are those of RFC 3626, section 18.

use hoplab_proto::{ConfigError, Duration, require};
use ipnet::Ipv4Net;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::settings::{FastConfig, HierarchyConfig, StabilityConfig};
use super::wire::{Vtime, WILL_ALWAYS, WILL_DEFAULT};

/// The settings of one OLSR instance. A hold time left out is three of its intervals.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct OlsrConfig {
    /// HELLO_INTERVAL, which is also REFRESH_INTERVAL: every hello names every neighbour.
    pub hello_interval: Duration,
    /// TC_INTERVAL.
    pub tc_interval: Duration,
    /// The least time between two TCs, when a change brings one forward (9.3).
    pub tc_min_interval: Duration,
    /// MID_INTERVAL; `tc_interval` if left out.
    pub mid_interval: Option<Duration>,
    /// HNA_INTERVAL; `tc_interval` if left out.
    pub hna_interval: Option<Duration>,
    /// NEIGHB_HOLD_TIME.
    pub neighbor_hold_time: Option<Duration>,
    /// TOP_HOLD_TIME.
    pub topology_hold_time: Option<Duration>,
    /// MID_HOLD_TIME.
    pub mid_hold_time: Option<Duration>,
    /// HNA_HOLD_TIME.
    pub hna_hold_time: Option<Duration>,
    /// DUP_HOLD_TIME.
    pub duplicate_hold_time: Duration,
    /// MAXJITTER; a quarter of `hello_interval` if left out.
    pub max_jitter: Option<Duration>,
    /// From 0, never a relay, to 7, always one (18.8).
    pub willingness: u8,
    /// What TCs advertise: 0 the MPR selectors, 1 also the MPRs, 2 all neighbours (15.1).
    pub tc_redundancy: u8,
    /// How many MPRs should cover each two-hop neighbour (16.1).
    pub mpr_coverage: u8,
    /// Whether MID messages spread the nodes' further addresses. If not, they are preconfigured.
    pub mid: bool,
    /// The prefixes that this node announces (12).
    #[schemars(with = "Vec<String>")]
    pub hna: Vec<Ipv4Net>,
    /// Whether links must prove themselves before use (14).
    pub hysteresis: bool,
    /// HYST_THRESHOLD_HIGH.
    pub hysteresis_high: f64,
    /// HYST_THRESHOLD_LOW.
    pub hysteresis_low: f64,
    /// HYST_SCALING.
    pub hysteresis_scaling: f64,
    /// Whether a link counts as lost when the link layer gives up on a frame (13).
    pub link_feedback: bool,
    /// Never relay a flood on the interface it came in on, where layer 2 has already spread it.
    pub mute: bool,
    /// Take links from the link layer, and not from hellos.
    pub l2_link_sensing: bool,
    /// Also send a hello whenever its content changes, and let each replace the one before.
    pub reactive_hellos: bool,
    /// The least time between two reactive hellos.
    pub hello_min_interval: Duration,
    /// Send hellos and TCs with runs of addresses as bit vectors. All nodes read both forms.
    pub compression: bool,
    /// Repeat a hello or a TC that had news in it.
    pub additional_messages: bool,
    /// How many times.
    pub additional_count: u8,
    /// How long after the one before.
    pub additional_interval: Duration,
    /// Send a TC when another node's names a node that was unknown.
    pub extra_reactive_tc: bool,
    /// The settings of `holsr`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub hierarchy: Option<HierarchyConfig>,
    /// The settings of `fast-olsr`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fast: Option<FastConfig>,
    /// The settings of `stable-olsr`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub stability: Option<StabilityConfig>,
}

impl Default for OlsrConfig {
    fn default() -> Self {
        Self {
            hello_interval: Duration::from_secs(2),
            tc_interval: Duration::from_secs(5),
            tc_min_interval: Duration::from_secs(2),
            mid_interval: None,
            hna_interval: None,
            neighbor_hold_time: None,
            topology_hold_time: None,
            mid_hold_time: None,
            hna_hold_time: None,
            duplicate_hold_time: Duration::from_secs(30),
            max_jitter: None,
            willingness: WILL_DEFAULT,
            tc_redundancy: 0,
            mpr_coverage: 1,
            mid: true,
            hna: Vec::new(),
            hysteresis: false,
            hysteresis_high: 0.8,
            hysteresis_low: 0.3,
            hysteresis_scaling: 0.5,
            link_feedback: false,
            mute: false,
            l2_link_sensing: false,
            reactive_hellos: false,
            hello_min_interval: Duration::from_secs(2),
            compression: false,
            additional_messages: false,
            additional_count: 1,
            additional_interval: Duration::from_secs(12),
            extra_reactive_tc: false,
            hierarchy: None,
            fast: None,
            stability: None,
        }
    }
}

/// How often a kind of message is sent, and for how long it is believed.
#[derive(Debug, Clone, Copy)]
pub(super) struct Timing {
    pub interval: Duration,
    pub hold: Duration,
}

impl Timing {
    fn new(interval: Duration, hold: Option<Duration>) -> Self {
        Self { interval, hold: hold.unwrap_or((interval * 3).min(Vtime::LONGEST)) }
    }
}

impl OlsrConfig {
    /// OLSR-XL1 of the FOI report's tables 3.1 and 3.2. What the RFC would derive from its long
    /// intervals keeps its usual value.
    pub fn xl1() -> Self {
        let standard = Self::default();
        Self {
            mute: true,
            l2_link_sensing: true,
            reactive_hellos: true,
            hello_interval: Duration::from_secs(1200),
            mid: false,
            mid_interval: Some(standard.tc_interval),
            hna_interval: Some(standard.tc_interval),
            max_jitter: Some(standard.max_jitter()),
            ..standard
        }
    }

    /// OLSR-XL2 of the same tables.
    pub fn xl2() -> Self {
        Self {
            compression: true,
            additional_messages: true,
            extra_reactive_tc: true,
            tc_interval: Duration::from_secs(1200),
            ..Self::xl1()
        }
    }

    /// The settings that only one protocol has and that are given: each key, with that protocol.
    pub fn extensions(&self) -> impl Iterator<Item = (&'static str, &'static str)> {
        [
            self.hierarchy.as_ref().map(|_| ("hierarchy", "holsr")),
            self.fast.as_ref().map(|_| ("fast", "fast-olsr")),
            self.stability.as_ref().map(|_| ("stability", "stable-olsr")),
        ]
        .into_iter()
        .flatten()
    }

    pub(super) fn hello(&self) -> Timing {
        Timing::new(self.hello_interval, self.neighbor_hold_time)
    }

    pub(super) fn tc(&self) -> Timing {
        Timing::new(self.tc_interval, self.topology_hold_time)
    }

    pub(super) fn mid(&self) -> Timing {
        Timing::new(self.mid_interval.unwrap_or(self.tc_interval), self.mid_hold_time)
    }

    pub(super) fn hna(&self) -> Timing {
        Timing::new(self.hna_interval.unwrap_or(self.tc_interval), self.hna_hold_time)
    }

    pub(super) fn max_jitter(&self) -> Duration {
        self.max_jitter.unwrap_or(self.hello_interval.min(self.duplicate_hold_time) / 4)
    }

    /// Refuses settings that cannot work.
    pub fn validate(&self) -> Result<(), ConfigError> {
        self.hierarchy.as_ref().map_or(Ok(()), HierarchyConfig::validate)?;
        self.fast.as_ref().map_or(Ok(()), FastConfig::validate)?;
        self.stability.as_ref().map_or(Ok(()), StabilityConfig::validate)?;
        let longest = Vtime::LONGEST;
        for (timing, interval, hold) in [
            (self.hello(), "hello_interval", "neighbor_hold_time"),
            (self.tc(), "tc_interval", "topology_hold_time"),
            (self.mid(), "mid_interval", "mid_hold_time"),
            (self.hna(), "hna_interval", "hna_hold_time"),
        ] {
            let usable = (Duration::from_millis(10)..longest).contains(&timing.interval);
            require(usable, interval, format!("must be at least 10ms and under {longest}"))?;
            require(timing.hold > timing.interval, hold, format!("must exceed `{interval}`"))?;
            require(timing.hold <= longest, hold, format!("cannot exceed {longest} on the wire"))?;
        }
        // A message that is forgotten before its echo comes back goes round until its TTL ends.
        let least = (self.max_jitter() * 4).max(Duration::from_secs(5));
        require(
            self.max_jitter() <= self.hello_interval / 2,
            "max_jitter",
            "cannot exceed half of `hello_interval`",
        )?;
        require(
            self.duplicate_hold_time >= least,
            "duplicate_hold_time",
            format!("must be at least {least}"),
        )?;
        require(
            self.additional_interval > Duration::ZERO,
            "additional_interval",
            "must be above zero",
        )?;
        let problem = "judges links by hellos, which `l2_link_sensing` rules out";
        require(!(self.hysteresis && self.l2_link_sensing), "hysteresis", problem)?;
        require(self.willingness <= WILL_ALWAYS, "willingness", "must be from 0 to 7")?;
        require(self.tc_redundancy <= 2, "tc_redundancy", "must be 0, 1 or 2")?;
        require(self.mpr_coverage >= 1, "mpr_coverage", "must be at least 1")?;
        for prefix in &self.hna {
            let problem = format!("has host bits set in {prefix}; write {}", prefix.trunc());
            require(prefix.trunc() == *prefix, "hna", problem)?;
        }
        for (value, key) in [
            (self.hysteresis_high, "hysteresis_high"),
            (self.hysteresis_low, "hysteresis_low"),
            (self.hysteresis_scaling, "hysteresis_scaling"),
        ] {
            require(value > 0.0 && value < 1.0, key, "must lie between 0 and 1")?;
        }
        let ordered = self.hysteresis_low <= self.hysteresis_high;
        require(ordered, "hysteresis_low", "cannot exceed `hysteresis_high`")
    }
}
