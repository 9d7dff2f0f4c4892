//! What a network's settings let it carry, by arithmetic. Adaptive CB slots count at full length.

use hoplab_proto::Duration;
use hoplab_proto::units::BitRate;

use super::config::{HEADER_BYTES, MacConfig, Policy, SlottedConfig};
use crate::config::NetworkConfig;

impl NetworkConfig {
    fn slots(&self) -> &SlottedConfig {
        let (MacConfig::Tdma(config) | MacConfig::Scb(config)) = &self.mac;
        config
    }

    /// The time after which the schedule repeats.
    pub fn frame_length(&self) -> Duration {
        let administrative = u64::from(matches!(self.mac, MacConfig::Scb(_)));
        self.slots().slot
            * self.slots().reuse_distance.into()
            * (self.members.len() as u64 + administrative)
    }

    /// What all members together can send, link headers included.
    pub fn user_rate(&self) -> BitRate {
        let bits = 8 * self.slots().payload(&self.phy) * self.members.len();
        BitRate(if bits == 0 { 0.0 } else { bits as f64 / self.frame_length().as_secs_f64() })
    }

    /// The most that one member can send, link headers included.
    pub fn station_rate(&self) -> BitRate {
        match self.slots().schedule {
            Policy::Static => BitRate(self.user_rate().0 / self.members.len().max(1) as f64),
            Policy::Demand => self.user_rate(),
        }
    }

    /// The bytes that a frame with `payload` bytes takes on a busy link, fragment headers included.
    pub fn bytes_on_air(&self, payload: usize) -> f64 {
        let slot = self.slots().payload(&self.phy) as f64;
        (payload + HEADER_BYTES) as f64 * slot / (slot - HEADER_BYTES as f64)
    }

    /// The longest message that fits in the administrative slot, if there is one.
    pub fn discovery_room(&self) -> Option<usize> {
        matches!(self.mac, MacConfig::Scb(_))
            .then(|| self.slots().payload(&self.phy).saturating_sub(HEADER_BYTES))
    }

    /// Whether its slots follow what neighbourhood discovery finds.
    pub fn is_adaptive(&self) -> bool {
        self.slots().adaptive
    }
}
