//! Checks that a network's options can work with the rest of its settings.

use hoplab_proto::{ConfigError, require};

use super::config::{HEADER_BYTES, MacConfig, SlottedConfig};
use super::options::{Discipline, NetworkOptions, PlannedSlot, Schedule};
use super::schedule::{Election, Lending};
use crate::config::NetworkConfig;

/// The most turns that one station may own in a frame.
const MAX_SHARE: u16 = 256;

impl NetworkOptions {
    /// Checks that the options can work on `network`. The error names the key of `mac` that is wrong.
    pub fn validate(&self, network: &NetworkConfig) -> Result<(), ConfigError> {
        let Some(schedule) = &self.schedule else { return Ok(()) };
        let Some(slots) = network.slots() else {
            return require(false, "schedule", "applies only to TDMA and SCB");
        };
        let stations = network.members.len();
        match schedule {
            Schedule::Shares(shares) => {
                require(shares.len() == stations, "shares", "must have one entry for each node")?;
                let in_range = shares.iter().all(|share| (1..=MAX_SHARE).contains(share));
                require(in_range, "shares", format!("must each be from 1 to {MAX_SHARE}"))
            }
            Schedule::Dynamic(dynamic) => {
                require(
                    (2..=16).contains(&dynamic.epoch_frames),
                    "epoch_frames",
                    "must be from 2 to 16",
                )?;
                let (header, advice) = match network.holds_elections(self) {
                    true => (
                        Election::max_header_bytes(stations),
                        "set `reuse: false`, or lengthen `slot`",
                    ),
                    false => (Lending::max_header_bytes(dynamic.epoch_frames), "lengthen `slot`"),
                };
                let room = slots.payload(&network.phy);
                let problem = format!(
                    "needs {header} bytes of signalling in a slot that carries {room}, which leaves no room for data: {advice}"
                );
                require(header + HEADER_BYTES < room, "schedule", problem)
            }
            Schedule::Planned(plan) => self.validate_plan(network, slots, plan),
        }
    }

    fn validate_plan(
        &self,
        network: &NetworkConfig,
        slots: &SlottedConfig,
        plan: &[PlannedSlot],
    ) -> Result<(), ConfigError> {
        require(
            matches!(network.mac, MacConfig::Tdma(_)),
            "schedule",
            "can be a file only under TDMA",
        )?;
        require(!plan.is_empty(), "schedule", "has no slots")?;
        for sender in plan.iter().flat_map(|slot| &slot.senders) {
            require(
                sender.station.index() < network.members.len(),
                "schedule",
                "names an unknown node",
            )?;
            let problem = format!("has a slot that carries no data at {}", sender.rate);
            require(slots.payload_at(sender.rate) > HEADER_BYTES, "schedule", problem)?;
            require(
                sender.frequency < network.hopping.channels,
                "schedule",
                "uses more frequencies than `hopping.channels`",
            )?;
            require(
                sender.destination.is_none() || self.queue == Discipline::Fifo,
                "queue",
                "must be `fifo`, because the schedule has slots for one destination",
            )?;
        }
        Ok(())
    }
}
