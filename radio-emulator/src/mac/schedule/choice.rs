//! Works out which schedule a slotted network runs, from all the settings that have a say in it,
//! and checks that this schedule can work.

use hoplab_proto::{ConfigError, require};

use super::{Election, Lending};
use crate::mac::plan::PlannedSlot;
use crate::mac::settings::queue::Discipline;
use crate::mac::settings::schedule::ScheduleSettings;
use crate::mac::settings::slotted::{
    DEFAULT_EPOCH_FRAMES, DEFAULT_REUSE, HEADER_BYTES, SlottedSettings,
};
use crate::network::NetworkSettings;

/// The most turns that one station may own in a frame.
const MAX_SHARE: u16 = 256;

/// The schedule that a slotted network runs.
#[derive(Clone, Copy)]
pub enum Choice<'a> {
    /// A static schedule in which each station owns one turn of every frame.
    OneEach,
    /// A static schedule in which each station owns this many turns of every frame.
    Shares(&'a [u16]),
    /// Idle turns go to busy stations without signalling.
    Demand,
    /// The dynamic schedule without spatial reuse.
    Lending { epoch_frames: u8 },
    /// The dynamic schedule with spatial reuse.
    Election { epoch_frames: u8 },
    /// A table of the senders and listeners of each slot.
    Planned(&'a [PlannedSlot]),
}

impl NetworkSettings {
    /// The schedule that the network runs. `slots` are the settings of its MAC.
    pub(crate) fn schedule(&self, slots: &SlottedSettings) -> Choice<'_> {
        if let Some(plan) = &self.planned_slots {
            return Choice::Planned(plan);
        }
        // Shares or a file that the caller has not resolved give an empty table, which
        // `validate_schedule` refuses.
        match slots.schedule {
            ScheduleSettings::Static => match &self.turns {
                Some(turns) => Choice::Shares(turns),
                None if slots.shares.is_some() => Choice::Shares(&[]),
                None => Choice::OneEach,
            },
            ScheduleSettings::File(_) => Choice::Planned(&[]),
            ScheduleSettings::Demand => Choice::Demand,
            ScheduleSettings::Dynamic => {
                let epoch_frames = slots.epoch_frames.unwrap_or(DEFAULT_EPOCH_FRAMES);
                if self.mac.can_share_slots() && slots.reuse.unwrap_or(DEFAULT_REUSE) {
                    Choice::Election { epoch_frames }
                } else {
                    Choice::Lending { epoch_frames }
                }
            }
        }
    }

    /// Checks that the network's schedule can work. The error names the key of `mac` that is wrong.
    pub(crate) fn validate_schedule(&self) -> Result<(), ConfigError> {
        let Some(slots) = self.mac.slots() else {
            let has_none = self.turns.is_none() && self.planned_slots.is_none();
            return require(has_none, "schedule", "applies only to TDMA and SCB");
        };
        let stations = self.members.len();
        let validate_epoch = |frames: u8| {
            require((2..=16).contains(&frames), "epoch_frames", "must be from 2 to 16")
        };
        let validate_header = |header: usize, advice: &str| {
            let room = slots.payload(&self.phy);
            let problem = format!(
                "needs {header} bytes of signalling in a slot that carries {room}, which leaves no \
                 room for data: {advice}"
            );
            require(header + HEADER_BYTES < room, "schedule", problem)
        };
        match self.schedule(slots) {
            Choice::OneEach | Choice::Demand => Ok(()),
            Choice::Shares(shares) => {
                require(shares.len() == stations, "shares", "must have one entry for each node")?;
                let in_range = shares.iter().all(|share| (1..=MAX_SHARE).contains(share));
                require(in_range, "shares", format!("must each be from 1 to {MAX_SHARE}"))
            }
            Choice::Lending { epoch_frames } => {
                validate_epoch(epoch_frames)?;
                validate_header(Lending::max_header_bytes(epoch_frames), "lengthen `slot`")
            }
            Choice::Election { epoch_frames } => {
                validate_epoch(epoch_frames)?;
                let advice = "set `reuse: false`, or lengthen `slot`";
                validate_header(Election::max_header_bytes(stations), advice)
            }
            Choice::Planned(plan) => self.validate_plan(slots, plan),
        }
    }

    fn validate_plan(
        &self,
        slots: &SlottedSettings,
        plan: &[PlannedSlot],
    ) -> Result<(), ConfigError> {
        require(self.mac.can_share_slots(), "schedule", "can be a file only under TDMA")?;
        require(!plan.is_empty(), "schedule", "has no slots")?;
        for sender in plan.iter().flat_map(|slot| &slot.senders) {
            require(
                sender.station.index() < self.members.len(),
                "schedule",
                "names an unknown node",
            )?;
            let problem = format!("has a slot that carries no data at {}", sender.rate);
            require(slots.payload_at(sender.rate) > HEADER_BYTES, "schedule", problem)?;
            require(
                sender.frequency < self.hopping.channels,
                "schedule",
                "uses more frequencies than `hopping.channels`",
            )?;
            require(
                sender.destination.is_none() || slots.queue == Discipline::Fifo,
                "queue",
                "must be `fifo`, because the schedule has slots for one destination",
            )?;
        }
        Ok(())
    }
}
