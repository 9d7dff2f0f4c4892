//! The released settings of a network, which are a `NetworkConfig` and its `NetworkOptions`.

use hoplab_formats::curves::Curves;
use hoplab_proto::units::{BitRate, Meters};
use hoplab_proto::{ConfigError, Duration, NodeId, require};
use serde::{Deserialize, Serialize};

use super::{HoppingConfig, MacConfig, PhyConfig, Priorities, PropagationConfig};
use crate::{
    Capacity, Discipline, Fading, Impairment, LinkImpairment, MacSettings, NetworkSettings,
    PlannedSlot, PrioritySettings, PropagationSettings, RadioOptions, ScheduleSettings,
    WireSettings,
};

/// One network: a set of radios that use the same waveform and can exchange frames.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[deprecated(note = "use `NetworkSettings`")]
pub struct NetworkConfig {
    /// The network's name. It appears in logs, and seeds the network's hopping pattern, shadowing
    /// and backoff.
    pub name: String,
    /// The nodes that have a radio on the network. A node's index in this list is its station
    /// number. The `eel` propagation model requires the list to be in ascending order.
    pub members: Vec<NodeId>,
    /// The number of the network's band. Networks with the same number share channels, and so
    /// interfere with each other.
    pub band: usize,
    /// The physical-layer settings of the network's radios.
    pub phy: PhyConfig,
    /// The network's frequency-hopping settings.
    pub hopping: HoppingConfig,
    /// The MAC, which decides when each radio transmits.
    pub mac: MacConfig,
    /// The model for the path loss to this network's radios. It applies to signals from members,
    /// and to interference from other networks and jammers on the band.
    pub propagation: PropagationConfig,
}

/// Further settings of one network. Check them with [`NetworkOptions::validate`].
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
#[deprecated(note = "use `NetworkSettings`")]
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

/// A way to assign turns to stations. A turn is a slot under TDMA, and a CB slot under SCB.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
#[deprecated(note = "use `ScheduleSettings`")]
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
#[deprecated(note = "use `SlottedSettings`")]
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

/// The settings of one network's links. By default a link is perfect above a threshold, and dead
/// below it.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
#[deprecated(note = "use `NetworkSettings`")]
pub struct LinkOptions {
    /// Small-scale fading.
    pub fading: Option<Fading>,
    /// The distance that two nodes travel, together, before the `log-distance` model's shadowing
    /// between them is new.
    pub decorrelation_distance: Option<Meters>,
    /// Whether the earth is round: no signal passes the radio horizon, distances are straight
    /// lines, and frames on long links take their time of flight.
    pub horizon: bool,
    /// The completion curves, which replace the PHY's threshold.
    pub curves: Option<Curves>,
    /// The impairment of every link.
    pub impairment: Option<Impairment>,
    /// The impairments of single links, by sender and receiver. They replace `impairment`.
    pub link_impairments: Vec<((NodeId, NodeId), Impairment)>,
    /// The members and jammers whose radios differ from the network's `phy`.
    pub radios: Vec<(NodeId, RadioOptions)>,
}

impl From<NetworkConfig> for NetworkSettings {
    fn from(released: NetworkConfig) -> Self {
        let NetworkConfig { name, members, band, phy, hopping, mac, propagation } = released;
        let network = Self::new(&name, members, phy.into(), mac.into(), propagation.into());
        Self { band, hopping: hopping.into(), ..network }
    }
}

impl NetworkConfig {
    /// The working settings of the network with these options.
    pub fn with_options(&self, options: &NetworkOptions) -> NetworkSettings {
        let NetworkOptions { schedule, queue, priorities, links } = options.clone();
        let mut network = NetworkSettings::from(self.clone());
        set_schedule(&mut network, schedule);
        set_queues(&mut network.mac, queue, priorities.into());
        set_links(&mut network, links);
        network
    }

    /// The working settings for questions that do not depend on propagation. They leave out the
    /// model, because a matrix is slow to copy.
    fn without_propagation(&self) -> NetworkSettings {
        NetworkSettings::from(Self {
            name: String::new(),
            members: self.members.clone(),
            band: self.band,
            phy: self.phy.clone(),
            hopping: self.hopping.clone(),
            mac: self.mac.clone(),
            propagation: PropagationConfig::FreeSpace {},
        })
    }

    fn mac_settings(&self) -> MacSettings {
        self.mac.clone().into()
    }

    /// What the network can carry with these options. The methods without options, such as
    /// [`NetworkConfig::user_rate`], give the figures for the default options.
    pub fn capacity(&self, options: &NetworkOptions) -> Capacity {
        let mut network = self.without_propagation();
        set_schedule(&mut network, options.schedule.clone());
        network.capacity()
    }

    /// The length of a TDMA or SCB frame, after which the slot schedule repeats. It is zero for a
    /// MAC without slots.
    pub fn frame_length(&self) -> Duration {
        self.without_propagation().capacity().frame_length
    }

    /// The total rate at which all members together can send on one channel, including link
    /// headers. For a MAC without slots, this is the PHY rate.
    pub fn user_rate(&self) -> BitRate {
        self.without_propagation().capacity().user_rate
    }

    /// Whether several members can send different frames at the same time. That is so for distant
    /// 802.11 stations and on a wire, but not under TDMA or SCB.
    pub fn reuses_space(&self) -> bool {
        self.without_propagation().capacity().reuses_space
    }

    /// The highest rate at which one member can send, including link headers.
    pub fn station_rate(&self) -> BitRate {
        let capacity = self.without_propagation().capacity();
        capacity.stations.first().map_or(capacity.user_rate, |station| station.rate)
    }

    /// The time from the start of the run to the first TDMA or SCB frame. It is zero for a MAC
    /// without slots.
    pub fn frame_offset(&self) -> Duration {
        self.mac_settings().frame_offset()
    }

    /// The airtime that a frame with `payload` bytes takes on a busy network, expressed as the
    /// bytes that [`NetworkConfig::user_rate`] carries in that time. It includes headers, and for
    /// 802.11 also DIFS and the mean backoff.
    pub fn bytes_on_air(&self, payload: usize) -> f64 {
        self.mac_settings().bytes_on_air(&self.phy.clone().into(), payload)
    }

    /// The fixed time that it costs to get access to the channel for one frame. Routers use it in
    /// their airtime metric.
    pub fn access_overhead(&self) -> Duration {
        self.mac_settings().access_overhead()
    }

    /// The size, in bytes, of the largest discovery message that fits in SCB's administrative slot.
    /// It is `None` for other MACs.
    pub fn max_discovery_bytes(&self) -> Option<usize> {
        self.mac_settings().max_discovery_bytes(&self.phy.clone().into())
    }

    /// Whether the network's CB slots shrink to the hop counts that its discovery messages measure.
    pub fn is_adaptive(&self) -> bool {
        self.mac_settings().is_adaptive()
    }

    /// The greatest distance at which two nodes on the ground have a link, without interference or
    /// shadowing. It is `None` if the propagation model does not depend on distance alone.
    pub fn range(&self) -> Option<Meters> {
        NetworkSettings::from(self.clone()).range()
    }
}

impl NetworkOptions {
    /// Every bit rate at which the radios send, some of them more than once.
    pub fn rates<'a>(&'a self, phy: &PhyConfig) -> impl Iterator<Item = BitRate> + use<'a> {
        // The rates depend only on the PHY and the planned slots, so any MAC and model will do.
        let mac = MacSettings::Wire(WireSettings::new(Duration::ZERO));
        let model = PropagationSettings::free_space();
        let mut network = NetworkSettings::new("", Vec::new(), phy.clone().into(), mac, model);
        set_schedule(&mut network, self.schedule.clone());
        Vec::from_iter(network.rates()).into_iter()
    }

    /// Checks that the options can work on `network`. The error names the key of `mac` that is
    /// wrong.
    pub fn validate(&self, network: &NetworkConfig) -> Result<(), ConfigError> {
        let network = network.with_options(self);
        // The working type cannot hold a dynamic schedule for a MAC without slots.
        let can_be_held = self.schedule.is_none() || network.mac.slots().is_some();
        require(can_be_held, "schedule", "applies only to TDMA and SCB")?;
        network.validate_schedule()
    }
}

/// Replaces the schedule of a network's MAC, if the options have one.
fn set_schedule(network: &mut NetworkSettings, schedule: Option<Schedule>) {
    let can_reuse = network.mac.can_share_slots();
    match (schedule, network.mac.slots_mut()) {
        (Some(Schedule::Planned(plan)), _) => network.planned_slots = Some(plan),
        (Some(Schedule::Shares(turns)), Some(slots)) => {
            slots.schedule = ScheduleSettings::Static;
            network.turns = Some(turns);
        }
        (Some(Schedule::Dynamic(DynamicSchedule { reuse, epoch_frames })), Some(slots)) => {
            slots.schedule = ScheduleSettings::Dynamic;
            // SCB ignores the released `reuse`, and refuses the working one.
            slots.reuse = can_reuse.then_some(reuse);
            slots.epoch_frames = Some(epoch_frames);
        }
        (None, _) | (_, None) => {}
    }
}

fn set_queues(mac: &mut MacSettings, queue: Discipline, priorities: PrioritySettings) {
    if let Some(slots) = mac.slots_mut() {
        slots.queue = queue;
        slots.priorities = priorities;
    } else if let MacSettings::Csma(csma) = mac {
        csma.queue = queue;
        csma.priorities = priorities;
    } else if let MacSettings::Wire(wire) = mac {
        wire.queue = queue;
        wire.priorities = priorities;
    }
}

fn set_links(network: &mut NetworkSettings, links: LinkOptions) {
    let LinkOptions {
        fading,
        decorrelation_distance: distance,
        horizon,
        curves,
        impairment,
        link_impairments,
        radios,
    } = links;
    network.fading = fading;
    network.curves = curves;
    network.impairment = impairment;
    network.link_impairments = link_impairments
        .into_iter()
        .map(|((from, to), impairment)| LinkImpairment::new(from, to, impairment))
        .collect();
    network.radios = radios;
    network.propagation.set_horizon(horizon);
    if let PropagationSettings::LogDistance { decorrelation_distance, .. } =
        &mut network.propagation
    {
        *decorrelation_distance = distance;
    }
}
