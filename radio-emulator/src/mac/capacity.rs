//! A network's capacity and range, computed from its settings without running it.
//!
//! The orchestrator uses these figures to warn of overload and to configure routers. Adaptive CB
//! slots are counted at their full length.

use hoplab_proto::units::{BitRate, Meters};
use hoplab_proto::{Duration, Instant, NodeId, Seed, Station};

use super::config::{HEADER_BYTES, MacConfig, Policy, SlottedConfig};
use super::options::{NetworkOptions, PlannedSlot, Schedule};
use crate::config::NetworkConfig;
use crate::point::Point;
use crate::propagation::{Propagation, PropagationConfig};

/// What a network can carry under its schedule. Rates include link headers.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Capacity {
    /// The time after which the schedule repeats. It is zero for a MAC without slots.
    pub frame_length: Duration,
    /// The rate at which all members together can send. Only a planned schedule's includes spatial reuse.
    pub user_rate: BitRate,
    /// Whether spatial reuse can take the members together above `user_rate`.
    pub reuses_space: bool,
    /// What each member can send, by station number.
    pub stations: Vec<StationCapacity>,
}

/// What one member of a network can send.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct StationCapacity {
    /// The highest rate, which the member reaches while all others are idle.
    pub rate: BitRate,
    /// The rate that the member keeps while all others are busy and in range.
    pub busy_rate: BitRate,
    /// The time from one of the member's certain turns to the next, on average.
    pub access_delay: Duration,
}

/// The capacity under a planned schedule.
fn planned_capacity(slots: &SlottedConfig, plan: &[PlannedSlot], stations: usize) -> Capacity {
    let frame_length = slots.slot * plan.len() as u64;
    let station = |station| {
        let own = || plan.iter().filter_map(|slot| slot.sender(station));
        let bytes: usize = own().map(|sender| slots.payload_at(sender.rate)).sum();
        let rate = BitRate(8.0 * bytes as f64 / frame_length.as_secs_f64());
        StationCapacity {
            rate,
            busy_rate: rate,
            access_delay: frame_length / own().count().max(1) as u64,
        }
    };
    let stations = Vec::from_iter((0..stations as u16).map(Station).map(station));
    let user_rate = BitRate(stations.iter().map(|station| station.rate.0).sum());
    Capacity { frame_length, user_rate, reuses_space: false, stations }
}

impl NetworkConfig {
    /// What the network can carry with these options. The methods without options, such as
    /// [`NetworkConfig::user_rate`], give the figures for the default options.
    pub fn capacity(&self, options: &NetworkOptions) -> Capacity {
        let (frame_length, user_rate) = (self.frame_length(), self.user_rate());
        let (count, rate) = (self.members.len(), self.station_rate());
        let busy_rate = match self.mac {
            MacConfig::Wire(_) => user_rate,
            _ => BitRate(user_rate.0 / count.max(1) as f64),
        };
        let mut station = StationCapacity { rate, busy_rate, access_delay: frame_length };
        match (&options.schedule, self.slots()) {
            (Some(Schedule::Planned(plan)), Some(slots)) => {
                return planned_capacity(slots, plan, count);
            }
            (Some(Schedule::Shares(shares)), Some(slots)) => {
                return self.shared_capacity(slots, shares);
            }
            (Some(Schedule::Dynamic(dynamic)), _) => {
                // Each other member keeps one turn in every epoch.
                let frames = f64::from(dynamic.epoch_frames);
                station.rate = BitRate(user_rate.0 - (user_rate.0 - busy_rate.0) / frames);
                station.access_delay = frame_length * dynamic.epoch_frames.into();
            }
            _ => {}
        }
        let reuses_space = self.reuses_space() || self.holds_elections(options);
        Capacity { frame_length, user_rate, reuses_space, stations: vec![station; count] }
    }

    /// The capacity under a static schedule with shares.
    fn shared_capacity(&self, slots: &SlottedConfig, shares: &[u16]) -> Capacity {
        let turns: u64 = shares.iter().map(|&share| u64::from(share)).sum();
        let frame_length = self.length_of_frame(turns);
        let turn_rate = 8.0 * slots.payload(&self.phy) as f64 / frame_length.as_secs_f64();
        let station = |&share: &u16| {
            let rate = BitRate(turn_rate * f64::from(share));
            StationCapacity { rate, busy_rate: rate, access_delay: frame_length / share.into() }
        };
        let user_rate = BitRate(if turns == 0 { 0.0 } else { turn_rate * turns as f64 });
        Capacity {
            frame_length,
            user_rate,
            reuses_space: false,
            stations: shares.iter().map(station).collect(),
        }
    }

    /// Whether the network has the dynamic schedule with spatial reuse.
    pub(super) fn holds_elections(&self, options: &NetworkOptions) -> bool {
        matches!((&self.mac, &options.schedule), (MacConfig::Tdma(_), Some(Schedule::Dynamic(dynamic))) if dynamic.reuse)
    }

    /// The slot settings, if the network's MAC is TDMA or SCB.
    pub(super) fn slots(&self) -> Option<&SlottedConfig> {
        match &self.mac {
            MacConfig::Tdma(config) | MacConfig::Scb(config) => Some(config),
            MacConfig::Csma(_) | MacConfig::Wire(_) => None,
        }
    }

    /// The length of a TDMA or SCB frame, after which the slot schedule repeats. It is zero for a
    /// MAC without slots.
    pub fn frame_length(&self) -> Duration {
        self.length_of_frame(self.members.len() as u64)
    }

    /// The length of a frame in which the members own `turns` turns.
    fn length_of_frame(&self, turns: u64) -> Duration {
        let turns = turns + u64::from(matches!(self.mac, MacConfig::Scb(_)));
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
