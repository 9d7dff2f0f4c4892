//! The settings of the medium that stand beside its [`MediumConfig`](crate::MediumConfig): further
//! schedules, priorities and queue disciplines.

use std::collections::BTreeMap;

use hoplab_proto::units::{BitRate, Dbm};
use hoplab_proto::{Dscp, Station};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::change::Change;
use crate::link::options::{Antenna, LinkOptions};
use crate::phy::PhyConfig;

/// Further settings for [`Medium::with_options`](crate::Medium::with_options).
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct MediumOptions {
    /// The options of each network, indexed by `NetworkId`. A network without an entry has the defaults.
    pub networks: Vec<NetworkOptions>,
    /// The kinds of antenna that radios and changes refer to.
    pub antennas: Vec<Antenna>,
    /// Changes that happen beside the configuration's events. Their ids must differ from those.
    pub changes: Vec<Change>,
}

/// Further settings of one network. Check them with [`NetworkOptions::validate`].
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct NetworkOptions {
    /// A schedule that replaces the `schedule` in the settings of a TDMA or SCB MAC.
    pub schedule: Option<Schedule>,
    /// How each priority class orders and drops its packets.
    pub queue: Discipline,
    /// Which packets belong to which priority class.
    pub priorities: Priorities,
    /// The settings of the network's links and single radios.
    pub links: LinkOptions,
}

impl NetworkOptions {
    /// Every bit rate at which the radios send, some of them more than once.
    pub fn rates<'a>(&'a self, phy: &PhyConfig) -> impl Iterator<Item = BitRate> + use<'a> {
        let slots =
            if let Some(Schedule::Planned(slots)) = &self.schedule { &slots[..] } else { &[] };
        let planned = slots.iter().flat_map(|slot| &slot.senders).map(|sender| sender.rate);
        [Some(phy.rate), phy.broadcast_rate, phy.control_rate].into_iter().flatten().chain(planned)
    }
}

/// A way to assign turns to stations. A turn is a slot under TDMA, and a CB slot under SCB.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Schedule {
    /// A static schedule in which each station owns this many turns of every frame.
    Shares(Vec<u16>),
    /// The stations share out their turns by signalling over the air.
    Dynamic(DynamicSchedule),
    /// A table of who sends and who listens in each slot of a TDMA frame.
    Planned(Vec<PlannedSlot>),
}

/// The settings of [`Schedule::Dynamic`].
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct DynamicSchedule {
    /// Whether stations that are over two hops apart may send in the same slot. SCB ignores it.
    pub reuse: bool,
    /// A station keeps at least one of its own turns in this many frames.
    pub epoch_frames: u8,
}

impl Default for DynamicSchedule {
    fn default() -> Self {
        Self { reuse: true, epoch_frames: 4 }
    }
}

/// One slot of [`Schedule::Planned`].
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PlannedSlot {
    /// The stations that may send, in ascending order.
    pub senders: Vec<PlannedSender>,
    /// The stations that listen on each frequency, in ascending order. A frequency is an index, which
    /// is added to the channel of each hop.
    pub listeners: Vec<Vec<Station>>,
}

/// How one station sends in a [`PlannedSlot`].
#[derive(Debug, Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PlannedSender {
    /// The station that sends.
    pub station: Station,
    /// The bit rate, which decides how much the slot carries and what SINR a receiver needs.
    pub rate: BitRate,
    /// The transmit power.
    pub power: Dbm,
    /// The index of the frequency, as in [`PlannedSlot::listeners`].
    pub frequency: u32,
    /// The only addressee that the slot serves, if it is limited to one.
    pub destination: Option<Station>,
}

impl PlannedSender {
    /// Creates a sender that may send any frame.
    pub fn new(station: Station, rate: BitRate, power: Dbm, frequency: u32) -> Self {
        Self { station, rate, power, frequency, destination: None }
    }
}

impl PlannedSlot {
    /// How `station` sends in this slot, if it does.
    pub fn sender(&self, station: Station) -> Option<&PlannedSender> {
        self.senders.iter().find(|sender| sender.station == station)
    }

    /// Whether `station` listens on the frequency with this index.
    pub fn listens(&self, station: Station, frequency: u32) -> bool {
        let listeners = self.listeners.get(frequency as usize);
        listeners.is_some_and(|listeners| listeners.binary_search(&station).is_ok())
    }
}

/// How the packets of one priority class are ordered and dropped.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Discipline {
    /// First in, first out. A packet that arrives at a full queue is dropped.
    #[default]
    Fifo,
    /// FQ-CoDel (RFC 8290). The flows take turns, and a flow whose packets keep waiting too long loses
    /// some of them, which makes TCP slow down.
    FqCodel,
}

/// A priority class for data. A radio sends control traffic first, and then the classes in this order.
#[derive(
    Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, JsonSchema,
)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Priority {
    /// Telephony, its signalling, and network control.
    Voice,
    /// Conferencing and streaming.
    Video,
    /// Transactions and management.
    Interactive,
    /// Unmarked traffic, and any code point that has no other class.
    BestEffort,
    /// Traffic that is sent only when nothing else waits.
    Background,
}

/// The code points of each priority class. The default is [`Priorities::rfc4594`].
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Priorities(BTreeMap<Priority, Vec<Dscp>>);

impl Default for Priorities {
    fn default() -> Self {
        Self::rfc4594()
    }
}

impl FromIterator<(Priority, Dscp)> for Priorities {
    fn from_iter<I: IntoIterator<Item = (Priority, Dscp)>>(pairs: I) -> Self {
        let mut classes = BTreeMap::<_, Vec<_>>::new();
        pairs.into_iter().for_each(|(class, dscp)| classes.entry(class).or_default().push(dscp));
        Self(classes)
    }
}

impl Priorities {
    fn from_fn(class: impl Fn(u8) -> Priority) -> Self {
        (0..64).map(|value| (class(value), Dscp::from_tos(value << 2))).collect()
    }

    /// The service classes of RFC 4594, figure 3, merged into five. VOICE-ADMIT (RFC 5865) is voice,
    /// and Lower Effort (RFC 8622) is background.
    pub fn rfc4594() -> Self {
        Self::from_fn(|value| match value {
            40 | 44 | 46 | 48 | 56 => Priority::Voice,
            24 | 26 | 28 | 30 | 32 | 34 | 36 | 38 => Priority::Video,
            16 | 18 | 20 | 22 => Priority::Interactive,
            1 | 8 => Priority::Background,
            _ => Priority::BestEffort,
        })
    }

    /// The four queues of EMANE's TDMA and 802.11 models.
    pub fn emane() -> Self {
        Self::from_fn(|value| match value {
            48.. => Priority::Voice,
            32..48 => Priority::Video,
            8..24 => Priority::Interactive,
            _ => Priority::BestEffort,
        })
    }

    /// The class of a code point.
    pub fn class_of(&self, dscp: Dscp) -> Priority {
        let class = self.0.iter().find(|(_, members)| members.contains(&dscp));
        class.map_or(Priority::BestEffort, |(&class, _)| class)
    }
}
