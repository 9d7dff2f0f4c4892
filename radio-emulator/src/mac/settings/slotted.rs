//! The settings of the TDMA and SCB MACs, and the sizes that follow from them.

use hoplab_proto::units::{BitRate, Size};
use hoplab_proto::{ConfigError, Duration, require};
use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::priorities::PrioritySettings;
use super::queue::{Discipline, QueueSettings};
use super::schedule::ScheduleSettings;
use crate::phy::PhySettings;

/// The size of the header that a slotted MAC adds to each packet or fragment. Two bytes hold the
/// addressee, two the length and the protocol, and two the numbers of the packet and the fragment.
pub const HEADER_BYTES: usize = 6;
/// The default of [`SlottedSettings::reuse`].
pub const DEFAULT_REUSE: bool = true;
/// The default of [`SlottedSettings::epoch_frames`].
pub const DEFAULT_EPOCH_FRAMES: u8 = 4;

/// The slot and queue settings of the TDMA and SCB MACs.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct SlottedSettings {
    /// The length of a slot, such as `2.7ms`.
    pub slot: Duration,
    /// The time in each slot that carries no data, because guard time, tuning and preambles take
    /// it.
    pub overhead: Duration,
    /// How slots are assigned to nodes.
    #[serde(default)]
    pub schedule: ScheduleSettings,
    /// The most packets that a radio can hold in each priority class, and of control traffic.
    pub queue_packets: usize,
    /// The most bytes that a radio can hold in each priority class.
    pub queue_bytes: Size,
    /// The most bytes that a radio's control queue can hold. Keep this to what the radio can send
    /// in a few seconds. In a longer queue, hellos wait past their hold time and links break, which
    /// causes even more control traffic.
    pub control_queue_bytes: Size,
    /// The number of slots, D, in a cooperative broadcast (CB) slot, for SCB only. A packet travels
    /// up to this many hops in each of its source's turns.
    #[serde(default = "default_reuse_distance")]
    pub reuse_distance: u8,
    /// Whether each source's cooperative broadcast (CB) slot shrinks to the number of hops that the
    /// source's last neighbour discovery message took to cross the network, for SCB only.
    #[serde(default)]
    pub adaptive: bool,
    /// The time at which the first frame of slots begins, such as `1ms`. Without an offset,
    /// networks that have the same settings have their slots aligned.
    #[serde(default)]
    pub offset: Duration,
    /// The number of slots in each frame, by node, group or `gateways`, under `schedule: static`.
    /// Any other node has one.
    pub shares: Option<IndexMap<String, u16>>,
    /// Whether nodes that are over two hops apart may send in the same slot, under
    /// `schedule: dynamic` on TDMA. The default is `true`.
    pub reuse: Option<bool>,
    /// Under `schedule: dynamic`, a node keeps one of its own slots in this many frames. A larger
    /// number gives busy nodes more, and makes quiet ones wait longer. The default is 4.
    pub epoch_frames: Option<u8>,
    /// How the packets of each priority class are ordered and dropped.
    #[serde(default)]
    pub queue: Discipline,
    /// Which DSCP belongs to which priority class: a named map, or the code points of each class,
    /// such as `{ voice: [ef, cs5], background: cs1 }`. Any other code point is `best-effort`.
    #[serde(default)]
    pub priorities: PrioritySettings,
}

fn default_reuse_distance() -> u8 {
    1
}

impl SlottedSettings {
    /// Creates the settings of a static schedule of slots with this length and overhead. A radio
    /// holds 256 packets or 32 kB in each priority class, and 8 kB of control traffic.
    pub fn new(slot: Duration, overhead: Duration) -> Self {
        Self {
            slot,
            overhead,
            schedule: ScheduleSettings::default(),
            queue_packets: 256,
            queue_bytes: Size(32_000),
            control_queue_bytes: Size(8_000),
            reuse_distance: default_reuse_distance(),
            adaptive: false,
            offset: Duration::ZERO,
            shares: None,
            reuse: None,
            epoch_frames: None,
            queue: Discipline::default(),
            priorities: PrioritySettings::default(),
        }
    }

    /// The number of bytes that one slot carries, including the header of each packet or fragment.
    pub fn payload(&self, phy: &PhySettings) -> usize {
        self.payload_at(phy.rate)
    }

    /// The number of bytes that one slot carries at `rate`.
    pub(crate) fn payload_at(&self, rate: BitRate) -> usize {
        ((self.slot - self.overhead).as_nanos() as f64 * rate.0 / 8e9) as usize
    }

    /// The full length of one station's turn: a slot under TDMA, and a CB slot under SCB.
    pub(crate) fn turn_length(&self) -> Duration {
        self.slot * self.reuse_distance.into()
    }

    /// The keys that are set, but have no effect because the schedule is not dynamic.
    pub fn unused_keys(&self) -> Vec<&'static str> {
        let mut unused = Vec::new();
        if self.schedule != ScheduleSettings::Dynamic {
            if self.reuse.is_some() {
                unused.push("reuse");
            }
            if self.epoch_frames.is_some() {
                unused.push("epoch_frames");
            }
        }
        unused
    }

    pub(super) fn bytes_on_air(&self, phy: &PhySettings, payload: usize) -> f64 {
        // The frame has one header, and each slot's end splits a frame, which adds another.
        let slot = self.payload(phy) as f64;
        (payload + HEADER_BYTES) as f64 * slot / (slot - HEADER_BYTES as f64)
    }

    pub(super) fn queues(&self) -> QueueSettings<'_> {
        QueueSettings {
            discipline: self.queue,
            priorities: &self.priorities,
            packets: self.queue_packets,
            bytes: self.queue_bytes,
            control_bytes: self.control_queue_bytes,
        }
    }

    fn validate_shares(&self) -> Result<(), ConfigError> {
        let is_static = self.schedule == ScheduleSettings::Static;
        require(is_static || self.shares.is_none(), "shares", "applies only to `schedule: static`")
    }

    /// Refuses the keys that TDMA has no use for.
    pub(super) fn validate_tdma_keys(&self) -> Result<(), ConfigError> {
        self.validate_shares()?;
        let problem = "applies only to SCB, and this network uses TDMA";
        require(self.reuse_distance == 1, "reuse_distance", problem)?;
        require(!self.adaptive, "adaptive", problem)
    }

    /// Refuses the keys that SCB has no use for.
    pub(super) fn validate_scb_keys(&self) -> Result<(), ConfigError> {
        self.validate_shares()?;
        require(self.reuse.is_none(), "reuse", "applies only to TDMA, and this network uses SCB")?;
        require(self.schedule.file().is_none(), "schedule", "can be a file only under TDMA")
    }

    pub(super) fn validate(&self, phy: &PhySettings) -> Result<(), ConfigError> {
        let lengths = Duration::from_micros(10)..=Duration::from_secs(60);
        require(lengths.contains(&self.slot), "slot", "must be from 10us to 60s")?;
        let payload = self.payload(phy);
        let problem = format!(
            "is too short: it carries {payload} bytes after {} of overhead at {}, and a header \
             alone takes {HEADER_BYTES}",
            self.overhead, phy.rate
        );
        require(payload > HEADER_BYTES, "slot", problem)?;
        require(self.offset <= *lengths.end(), "offset", "cannot exceed 60s")?;
        require(self.reuse_distance >= 1, "reuse_distance", "must be at least 1")
    }
}
