//! The settings of each MAC, their validation, and the sizes and times that follow from them.

use hoplab_proto::units::{BitRate, Dbm, Size};
use hoplab_proto::{ConfigError, Duration, require};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::phy::PhyConfig;

/// The size of the header that a slotted MAC adds to each packet or fragment. Two bytes hold the
/// addressee, two the length and the protocol, and two the numbers of the packet and the fragment.
pub const HEADER_BYTES: usize = 6;

/// The medium access control (MAC) protocol, which decides when each radio transmits.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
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

/// The bytes that an 802.11 data frame adds to its payload: the MAC header, the LLC and SNAP
/// headers and the checksum.
const DATA_OVERHEAD_BYTES: usize = 36;
/// The size of an 802.11 acknowledgement frame.
pub(super) const ACK_BYTES: usize = 14;
/// The bits that an OFDM frame adds to its data: the service field and the tail.
const OFDM_EXTRA_BITS: f64 = 22.0;

/// The timing, backoff and queue settings of the 802.11 MAC.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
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

/// The delay and queue settings of a wired network.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct WireConfig {
    /// The time from when a frame's last bit is sent until the frame arrives, such as `1ms`.
    pub delay: Duration,
    /// The most packets that a port can hold in each priority class, and of control traffic.
    pub queue_packets: usize,
    /// The most bytes that a port can hold in each priority class, and of control traffic.
    pub queue_bytes: Size,
}

impl CsmaConfig {
    /// The DCF interframe space: how long the channel must be idle before a backoff counts down.
    pub(super) fn difs(&self) -> Duration {
        self.sifs + self.slot * 2
    }

    /// The time on air of a MAC frame of `bytes` bytes, including the preamble.
    fn time_on_air(&self, bytes: usize, rate: BitRate) -> Duration {
        let bits = 8.0 * bytes as f64;
        self.preamble
            + match self.symbol {
                Duration::ZERO => Duration::from_secs_f64(bits / rate.0),
                symbol => {
                    symbol
                        * ((bits + OFDM_EXTRA_BITS) / (rate.0 * symbol.as_secs_f64()) - 1e-9).ceil()
                            as u64
                }
            }
    }

    /// The time on air of a data frame that carries `payload` bytes.
    pub(super) fn frame_time(&self, payload: usize, rate: BitRate) -> Duration {
        self.time_on_air(payload + DATA_OVERHEAD_BYTES, rate)
    }

    /// The time on air of an acknowledgement.
    pub(super) fn ack_time(&self, rate: BitRate) -> Duration {
        self.time_on_air(ACK_BYTES, rate)
    }

    fn validate(&self) -> Result<(), ConfigError> {
        let lengths = Duration::from_micros(1)..=Duration::from_secs(1);
        for (duration, key) in
            [(self.slot, "slot"), (self.sifs, "sifs"), (self.preamble, "preamble")]
        {
            require(lengths.contains(&duration), key, "must be from 1us to 1s")?;
        }
        require(self.symbol <= *lengths.end(), "symbol", "cannot exceed 1s")?;
        require(self.cw_min <= self.cw_max, "cw_min", "cannot exceed `cw_max`")?;
        require(self.attempts >= 1, "attempts", "must be at least 1")?;
        validate_queues(self.queue_packets, self.queue_bytes, self.control_queue_bytes)
    }
}

fn validate_queues(packets: usize, bytes: Size, control_bytes: Size) -> Result<(), ConfigError> {
    require(packets >= 1, "queue_packets", "must be at least 1")?;
    require(bytes.0 >= 1, "queue_bytes", "must be at least 1")?;
    require(control_bytes.0 >= 1, "control_queue_bytes", "must be at least 1")
}

/// How the slots of a TDMA or SCB frame are assigned to nodes.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Policy {
    /// Each node may use only its own slot. The slot stays idle if the node has nothing to send.
    Static,
    /// A slot whose owner has nothing to send is lent to the nodes that have a backlog, in turn.
    /// The scheduler sees every queue and needs no signalling, so no real MAC can match it.
    Demand,
}

/// The slot and queue settings of the TDMA and SCB MACs.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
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

impl MacConfig {
    /// The most packets in each priority class, the most bytes of control traffic, and the most bytes in
    /// each class of data.
    pub fn queue_limits(&self) -> (usize, Size, Size) {
        match self {
            Self::Tdma(mac) | Self::Scb(mac) => {
                (mac.queue_packets, mac.control_queue_bytes, mac.queue_bytes)
            }
            Self::Csma(mac) => (mac.queue_packets, mac.control_queue_bytes, mac.queue_bytes),
            Self::Wire(mac) => (mac.queue_packets, mac.queue_bytes, mac.queue_bytes),
        }
    }

    /// Checks that the settings can work with the network's `phy`. The error names the key that is
    /// wrong.
    pub fn validate(&self, phy: &PhyConfig) -> Result<(), ConfigError> {
        match self {
            Self::Tdma(config) => {
                require(
                    config.reuse_distance == 1,
                    "reuse_distance",
                    "applies only to SCB, and this network uses TDMA",
                )?;
                require(
                    !config.adaptive,
                    "adaptive",
                    "applies only to SCB, and this network uses TDMA",
                )?;
                config.validate(phy)
            }
            Self::Scb(config) => config.validate(phy),
            Self::Csma(config) => config.validate(),
            Self::Wire(config) => {
                validate_queues(config.queue_packets, config.queue_bytes, config.queue_bytes)
            }
        }
    }
}

impl SlottedConfig {
    /// The number of bytes that one slot carries, including the header of each packet or fragment.
    pub fn payload(&self, phy: &PhyConfig) -> usize {
        self.payload_at(phy.rate)
    }

    /// The number of bytes that one slot carries at `rate`.
    pub(super) fn payload_at(&self, rate: BitRate) -> usize {
        ((self.slot - self.overhead).as_nanos() as f64 * rate.0 / 8e9) as usize
    }

    fn validate(&self, phy: &PhyConfig) -> Result<(), ConfigError> {
        let lengths = Duration::from_micros(10)..=Duration::from_secs(60);
        require(lengths.contains(&self.slot), "slot", "must be from 10us to 60s")?;
        let (payload, overhead) = (self.payload(phy), self.overhead);
        let problem = format!(
            "is too short: it carries {payload} bytes after {overhead} of overhead at {}, and a header alone takes {HEADER_BYTES}",
            phy.rate
        );
        require(payload > HEADER_BYTES, "slot", problem)?;
        require(self.offset <= *lengths.end(), "offset", "cannot exceed 60s")?;
        require(self.reuse_distance >= 1, "reuse_distance", "must be at least 1")?;
        validate_queues(self.queue_packets, self.queue_bytes, self.control_queue_bytes)
    }
}
