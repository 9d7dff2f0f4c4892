//! The settings of the MACs that divide time into slots.

use hoplab_proto::units::Size;
use hoplab_proto::{ConfigError, Duration, require};
use serde::{Deserialize, Serialize};

use super::queue::HEADER_BYTES;
use super::schedule::Policy;
use crate::phy::PhyConfig;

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
}

impl SlottedConfig {
    /// The bytes that a slot carries.
    pub fn payload(&self, phy: &PhyConfig) -> usize {
        ((self.slot - self.overhead).as_nanos() as f64 * phy.rate.0 / 8e9) as usize
    }

    pub(super) fn validate(&self, phy: &PhyConfig) -> Result<(), ConfigError> {
        let lengths = Duration::from_micros(10)..=Duration::from_secs(60);
        require(lengths.contains(&self.slot), "slot", "must be from 10us to 60s")?;
        let (payload, overhead) = (self.payload(phy), self.overhead);
        let problem = format!(
            "carries {payload} bytes after {overhead} of overhead at {}, and a header takes {HEADER_BYTES}",
            phy.rate
        );
        require(payload > HEADER_BYTES, "slot", problem)?;
        require(self.queue_packets >= 1, "queue_packets", "must be at least 1")?;
        require(self.queue_bytes.0 >= 1, "queue_bytes", "must be at least 1")?;
        require(self.control_queue_bytes.0 >= 1, "control_queue_bytes", "must be at least 1")
    }
}
