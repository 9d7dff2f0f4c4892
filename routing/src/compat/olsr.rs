//! The released settings of OLSR and its variants, and the constructors that take them.

use hoplab_proto::units::Meters;
use hoplab_proto::{ConfigError, Duration, Instant};
use ipnet::Ipv4Net;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::olsr::{
    Extension, FastOlsr, FastSettings, HierarchySettings, Holsr, Instance, Mode, Olsr,
    OlsrSettings, StabilitySettings, StableOlsr, TieBreak, Weight,
};
use crate::router::RouterContext;

/// The settings of one OLSR router. Each hold time defaults to three times the interval of its
/// message, and can be at most 3968s.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[deprecated(note = "use `OlsrSettings`")]
pub struct OlsrConfig {
    /// The time between periodic hellos (HELLO_INTERVAL in RFC 3626). Every hello lists every
    /// neighbour, so this is also the RFC's REFRESH_INTERVAL.
    pub hello_interval: Duration,
    /// The time between periodic topology control (TC) messages (TC_INTERVAL in RFC 3626).
    pub tc_interval: Duration,
    /// The minimum time between two TC messages, when a change in the advertised neighbours
    /// triggers one early (RFC 3626, section 9.3).
    pub tc_min_interval: Duration,
    /// The time between MID messages, which list a node's additional interface addresses
    /// (MID_INTERVAL in RFC 3626). Defaults to `tc_interval`.
    pub mid_interval: Option<Duration>,
    /// The time between HNA messages, which announce the prefixes in `hna` (HNA_INTERVAL in RFC
    /// 3626). Defaults to `tc_interval`.
    pub hna_interval: Option<Duration>,
    /// How long a hello stays valid, and so how long a silent neighbour is kept (NEIGHB_HOLD_TIME
    /// in RFC 3626). Defaults to three times `hello_interval`.
    pub neighbor_hold_time: Option<Duration>,
    /// How long a TC message stays valid (TOP_HOLD_TIME in RFC 3626). Defaults to three times
    /// `tc_interval`.
    pub topology_hold_time: Option<Duration>,
    /// How long a MID message stays valid (MID_HOLD_TIME in RFC 3626). Defaults to three times
    /// `mid_interval`.
    pub mid_hold_time: Option<Duration>,
    /// How long an HNA message stays valid (HNA_HOLD_TIME in RFC 3626). Defaults to three times
    /// `hna_interval`.
    pub hna_hold_time: Option<Duration>,
    /// How long a node remembers a flooded message in order to discard further copies
    /// (DUP_HOLD_TIME in RFC 3626).
    pub duplicate_hold_time: Duration,
    /// The longest random time that is taken off each message interval, or added before a message
    /// is forwarded (MAXJITTER in RFC 3626). Defaults to a quarter of `hello_interval`, or of
    /// `duplicate_hold_time` if that is shorter.
    pub max_jitter: Option<Duration>,
    /// How willing the node is to be a multipoint relay (MPR), from 0 for never to 7 for always
    /// (RFC 3626, section 18.8).
    pub willingness: u8,
    /// Which neighbours a TC message advertises: 0 for those that chose this node as their
    /// multipoint relay (MPR), 1 for those and this node's own MPRs, 2 for all symmetric neighbours
    /// (RFC 3626, section 15.1).
    pub tc_redundancy: u8,
    /// How many multipoint relays should cover each two-hop neighbour, where that many exist (RFC
    /// 3626, section 16.1).
    pub mpr_coverage: u8,
    /// Whether nodes announce their additional interface addresses in MID messages. If false, every
    /// node knows all such addresses from the start.
    pub mid: bool,
    /// The IPv4 prefixes that this node announces as a gateway, for example `192.168.0.0/16` (RFC
    /// 3626, section 12).
    #[schemars(with = "Vec<String>")]
    pub hna: Vec<Ipv4Net>,
    /// Whether a link is used only once enough of its packets have arrived, and is dropped when too
    /// many are lost (RFC 3626, section 14).
    pub hysteresis: bool,
    /// The link quality, between 0 and 1, above which `hysteresis` accepts a link
    /// (HYST_THRESHOLD_HIGH in RFC 3626).
    pub hysteresis_high: f64,
    /// The link quality, between 0 and 1, below which `hysteresis` drops a link (HYST_THRESHOLD_LOW
    /// in RFC 3626).
    pub hysteresis_low: f64,
    /// The weight, between 0 and 1, that each received or lost packet has in the link quality of
    /// `hysteresis` (HYST_SCALING in RFC 3626).
    pub hysteresis_scaling: f64,
    /// Whether a link counts as lost as soon as the link layer gives up on sending a frame over it
    /// (RFC 3626, section 13).
    pub link_feedback: bool,
    /// Whether to skip the incoming interface when relaying a flooded message. Use this where layer
    /// 2 has already delivered the message to the whole of that network.
    pub mute: bool,
    /// Whether the link layer tells OLSR which neighbours it reaches, in place of link sensing by
    /// hellos.
    pub l2_link_sensing: bool,
    /// Whether to send a hello whenever its content changes, as well as periodically. Each received
    /// hello then replaces everything that the sender's previous hello said.
    pub reactive_hellos: bool,
    /// The minimum time between two hellos, when `reactive_hellos` triggers one early.
    pub hello_min_interval: Duration,
    /// Whether to compress hellos and TC messages by sending consecutive addresses as bit vectors.
    /// Every node reads both forms, whatever its own setting.
    pub compression: bool,
    /// Whether to repeat a hello or TC message that had new content, in case it was lost.
    pub additional_messages: bool,
    /// How many times `additional_messages` repeats a message.
    pub additional_count: u8,
    /// The time from a message to its next repeat, with `additional_messages`.
    pub additional_interval: Duration,
    /// Whether to send a TC message when another node's TC names a node that was unknown. This
    /// speeds up routing after two parts of a network merge.
    pub extra_reactive_tc: bool,
    /// The settings that only the `holsr` protocol has.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub hierarchy: Option<HierarchyConfig>,
    /// The settings that only the `fast-olsr` protocol has.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fast: Option<FastConfig>,
    /// The settings that only the `stable-olsr` protocol has.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub stability: Option<StabilityConfig>,
}

convert_fields! {
    OlsrConfig, OlsrSettings:
    hello_interval, tc_interval, tc_min_interval, mid_interval, hna_interval, neighbor_hold_time,
    topology_hold_time, mid_hold_time, hna_hold_time, duplicate_hold_time, max_jitter, willingness,
    tc_redundancy, mpr_coverage, mid, hna, hysteresis, hysteresis_high, hysteresis_low,
    hysteresis_scaling, link_feedback, mute, l2_link_sensing, reactive_hellos, hello_min_interval,
    compression, additional_messages, additional_count, additional_interval, extra_reactive_tc;
    optional hierarchy, fast, stability
}

/// The settings of `holsr`, hierarchical OLSR. A cluster head lists its members to the level above
/// in hierarchical topology control (HTC) messages.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[deprecated(note = "use `HierarchySettings`")]
pub struct HierarchyConfig {
    /// The time between two full HTC messages, which list all of a cluster head's members. Each
    /// message stays valid for three times this interval.
    pub htc_interval: Duration,
    /// The minimum time between two HTC messages of one cluster head, when a change or a request
    /// triggers one early. At least 250ms.
    pub htc_min_interval: Duration,
}

convert_fields! {
    HierarchyConfig, HierarchySettings:
    htc_interval, htc_min_interval
}

/// The settings of `fast-olsr`, in which a fast-moving node keeps a few links alive with frequent
/// fast hellos.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[deprecated(note = "use `FastSettings`")]
pub struct FastConfig {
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

convert_fields! {
    FastConfig, FastSettings:
    mode, hello_interval, hold_time, max_mprs, churn_window, churn_threshold, buffering
}

/// The settings of `stable-olsr`, which prefers stable neighbours as multipoint relays.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[deprecated(note = "use `StabilitySettings`")]
pub struct StabilityConfig {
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

convert_fields! {
    StabilityConfig, StabilitySettings:
    weight, link_coefficient, node_coefficient, range
}

/// Further settings of an OLSR router. In a topology, they are written beside the keys of
/// [`OlsrConfig`].
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
#[non_exhaustive]
#[deprecated(note = "use `OlsrSettings`")]
pub struct OlsrOptions {
    /// The time between the summaries by which neighbours notice that one of them has missed a
    /// hello or a TC. Summaries are sent only with `reactive_hellos` or `extra_reactive_tc`, and
    /// only if `hello_interval` or `tc_interval` is longer than this. Zero turns them off.
    pub summary_interval: Duration,
    /// Which of several equally short routes a node uses, among equally willing next hops.
    pub tie_break: TieBreak,
}

impl Default for OlsrOptions {
    fn default() -> Self {
        OlsrSettings::default().to_released().1
    }
}

impl OlsrOptions {
    /// Checks that the settings can work. The error names the first key that is wrong.
    pub fn validate(&self) -> Result<(), ConfigError> {
        OlsrConfig::default().with_options(self).validate()
    }

    fn apply_to(&self, settings: &mut OlsrSettings) {
        settings.summary_interval = self.summary_interval;
        settings.tie_break = self.tie_break;
    }
}

impl OlsrConfig {
    /// Returns the settings of OLSR-XL1.
    pub fn xl1() -> Self {
        OlsrSettings::xl1().into()
    }

    /// Returns the settings of OLSR-XL2.
    pub fn xl2() -> Self {
        OlsrSettings::xl2().into()
    }

    /// Lists the protocol-specific sections that are set, as [`OlsrSettings::extensions`] does.
    pub fn extensions(&self) -> impl Iterator<Item = (&'static str, &'static str)> {
        let settings = OlsrSettings::from(self.clone());
        Vec::from_iter(settings.extensions()).into_iter()
    }

    /// Checks that the settings can work. The error names the first key that is wrong.
    pub fn validate(&self) -> Result<(), ConfigError> {
        OlsrSettings::from(self.clone()).validate()
    }

    /// Joins the two released halves into the working settings.
    pub fn with_options(&self, options: &OlsrOptions) -> OlsrSettings {
        let mut settings = self.clone().into();
        options.apply_to(&mut settings);
        settings
    }
}

impl OlsrSettings {
    /// Splits the settings into their released halves, which lack any setting added since.
    #[doc(hidden)]
    pub fn to_released(&self) -> (OlsrConfig, OlsrOptions) {
        let options =
            OlsrOptions { summary_interval: self.summary_interval, tie_break: self.tie_break };
        (self.clone().into(), options)
    }
}

impl Olsr {
    /// Starts a router at `now`. `config` must have passed [`OlsrConfig::validate`].
    #[deprecated(note = "use `from_settings`")]
    pub fn new(now: Instant, config: OlsrConfig, context: RouterContext) -> Self {
        Self::from_settings(now, config.into(), context)
    }
}

impl FastOlsr {
    /// Starts a router at `now`. `config` must have passed [`OlsrConfig::validate`].
    #[deprecated(note = "use `from_settings`")]
    pub fn new(now: Instant, config: OlsrConfig, context: RouterContext) -> Self {
        Self::from_settings(now, config.into(), context)
    }
}

impl StableOlsr {
    /// Starts a router at `now`. `config` must have passed [`OlsrConfig::validate`].
    #[deprecated(note = "use `from_settings`")]
    pub fn new(now: Instant, config: OlsrConfig, context: RouterContext) -> Self {
        Self::from_settings(now, config.into(), context)
    }
}

impl Holsr {
    /// Starts a router at `now`. `config` must have passed [`OlsrConfig::validate`].
    #[deprecated(note = "use `from_settings`")]
    pub fn new(now: Instant, config: OlsrConfig, context: RouterContext) -> Self {
        Self::from_settings(now, config.into(), context)
    }
}

impl<E: Extension> Instance<E> {
    /// Applies `options` to a router that has had no input yet. They must have passed
    /// [`OlsrOptions::validate`].
    #[must_use]
    #[deprecated(note = "use `from_settings`")]
    pub fn with_options(mut self, options: &OlsrOptions) -> Self {
        self.change_settings(|settings| options.apply_to(settings));
        self
    }
}

impl Holsr {
    /// Applies `options` to every level of a router that has had no input yet. They must have
    /// passed [`OlsrOptions::validate`].
    #[must_use]
    #[deprecated(note = "use `from_settings`")]
    pub fn with_options(mut self, options: &OlsrOptions) -> Self {
        self.change_settings(|settings| options.apply_to(settings));
        self
    }
}
