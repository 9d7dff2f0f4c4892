//! The choice of a MAC, and every question that other code asks about a MAC.
//!
//! Code outside this file asks [`MacSettings`], and does not match on it, apart from `mac::build`.
//! Every `match` here names every MAC, so the compiler lists the questions that a new MAC must
//! answer. Each MAC's own keys are in a file of their own.

pub mod csma;
pub mod priorities;
pub mod queue;
pub mod schedule;
pub mod slotted;
pub mod wire;

use hoplab_proto::{ConfigError, Duration};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::phy::PhySettings;
use csma::CsmaSettings;
use priorities::PrioritySettings;
use queue::{Discipline, QueueSettings};
use slotted::{DEFAULT_EPOCH_FRAMES, DEFAULT_REUSE, HEADER_BYTES, SlottedSettings};
use wire::WireSettings;

/// The medium access control (MAC) protocol, which decides when each radio transmits.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum MacSettings {
    /// Time-division multiple access: each node has one slot in every frame. Lost packets are not
    /// retransmitted.
    Tdma(SlottedSettings),
    /// Synchronized Cooperative Broadcast (SCB): all nodes that decode a packet relay it together
    /// in the next slot, so the packet floods the network.
    Scb(SlottedSettings),
    /// The distributed coordination function of IEEE 802.11: carrier sense, random backoff, and
    /// acknowledgements for unicast frames.
    Csma(CsmaSettings),
    /// A cable with a fixed rate and delay, and without interference.
    Wire(WireSettings),
}

/// The defaults of the keys that no waveform preset has, in the order in which they are written.
#[derive(Serialize)]
struct Defaults {
    queue: Discipline,
    priorities: PrioritySettings,
    #[serde(skip_serializing_if = "Option::is_none")]
    epoch_frames: Option<u8>,
    #[serde(skip_serializing_if = "Option::is_none")]
    reuse: Option<bool>,
}

impl MacSettings {
    /// Whether the network is a cable, on which each member has a port of its own.
    pub fn is_wire(&self) -> bool {
        match self {
            Self::Wire(_) => true,
            Self::Tdma(_) | Self::Scb(_) | Self::Csma(_) => false,
        }
    }

    /// Whether the radios contend for the channel, so that frames of one network can collide.
    pub fn contends(&self) -> bool {
        match self {
            Self::Csma(_) => true,
            Self::Tdma(_) | Self::Scb(_) | Self::Wire(_) => false,
        }
    }

    /// Whether every radio that decodes a burst relays it, so that a frame crosses several hops
    /// without a router.
    pub fn relays_cooperatively(&self) -> bool {
        match self {
            Self::Scb(_) => true,
            Self::Tdma(_) | Self::Csma(_) | Self::Wire(_) => false,
        }
    }

    /// Whether the MAC accepts settings for frequency hopping.
    pub fn can_hop(&self) -> bool {
        match self {
            Self::Tdma(_) | Self::Scb(_) | Self::Wire(_) => true,
            Self::Csma(_) => false,
        }
    }

    /// Whether broadcasts and acknowledgements can have bit rates of their own.
    pub fn has_several_rates(&self) -> bool {
        match self {
            Self::Csma(_) => true,
            Self::Tdma(_) | Self::Scb(_) | Self::Wire(_) => false,
        }
    }

    /// Whether a schedule may give one slot to several senders, as spatial reuse and planned
    /// slots do.
    pub(crate) fn can_share_slots(&self) -> bool {
        match self {
            Self::Tdma(_) => true,
            Self::Scb(_) | Self::Csma(_) | Self::Wire(_) => false,
        }
    }

    /// The slot settings, if the MAC divides time into slots.
    pub fn slots(&self) -> Option<&SlottedSettings> {
        match self {
            Self::Tdma(slots) | Self::Scb(slots) => Some(slots),
            Self::Csma(_) | Self::Wire(_) => None,
        }
    }

    /// The slot settings for the caller to change, if the MAC divides time into slots.
    pub fn slots_mut(&mut self) -> Option<&mut SlottedSettings> {
        match self {
            Self::Tdma(slots) | Self::Scb(slots) => Some(slots),
            Self::Csma(_) | Self::Wire(_) => None,
        }
    }

    /// The name of the MAC's schedule, if it has slots: `static`, `dynamic`, `demand` or `file`.
    pub fn schedule_name(&self) -> Option<&'static str> {
        self.slots().map(|slots| slots.schedule.name())
    }

    /// The time from the start of the run to the first frame of slots. It is zero for a MAC without
    /// slots.
    pub fn frame_offset(&self) -> Duration {
        self.slots().map_or(Duration::ZERO, |slots| slots.offset)
    }

    /// Whether the MAC's CB slots shrink to the hop counts that its discovery messages measure.
    pub fn is_adaptive(&self) -> bool {
        self.slots().is_some_and(|slots| slots.adaptive)
    }

    /// The number of turns in a frame of slots that belong to no station.
    pub(crate) fn administrative_turns(&self) -> u64 {
        match self {
            Self::Scb(_) => 1,
            Self::Tdma(_) | Self::Csma(_) | Self::Wire(_) => 0,
        }
    }

    /// The size, in bytes, of the largest discovery message that fits in the MAC's administrative
    /// slot. It is `None` for a MAC without one.
    pub fn max_discovery_bytes(&self, phy: &PhySettings) -> Option<usize> {
        match self {
            Self::Scb(slots) => Some(slots.payload(phy).saturating_sub(HEADER_BYTES)),
            Self::Tdma(_) | Self::Csma(_) | Self::Wire(_) => None,
        }
    }

    /// The limits, the discipline and the priority classes of each radio's queues.
    pub fn queues(&self) -> QueueSettings<'_> {
        match self {
            Self::Tdma(slots) | Self::Scb(slots) => slots.queues(),
            Self::Csma(csma) => csma.queues(),
            Self::Wire(wire) => wire.queues(),
        }
    }

    /// The airtime that a frame with `payload` bytes takes on a busy network, expressed as the
    /// bytes that [`Capacity::user_rate`](crate::Capacity::user_rate) carries in that time. It
    /// includes headers, and for 802.11 also DIFS and the mean backoff.
    pub fn bytes_on_air(&self, phy: &PhySettings, payload: usize) -> f64 {
        match self {
            Self::Tdma(slots) | Self::Scb(slots) => slots.bytes_on_air(phy, payload),
            Self::Csma(csma) => csma.bytes_on_air(phy, payload),
            Self::Wire(_) => payload as f64,
        }
    }

    /// The fixed time that it costs to get access to the channel for one frame. Routers use it in
    /// their airtime metric.
    pub fn access_overhead(&self) -> Duration {
        match self {
            Self::Tdma(slots) | Self::Scb(slots) => slots.turn_length(),
            Self::Csma(csma) => csma.access_overhead,
            Self::Wire(_) => Duration::ZERO,
        }
    }

    /// The default for the longest random wait before a node relays a flooded packet, as a multiple
    /// of the packet's time on air. The wait keeps neighbours that relay it from colliding.
    pub fn default_flood_jitter(&self, phy: &PhySettings) -> f64 {
        let rate = phy.broadcast_rate.unwrap_or(phy.rate);
        match self {
            // At 1 Mbit/s, a frame survives one equally strong frame that overlaps it, though not
            // two.
            Self::Csma(_) if rate.0 <= 1e6 => 2.0,
            Self::Csma(_) => 8.0,
            Self::Tdma(_) | Self::Scb(_) | Self::Wire(_) => 0.0,
        }
    }

    /// Checks that the keys which are set go together. This does not depend on the PHY or on the
    /// length of a slot, so it can be called before a schedule's file has replaced those.
    pub fn validate_keys(&self) -> Result<(), ConfigError> {
        self.queues().priorities.validate()?;
        match self {
            Self::Tdma(slots) => slots.validate_tdma_keys(),
            Self::Scb(slots) => slots.validate_scb_keys(),
            Self::Csma(_) | Self::Wire(_) => Ok(()),
        }
    }

    /// Checks that the settings can work with the network's `phy`, which includes
    /// [`MacSettings::validate_keys`]. The error names the key that is wrong.
    pub fn validate(&self, phy: &PhySettings) -> Result<(), ConfigError> {
        self.validate_keys()?;
        match self {
            Self::Tdma(slots) | Self::Scb(slots) => slots.validate(phy)?,
            Self::Csma(csma) => csma.validate()?,
            Self::Wire(_) => {}
        }
        self.queues().validate()
    }

    /// The defaults that a resolved topology states under `mac`, beyond its waveform's preset, as a
    /// mapping. `written` gives the text that the topology has for a key of `mac`.
    ///
    /// This is for the orchestrator, and is not promised.
    #[doc(hidden)]
    pub fn defaults<'a>(written: impl Fn(&str) -> Option<&'a str>) -> impl Serialize {
        let is_dynamic = written("schedule") == Some("dynamic");
        let is_tdma = written("model") == Some("tdma");
        Defaults {
            queue: Discipline::default(),
            priorities: PrioritySettings::default(),
            epoch_frames: is_dynamic.then_some(DEFAULT_EPOCH_FRAMES),
            reuse: (is_dynamic && is_tdma).then_some(DEFAULT_REUSE),
        }
    }
}
