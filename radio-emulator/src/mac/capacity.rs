//! What a network's settings let it carry, by arithmetic. Adaptive CB slots count at full length.

use hoplab_proto::units::{BitRate, Meters};
use hoplab_proto::{Duration, Instant, NodeId, Seed};

use super::config::{HEADER_BYTES, MacConfig, Policy, SlottedConfig};
use crate::config::NetworkConfig;
use crate::point::Point;
use crate::propagation::{Propagation, PropagationConfig};

impl NetworkConfig {
    fn slots(&self) -> Option<&SlottedConfig> {
        match &self.mac {
            MacConfig::Tdma(config) | MacConfig::Scb(config) => Some(config),
            MacConfig::Csma(_) | MacConfig::Wire(_) => None,
        }
    }

    /// The time after which the schedule repeats; zero if there is none.
    pub fn frame_length(&self) -> Duration {
        let turns = self.members.len() as u64 + u64::from(matches!(self.mac, MacConfig::Scb(_)));
        self.slots()
            .map_or(Duration::ZERO, |slots| slots.slot * slots.reuse_distance.into() * turns)
    }

    /// When the schedule begins.
    pub fn frame_offset(&self) -> Duration {
        self.slots().map_or(Duration::ZERO, |slots| slots.offset)
    }

    /// What all members together can send on one channel, link headers included.
    pub fn user_rate(&self) -> BitRate {
        let Some(slots) = self.slots() else { return self.phy.rate };
        let bits = 8 * slots.payload(&self.phy) * self.members.len();
        BitRate(if bits == 0 { 0.0 } else { bits as f64 / self.frame_length().as_secs_f64() })
    }

    /// Whether members that are far apart, or on a wire, can send at the same time.
    pub fn reuses_space(&self) -> bool {
        self.slots().is_none()
    }

    /// The most that one member can send, link headers included.
    pub fn station_rate(&self) -> BitRate {
        match self.slots().map(|slots| slots.schedule) {
            Some(Policy::Static) => BitRate(self.user_rate().0 / self.members.len().max(1) as f64),
            _ => self.user_rate(),
        }
    }

    /// The bytes' worth of the user rate that a frame with `payload` bytes takes on a busy link.
    pub fn bytes_on_air(&self, payload: usize) -> f64 {
        match &self.mac {
            MacConfig::Tdma(config) | MacConfig::Scb(config) => {
                let slot = config.payload(&self.phy) as f64;
                (payload + HEADER_BYTES) as f64 * slot / (slot - HEADER_BYTES as f64)
            }
            MacConfig::Csma(config) => {
                let time = config.difs()
                    + config.slot * config.cw_min.into() / 2
                    + config.frame_time(payload, self.phy.rate);
                time.as_secs_f64() * self.phy.rate.0 / 8.0
            }
            MacConfig::Wire(_) => payload as f64,
        }
    }

    /// What it costs to get at the channel, for a router's airtime metric.
    pub fn access_overhead(&self) -> Duration {
        match &self.mac {
            MacConfig::Tdma(config) | MacConfig::Scb(config) => {
                config.slot * config.reuse_distance.into()
            }
            MacConfig::Csma(config) => config.access_overhead,
            MacConfig::Wire(_) => Duration::ZERO,
        }
    }

    /// How far a radio on the ground reaches on a quiet band, where that depends on distance alone.
    /// Shadowing is left out.
    pub fn range(&self) -> Option<Meters> {
        let mut median = self.propagation.clone();
        match &mut median {
            PropagationConfig::Range { range } => return Some(*range),
            PropagationConfig::Matrix { .. }
            | PropagationConfig::Eel(_)
            | PropagationConfig::Terrain(_) => return None,
            PropagationConfig::LogDistance { shadowing, .. } => shadowing.0 = 0.0,
            _ => {}
        }
        let mut model = Propagation::new(&median, &self.phy, &[], &[], None, Seed(0));
        let (mut near, mut far) = (0.0, 1e9);
        while far - near > 0.01 {
            let (middle, sent_mw) = ((near + far) / 2.0, self.phy.power.milliwatts());
            let ends = [0.0, middle].map(|x| (NodeId(0), Point::new(x, 0.0)));
            let closes = self.phy.margin(model.received_mw(Instant::ZERO, ends, sent_mw).ok()?).1;
            *if closes { &mut near } else { &mut far } = middle;
        }
        Some(Meters(far))
    }

    /// The longest message that fits in the administrative slot, if there is one.
    pub fn max_discovery_bytes(&self) -> Option<usize> {
        let MacConfig::Scb(config) = &self.mac else { return None };
        Some(config.payload(&self.phy).saturating_sub(HEADER_BYTES))
    }

    /// Whether its slots follow what neighbourhood discovery finds.
    pub fn is_adaptive(&self) -> bool {
        self.slots().is_some_and(|slots| slots.adaptive)
    }
}
