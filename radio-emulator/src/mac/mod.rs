//! How a network's radios share their channel. A MAC is a config and a [`Mac`] built from it.

mod queue;
mod schedule;
mod slotted;
mod tdma;
mod transit;

use hoplab_proto::units::BitRate;
use hoplab_proto::v1::Cause;
use hoplab_proto::{ConfigError, Duration, Frame, Instant, Station};
use serde::{Deserialize, Serialize};

use crate::air::Air;
use crate::config::NetworkConfig;
use crate::phy::PhyConfig;
pub use slotted::SlottedConfig;

/// The queues and the schedule of one network.
pub(crate) trait Mac {
    /// Takes a frame from its station. A free one takes no room on air.
    fn handle_frame(&mut self, air: &mut Air, frame: Frame, is_free: bool);

    /// Does what [`Mac::poll_timeout`] said was due.
    fn handle_timeout(&mut self, air: &mut Air);

    /// When it next has something to do.
    fn poll_timeout(&self) -> Instant;

    /// No frame is delivered before this.
    fn poll_outcome(&self) -> Instant;

    /// Drops all that a station has queued or on air.
    fn flush(&mut self, air: &mut Air, station: Station, cause: Cause);
}

/// A MAC and its settings.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum MacConfig {
    /// One slot a node a frame, without retransmission.
    Tdma(SlottedConfig),
}

impl MacConfig {
    /// Refuses settings that cannot work.
    pub fn validate(&self, phy: &PhyConfig) -> Result<(), ConfigError> {
        match self {
            Self::Tdma(config) => config.validate(phy),
        }
    }
}

impl NetworkConfig {
    /// The time after which the schedule repeats.
    pub fn frame_length(&self) -> Duration {
        match &self.mac {
            MacConfig::Tdma(config) => config.slot * self.members.len() as u64,
        }
    }

    /// What all members together can send, link headers included.
    pub fn user_rate(&self) -> BitRate {
        match &self.mac {
            MacConfig::Tdma(config) => {
                BitRate(8.0 * config.payload(&self.phy) as f64 / config.slot.as_secs_f64())
            }
        }
    }

    /// The most that one member can send, link headers included.
    pub fn station_rate(&self) -> BitRate {
        BitRate(self.user_rate().0 / self.members.len().max(1) as f64)
    }

    /// The bytes that a frame with `payload` bytes takes on a busy link, fragment headers included.
    pub fn bytes_on_air(&self, payload: usize) -> f64 {
        match &self.mac {
            MacConfig::Tdma(config) => {
                let slot = config.payload(&self.phy) as f64;
                (payload + queue::HEADER_BYTES) as f64 * slot / (slot - queue::HEADER_BYTES as f64)
            }
        }
    }

    pub(crate) fn build_mac(&self) -> Box<dyn Mac> {
        match &self.mac {
            MacConfig::Tdma(config) => {
                Box::new(tdma::Tdma::new(config, &self.phy, self.members.len()))
            }
        }
    }
}
