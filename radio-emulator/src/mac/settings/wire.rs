//! The settings of a wired network.

use hoplab_proto::Duration;
use hoplab_proto::units::Size;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::priorities::PrioritySettings;
use super::queue::{Discipline, QueueSettings};

/// The delay and queue settings of a wired network.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct WireSettings {
    /// The time from when a frame's last bit is sent until the frame arrives, such as `1ms`.
    pub delay: Duration,
    /// The most packets that a port can hold in each priority class, and of control traffic.
    pub queue_packets: usize,
    /// The most bytes that a port can hold in each priority class, and of control traffic.
    pub queue_bytes: Size,
    /// How the packets of each priority class are ordered and dropped.
    #[serde(default)]
    pub queue: Discipline,
    /// Which DSCP belongs to which priority class: a named map, or the code points of each class,
    /// such as `{ voice: [ef, cs5], background: cs1 }`. Any other code point is `best-effort`.
    #[serde(default)]
    pub priorities: PrioritySettings,
}

impl WireSettings {
    /// Creates the settings of a cable with this delay, whose ports hold 1000 packets or 1 MB.
    pub fn new(delay: Duration) -> Self {
        Self {
            delay,
            queue_packets: 1000,
            queue_bytes: Size(1_000_000),
            queue: Discipline::default(),
            priorities: PrioritySettings::default(),
        }
    }

    pub(super) fn queues(&self) -> QueueSettings<'_> {
        QueueSettings {
            discipline: self.queue,
            priorities: &self.priorities,
            packets: self.queue_packets,
            bytes: self.queue_bytes,
            control_bytes: self.queue_bytes,
        }
    }
}
