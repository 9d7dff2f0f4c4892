//! The list of MACs, and their settings.

use hoplab_proto::units::{BitRate, Dbm, Size};
use hoplab_proto::{ConfigError, Duration, require};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::phy::PhyConfig;

/// What each packet or fragment costs on air besides its bytes: two for the addressee, two for the
/// length and the protocol, and two to number the packet and the fragment.
pub const HEADER_BYTES: usize = 6;

/// A MAC and its settings.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum MacConfig {
    /// One slot a node a frame, without retransmission.
    Tdma(SlottedConfig),
    /// Synchronized Cooperative Broadcast: all who decode a packet resend it at once.
    Scb(SlottedConfig),
    /// The distributed coordination function of IEEE 802.11.
    Csma(CsmaConfig),
    /// A lossless link with a rate and a delay.
    Wire(WireConfig),
}

/// The MAC header, the LLC and SNAP headers and the checksum of an 802.11 data frame.
const DATA_OVERHEAD_BYTES: usize = 36;
const ACK_BYTES: usize = 14;
/// The service field and the tail of an OFDM frame.
const OFDM_EXTRA_BITS: f64 = 22.0;

/// Timing, backoff and queues of 802.11.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct CsmaConfig {
    /// A backoff slot.
    pub slot: Duration,
    /// The short interframe space. DIFS is two slots more.
    pub sifs: Duration,
    /// The preamble and the PHY's header.
    pub preamble: Duration,
    /// An OFDM symbol, of which a frame has a whole number; zero for DSSS.
    pub symbol: Duration,
    /// The first contention window.
    pub cw_min: u16,
    /// What it can double to.
    pub cw_max: u16,
    /// How often a unicast frame is sent before it is given up on.
    pub attempts: u8,
    /// A transmission that arrives this strong makes a radio wait.
    pub carrier_sense: Dbm,
    /// O of the airtime metric, which dual-path routing uses.
    pub access_overhead: Duration,
    /// The most packets in a radio's control queue, and in its data queue.
    pub queue_packets: usize,
    /// The most bytes in its data queue.
    pub queue_bytes: Size,
    /// The most bytes in its control queue.
    pub control_queue_bytes: Size,
}

/// A wire's delay and queues.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct WireConfig {
    /// From a frame's last bit leaving to its arrival.
    pub delay: Duration,
    /// The most packets in a port's control queue, and in its data queue.
    pub queue_packets: usize,
    /// The most bytes in each of them.
    pub queue_bytes: Size,
}

impl CsmaConfig {
    pub(super) fn difs(&self) -> Duration {
        self.sifs + self.slot * 2
    }

    fn time(&self, bytes: usize, rate: BitRate) -> Duration {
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

    pub(super) fn frame_time(&self, payload: usize, rate: BitRate) -> Duration {
        self.time(payload + DATA_OVERHEAD_BYTES, rate)
    }

    pub(super) fn ack_time(&self, rate: BitRate) -> Duration {
        self.time(ACK_BYTES, rate)
    }

    fn validate(&self) -> Result<(), ConfigError> {
        let lengths = Duration::from_micros(1)..=Duration::from_secs(1);
        for (time, key) in [(self.slot, "slot"), (self.sifs, "sifs"), (self.preamble, "preamble")] {
            require(lengths.contains(&time), key, "must be from 1us to 1s")?;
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

/// Who gets which slot.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Policy {
    /// Each node has its own, used or not.
    Static,
    /// A slot that its owner has no use for is lent to the backlogged nodes in turn.
    Demand,
}

/// Slots and queues.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct SlottedConfig {
    /// The length of a slot.
    pub slot: Duration,
    /// The part of a slot that guard time, tuning and preambles take.
    pub overhead: Duration,
    /// Who gets which slot.
    pub schedule: Policy,
    /// The most packets in a radio's control queue, and in its data queue.
    pub queue_packets: usize,
    /// The most bytes in its data queue.
    pub queue_bytes: Size,
    /// The most bytes in its control queue. Hellos that wait longer than their hold time break
    /// links, which makes more control traffic, so this should be a few seconds' worth.
    pub control_queue_bytes: Size,
    /// D, the slots in a CB slot. Only SCB has more than one.
    #[serde(default = "one")]
    pub reuse_distance: u8,
    /// Whether a source's CB slot shrinks to the hops that its last discovery message needed.
    #[serde(default)]
    pub adaptive: bool,
    /// When the first frame begins. Networks with the same settings are otherwise in step.
    #[serde(default)]
    pub offset: Duration,
}

fn one() -> u8 {
    1
}

impl MacConfig {
    /// Refuses settings that cannot work.
    pub fn validate(&self, phy: &PhyConfig) -> Result<(), ConfigError> {
        match self {
            Self::Tdma(config) => {
                require(config.reuse_distance == 1, "reuse_distance", "belongs to SCB")?;
                require(!config.adaptive, "adaptive", "belongs to SCB")?;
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
    /// The bytes that a slot carries.
    pub fn payload(&self, phy: &PhyConfig) -> usize {
        ((self.slot - self.overhead).as_nanos() as f64 * phy.rate.0 / 8e9) as usize
    }

    fn validate(&self, phy: &PhyConfig) -> Result<(), ConfigError> {
        let lengths = Duration::from_micros(10)..=Duration::from_secs(60);
        require(lengths.contains(&self.slot), "slot", "must be from 10us to 60s")?;
        let (payload, overhead) = (self.payload(phy), self.overhead);
        let problem = format!(
            "carries {payload} bytes after {overhead} of overhead at {}, and a header takes {HEADER_BYTES}",
            phy.rate
        );
        require(payload > HEADER_BYTES, "slot", problem)?;
        require(self.offset <= *lengths.end(), "offset", "cannot exceed 60s")?;
        require(self.reuse_distance >= 1, "reuse_distance", "must be at least 1")?;
        validate_queues(self.queue_packets, self.queue_bytes, self.control_queue_bytes)
    }
}
