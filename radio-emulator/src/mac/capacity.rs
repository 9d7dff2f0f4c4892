//! A network's capacity, computed from its settings without running it.
//!
//! The orchestrator uses these figures to warn of overload and to configure routers. Adaptive CB
//! slots are counted at their full length.

use hoplab_proto::units::BitRate;
use hoplab_proto::{Duration, Station};

use super::plan::PlannedSlot;
use super::schedule::Choice;
use super::settings::slotted::SlottedSettings;
use crate::network::NetworkSettings;

/// What a network can carry under its schedule. Rates include link headers.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Capacity {
    /// The time after which the schedule repeats. It is zero for a MAC without slots.
    pub frame_length: Duration,
    /// The rate at which all members together can send. Only a planned schedule's
    /// includes spatial reuse.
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
fn planned_capacity(slots: &SlottedSettings, plan: &[PlannedSlot], stations: usize) -> Capacity {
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

impl NetworkSettings {
    /// What the network can carry.
    pub fn capacity(&self) -> Capacity {
        let Some(slots) = self.mac.slots() else { return self.unslotted_capacity() };
        match self.schedule(slots) {
            Choice::OneEach => self.one_each_capacity(slots),
            Choice::Shares(shares) => self.shared_capacity(slots, shares),
            Choice::Demand => {
                let mut capacity = self.one_each_capacity(slots);
                for station in &mut capacity.stations {
                    station.rate = capacity.user_rate;
                }
                capacity
            }
            Choice::Lending { epoch_frames } => self.dynamic_capacity(slots, epoch_frames),
            Choice::Election { epoch_frames } => {
                Capacity { reuses_space: true, ..self.dynamic_capacity(slots, epoch_frames) }
            }
            Choice::Planned(plan) => planned_capacity(slots, plan, self.members.len()),
        }
    }

    /// The capacity of a MAC without slots, in which any member can reach the PHY's rate.
    fn unslotted_capacity(&self) -> Capacity {
        let rate = self.phy.rate;
        let sharers = if self.mac.contends() { self.members.len().max(1) } else { 1 };
        let busy_rate = BitRate(rate.0 / sharers as f64);
        let station = StationCapacity { rate, busy_rate, access_delay: Duration::ZERO };
        Capacity {
            frame_length: Duration::ZERO,
            user_rate: rate,
            reuses_space: true,
            stations: vec![station; self.members.len()],
        }
    }

    /// The capacity under a static schedule in which each member owns one turn.
    fn one_each_capacity(&self, slots: &SlottedSettings) -> Capacity {
        let count = self.members.len();
        let frame_length = self.frame_length(slots, count as u64);
        let bits = 8 * slots.payload(&self.phy) * count;
        let user_rate =
            BitRate(if bits == 0 { 0.0 } else { bits as f64 / frame_length.as_secs_f64() });
        let rate = BitRate(user_rate.0 / count.max(1) as f64);
        let station = StationCapacity { rate, busy_rate: rate, access_delay: frame_length };
        Capacity { frame_length, user_rate, reuses_space: false, stations: vec![station; count] }
    }

    /// The capacity under the dynamic schedule, without spatial reuse.
    fn dynamic_capacity(&self, slots: &SlottedSettings, epoch_frames: u8) -> Capacity {
        let mut capacity = self.one_each_capacity(slots);
        let total = capacity.user_rate.0;
        for station in &mut capacity.stations {
            // Each other member keeps one turn in every epoch.
            station.rate = BitRate(total - (total - station.busy_rate.0) / f64::from(epoch_frames));
            station.access_delay = capacity.frame_length * epoch_frames.into();
        }
        capacity
    }

    /// The capacity under a static schedule with shares.
    fn shared_capacity(&self, slots: &SlottedSettings, shares: &[u16]) -> Capacity {
        let turns: u64 = shares.iter().map(|&share| u64::from(share)).sum();
        let frame_length = self.frame_length(slots, turns);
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

    /// The length of a frame in which the members own `turns` turns.
    fn frame_length(&self, slots: &SlottedSettings, turns: u64) -> Duration {
        slots.turn_length() * (turns + self.mac.administrative_turns())
    }
}
