//! The list of MACs, and their settings.

use hoplab_proto::units::Size;
use hoplab_proto::{ConfigError, Duration, require};
use serde::{Deserialize, Serialize};

use crate::phy::PhyConfig;

/// What each packet or fragment costs on air besides its bytes: two for the addressee, two for the
/// length and the protocol, and two to number the packet and the fragment.
pub const HEADER_BYTES: usize = 6;

/// A MAC and its settings.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum MacConfig {
    /// One slot a node a frame, without retransmission.
    Tdma(SlottedConfig),
    /// Synchronized Cooperative Broadcast: all who decode a packet resend it at once.
    Scb(SlottedConfig),
}

/// Who gets which slot.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Policy {
    /// Each node has its own, used or not.
    Static,
    /// A slot that its owner has no use for is lent to the backlogged nodes in turn.
    Demand,
}

/// Slots and queues.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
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
        require(self.reuse_distance >= 1, "reuse_distance", "must be at least 1")?;
        require(self.queue_packets >= 1, "queue_packets", "must be at least 1")?;
        require(self.queue_bytes.0 >= 1, "queue_bytes", "must be at least 1")?;
        require(self.control_queue_bytes.0 >= 1, "control_queue_bytes", "must be at least 1")
    }
}
