//! The settings that every OLSR variant shares. The defaults are those of RFC 3626, section 18.

use hoplab_proto::{ConfigError, Duration, require};
use ipnet::Ipv4Net;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::extension_settings::{FastSettings, HierarchySettings, StabilitySettings};
use super::wire::{Vtime, WILL_ALWAYS, WILL_DEFAULT};

/// The settings of one OLSR router. Each hold time defaults to three times the interval of its
/// message, and can be at most 3968s.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct OlsrSettings {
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
    pub hierarchy: Option<HierarchySettings>,
    /// The settings that only the `fast-olsr` protocol has.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fast: Option<FastSettings>,
    /// The settings that only the `stable-olsr` protocol has.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub stability: Option<StabilitySettings>,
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

impl Default for OlsrSettings {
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
            summary_interval: Duration::from_secs(20),
            tie_break: TieBreak::default(),
        }
    }
}

/// How often one type of message is sent, and how long it stays valid.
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

impl OlsrSettings {
    /// Returns the settings of OLSR-XL1, from tables 3.1 and 3.2 of the FOI report that
    /// `docs/models/radios.md` cites.
    ///
    /// The jitter and the MID and HNA intervals keep their usual values, although the RFC would
    /// derive the jitter from XL1's long hello interval.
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

    /// Returns the settings of OLSR-XL2, from tables 3.1 and 3.2 of the FOI report that
    /// `docs/models/radios.md` cites. XL2 adds compression, repeated messages, extra reactive TCs
    /// and a long TC interval to XL1.
    pub fn xl2() -> Self {
        Self {
            compression: true,
            additional_messages: true,
            extra_reactive_tc: true,
            tc_interval: Duration::from_secs(1200),
            ..Self::xl1()
        }
    }

    /// Lists the protocol-specific sections that are set, as pairs of the section's key and the
    /// protocol that reads it, for example `("fast", "fast-olsr")`.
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

    /// Checks that the settings can work. The error names the first key that is wrong.
    pub fn validate(&self) -> Result<(), ConfigError> {
        self.hierarchy.as_ref().map_or(Ok(()), HierarchySettings::validate)?;
        self.fast.as_ref().map_or(Ok(()), FastSettings::validate)?;
        self.stability.as_ref().map_or(Ok(()), StabilitySettings::validate)?;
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
            require(
                timing.hold <= longest,
                hold,
                format!("cannot exceed {longest}, the most that a message can carry"),
            )?;
        }
        // If a node forgets a message before a neighbour's copy comes back, the message circulates
        // until its TTL runs out.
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
        let problem = "cannot be used with `l2_link_sensing`, which does not judge links by hellos";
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
        require(ordered, "hysteresis_low", "cannot exceed `hysteresis_high`")?;
        require(
            self.summary_interval == Duration::ZERO
                || (Duration::from_millis(10)..longest).contains(&self.summary_interval),
            "summary_interval",
            format!("must be zero, or at least 10ms and under {longest}"),
        )
    }
}
