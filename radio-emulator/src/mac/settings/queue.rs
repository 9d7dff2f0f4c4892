//! The settings of a radio's transmit queues, which every MAC has.

use hoplab_proto::units::Size;
use hoplab_proto::{ConfigError, require};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::priorities::PrioritySettings;

/// How the packets of one priority class are ordered and dropped.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Discipline {
    /// First in, first out. A packet that arrives at a full queue is dropped.
    #[default]
    Fifo,
    /// FQ-CoDel (RFC 8290). The flows take turns, and a flow whose packets keep waiting too long
    /// loses some of them, which makes TCP slow down.
    FqCodel,
}

/// What a MAC's settings say about each radio's queues. A radio has one queue for control traffic,
/// and one for each priority class of data.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct QueueSettings<'a> {
    /// How the packets of each priority class are ordered and dropped.
    pub discipline: Discipline,
    /// Which packets belong to which priority class.
    pub priorities: &'a PrioritySettings,
    /// The most packets in each priority class, and of control traffic.
    pub packets: usize,
    /// The most bytes in each priority class.
    pub bytes: Size,
    /// The most bytes of control traffic.
    pub control_bytes: Size,
}

impl QueueSettings<'_> {
    /// Checks that each queue has room. The error names the MAC's key.
    pub(super) fn validate(&self) -> Result<(), ConfigError> {
        require(self.packets >= 1, "queue_packets", "must be at least 1")?;
        require(self.bytes.0 >= 1, "queue_bytes", "must be at least 1")?;
        require(self.control_bytes.0 >= 1, "control_queue_bytes", "must be at least 1")
    }
}
