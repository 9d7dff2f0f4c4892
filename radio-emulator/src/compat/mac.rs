//! The released settings of the MACs.

use hoplab_proto::units::{Dbm, Size};
use hoplab_proto::{ConfigError, Duration};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::PhyConfig;
use crate::{CsmaSettings, MacSettings, ScheduleSettings, SlottedSettings, WireSettings};

/// The medium access control (MAC) protocol, which decides when each radio transmits.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[deprecated(note = "use `MacSettings`")]
pub enum MacConfig {
    /// Time-division multiple access: each node has one slot in every frame. Lost packets are not
    /// retransmitted.
    Tdma(SlottedConfig),
    /// Synchronized Cooperative Broadcast (SCB): all nodes that decode a packet relay it together
    /// in the next slot, so the packet floods the network.
    Scb(SlottedConfig),
    /// The distributed coordination function of IEEE 802.11: carrier sense, random backoff, and
    /// acknowledgements for unicast frames.
    Csma(CsmaConfig),
    /// A cable with a fixed rate and delay, and without interference.
    Wire(WireConfig),
}

impl From<MacConfig> for MacSettings {
    fn from(released: MacConfig) -> Self {
        match released {
            MacConfig::Tdma(config) => Self::Tdma(config.into()),
            MacConfig::Scb(config) => Self::Scb(config.into()),
            MacConfig::Csma(config) => Self::Csma(config.into()),
            MacConfig::Wire(config) => Self::Wire(config.into()),
        }
    }
}

impl MacConfig {
    /// The most packets in each priority class, the most bytes of control traffic, and the most
    /// bytes in each class of data.
    pub fn queue_limits(&self) -> (usize, Size, Size) {
        let mac = MacSettings::from(self.clone());
        let queues = mac.queues();
        (queues.packets, queues.control_bytes, queues.bytes)
    }

    /// Checks that the settings can work with the network's `phy`. The error names the key that is
    /// wrong.
    pub fn validate(&self, phy: &PhyConfig) -> Result<(), ConfigError> {
        MacSettings::from(self.clone()).validate(&phy.clone().into())
    }
}

/// The slot and queue settings of the TDMA and SCB MACs.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[deprecated(note = "use `SlottedSettings`")]
pub struct SlottedConfig {
    /// The length of a slot, such as `2.7ms`.
    pub slot: Duration,
    /// The time in each slot that carries no data, because guard time, tuning and preambles take
    /// it.
    pub overhead: Duration,
    /// How slots are assigned to nodes.
    #[serde(default = "default_policy")]
    pub schedule: Policy,
    /// The most packets that a radio can hold in each priority class, and of control traffic.
    pub queue_packets: usize,
    /// The most bytes that a radio can hold in each priority class.
    pub queue_bytes: Size,
    /// The most bytes that a radio's control queue can hold. Keep this to what the radio can send
    /// in a few seconds. In a longer queue, hellos wait past their hold time and links break, which
    /// causes even more control traffic.
    pub control_queue_bytes: Size,
    /// The number of slots, D, in a cooperative broadcast (CB) slot, for SCB only. A packet travels
    /// up to this many hops in each of its source's turns.
    #[serde(default = "default_reuse_distance")]
    pub reuse_distance: u8,
    /// Whether each source's cooperative broadcast (CB) slot shrinks to the number of hops that the
    /// source's last neighbour discovery message took to cross the network, for SCB only.
    #[serde(default)]
    pub adaptive: bool,
    /// The time at which the first frame of slots begins, such as `1ms`. Without an offset,
    /// networks that have the same settings have their slots aligned.
    #[serde(default)]
    pub offset: Duration,
}

fn default_reuse_distance() -> u8 {
    1
}

fn default_policy() -> Policy {
    Policy::Static
}

impl From<SlottedConfig> for SlottedSettings {
    fn from(released: SlottedConfig) -> Self {
        let SlottedConfig {
            slot,
            overhead,
            schedule,
            queue_packets,
            queue_bytes,
            control_queue_bytes,
            reuse_distance,
            adaptive,
            offset,
        } = released;
        Self {
            schedule: schedule.into(),
            queue_packets,
            queue_bytes,
            control_queue_bytes,
            reuse_distance,
            adaptive,
            offset,
            ..Self::new(slot, overhead)
        }
    }
}

impl SlottedConfig {
    /// The number of bytes that one slot carries, including the header of each packet or fragment.
    pub fn payload(&self, phy: &PhyConfig) -> usize {
        SlottedSettings::from(self.clone()).payload(&phy.clone().into())
    }
}

/// How the slots of a TDMA or SCB frame are assigned to nodes.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[deprecated(note = "use `ScheduleSettings`")]
pub enum Policy {
    /// Each node may use only its own slot. The slot stays idle if the node has nothing to send.
    Static,
    /// A slot whose owner has nothing to send is lent to the nodes that have a backlog, in turn.
    /// The scheduler sees every queue and needs no signalling, so no real MAC can match it.
    Demand,
}

impl From<Policy> for ScheduleSettings {
    fn from(released: Policy) -> Self {
        match released {
            Policy::Static => Self::Static,
            Policy::Demand => Self::Demand,
        }
    }
}

/// The timing, backoff and queue settings of the 802.11 MAC.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[deprecated(note = "use `CsmaSettings`")]
pub struct CsmaConfig {
    /// The length of a backoff slot, such as `20us`.
    pub slot: Duration,
    /// The short interframe space (SIFS), such as `10us`. DIFS is SIFS plus two slots.
    pub sifs: Duration,
    /// The time that the preamble and the PHY header take at the start of every frame, such as
    /// `192us`.
    pub preamble: Duration,
    /// The length of an OFDM symbol, such as `4us`. A frame is padded to a whole number of symbols.
    /// Use zero for DSSS.
    pub symbol: Duration,
    /// The contention window for a frame's first attempt, in slots.
    pub cw_min: u16,
    /// The largest contention window, in slots. The window doubles after each failed attempt, up to
    /// this size.
    pub cw_max: u16,
    /// The most times that a unicast frame is sent, including the first, before it is dropped.
    pub attempts: u8,
    /// The carrier-sense threshold, in dBm. A radio defers to any transmission that arrives with at
    /// least this power.
    pub carrier_sense: Dbm,
    /// The fixed time that it costs to get access to the channel for one frame, such as `699us`.
    /// Dual-path routing adds it to the cost of each link, as the term O of its airtime metric.
    /// Nothing else uses it, and it does not change the MAC's timing.
    pub access_overhead: Duration,
    /// The most packets that a radio can hold in each priority class, and of control traffic.
    pub queue_packets: usize,
    /// The most bytes that a radio can hold in each priority class.
    pub queue_bytes: Size,
    /// The most bytes that a radio's control queue can hold.
    pub control_queue_bytes: Size,
}

impl From<CsmaConfig> for CsmaSettings {
    fn from(released: CsmaConfig) -> Self {
        let CsmaConfig {
            slot,
            sifs,
            preamble,
            symbol,
            cw_min,
            cw_max,
            attempts,
            carrier_sense,
            access_overhead,
            queue_packets,
            queue_bytes,
            control_queue_bytes,
        } = released;
        Self {
            slot,
            sifs,
            preamble,
            symbol,
            cw_min,
            cw_max,
            attempts,
            carrier_sense,
            access_overhead,
            queue_packets,
            queue_bytes,
            control_queue_bytes,
            ..Self::default()
        }
    }
}

/// The delay and queue settings of a wired network.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[deprecated(note = "use `WireSettings`")]
pub struct WireConfig {
    /// The time from when a frame's last bit is sent until the frame arrives, such as `1ms`.
    pub delay: Duration,
    /// The most packets that a port can hold in each priority class, and of control traffic.
    pub queue_packets: usize,
    /// The most bytes that a port can hold in each priority class, and of control traffic.
    pub queue_bytes: Size,
}

impl From<WireConfig> for WireSettings {
    fn from(released: WireConfig) -> Self {
        let WireConfig { delay, queue_packets, queue_bytes } = released;
        Self { queue_packets, queue_bytes, ..Self::new(delay) }
    }
}
