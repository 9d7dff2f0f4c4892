//! A network's capacity and range, computed from its settings without running it.
//!
//! The orchestrator uses these figures to warn of overload and to configure routers. Adaptive CB
//! slots are counted at their full length.

use hoplab_proto::units::{BitRate, Meters};
use hoplab_proto::{Duration, Instant, NodeId, Seed};

use super::config::{HEADER_BYTES, MacConfig, Policy, SlottedConfig};
use crate::config::NetworkConfig;
use crate::point::Point;
use crate::propagation::{Propagation, PropagationConfig};

impl NetworkConfig {
    /// The slot settings, if the network's MAC is TDMA or SCB.
    fn slots(&self) -> Option<&SlottedConfig> {
        match &self.mac {
            MacConfig::Tdma(config) | MacConfig::Scb(config) => Some(config),
            MacConfig::Csma(_) | MacConfig::Wire(_) => None,
        }
    }

    /// The length of a TDMA or SCB frame, after which the slot schedule repeats. It is zero for a
    /// MAC without slots.
    pub fn frame_length(&self) -> Duration {
        let turns = self.members.len() as u64 + u64::from(matches!(self.mac, MacConfig::Scb(_)));
        self.slots()
            .map_or(Duration::ZERO, |slots| slots.slot * slots.reuse_distance.into() * turns)
    }

    /// The time from the start of the run to the first TDMA or SCB frame. It is zero for a MAC
    /// without slots.
    pub fn frame_offset(&self) -> Duration {
        self.slots().map_or(Duration::ZERO, |slots| slots.offset)
    }

    /// The total rate at which all members together can send on one channel, including link
    /// headers. For a MAC without slots, this is the PHY rate.
    pub fn user_rate(&self) -> BitRate {
        let Some(slots) = self.slots() else { return self.phy.rate };
        let bits = 8 * slots.payload(&self.phy) * self.members.len();
        BitRate(if bits == 0 { 0.0 } else { bits as f64 / self.frame_length().as_secs_f64() })
    }

    /// Whether several members can send different frames at the same time. That is so for distant
    /// 802.11 stations and on a wire, but not under TDMA or SCB.
    pub fn reuses_space(&self) -> bool {
        self.slots().is_none()
    }

    /// The highest rate at which one member can send, including link headers.
    pub fn station_rate(&self) -> BitRate {
        match self.slots().map(|slots| slots.schedule) {
            Some(Policy::Static) => BitRate(self.user_rate().0 / self.members.len().max(1) as f64),
            _ => self.user_rate(),
        }
    }

    /// The airtime that a frame with `payload` bytes takes on a busy network, expressed as the
    /// bytes that [`NetworkConfig::user_rate`] carries in that time. It includes headers, and for
    /// 802.11 also DIFS and the mean backoff.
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

    /// The fixed time that it costs to get access to the channel for one frame. Routers use it in
    /// their airtime metric.
    pub fn access_overhead(&self) -> Duration {
        match &self.mac {
            MacConfig::Tdma(config) | MacConfig::Scb(config) => {
                config.slot * config.reuse_distance.into()
            }
            MacConfig::Csma(config) => config.access_overhead,
            MacConfig::Wire(_) => Duration::ZERO,
        }
    }

    /// The greatest distance at which two nodes on the ground have a link, without interference or
    /// shadowing. It is `None` if the propagation model does not depend on distance alone.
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
            let has_link = self.phy.margin(model.received_mw(Instant::ZERO, ends, sent_mw).ok()?).1;
            *if has_link { &mut near } else { &mut far } = middle;
        }
        Some(Meters(far))
    }

    /// The size, in bytes, of the largest discovery message that fits in SCB's administrative slot.
    /// It is `None` for other MACs.
    pub fn max_discovery_bytes(&self) -> Option<usize> {
        let MacConfig::Scb(config) = &self.mac else { return None };
        Some(config.payload(&self.phy).saturating_sub(HEADER_BYTES))
    }

    /// Whether the network's CB slots shrink to the hop counts that its discovery messages measure.
    pub fn is_adaptive(&self) -> bool {
        self.slots().is_some_and(|slots| slots.adaptive)
    }
}
