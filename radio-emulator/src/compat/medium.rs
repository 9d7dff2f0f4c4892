//! The released settings of the whole medium, and the methods that take them or released events.

use hoplab_proto::units::Dbm;
use hoplab_proto::{Instant, NetworkId, NodeId, Seed};
use serde::{Deserialize, Serialize};

use super::{Change, Event, NetworkConfig, NetworkOptions, Placement};
use crate::{
    Airtime, Antenna, ChannelModel, JammerSettings, Medium, MediumEvent, MediumSettings, Script,
};

/// Everything that the medium needs to know before a run.
///
/// The medium does not check its configuration, and may panic on an invalid one. Call `validate` on
/// each part that has such a method, and make sure that every node and network id is in range.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[deprecated(note = "use `MediumSettings`")]
pub struct MediumConfig {
    /// The run's seed, from which every random stream is derived.
    pub seed: Seed,
    /// The position and movement of each site, indexed by [`NodeId`]. A site is a node or a jammer.
    /// All nodes come first, and the jammers follow.
    pub sites: Vec<Placement>,
    /// The networks, indexed by [`NetworkId`].
    pub networks: Vec<NetworkConfig>,
    /// The jammers. Each also has an entry in `sites`.
    pub jammers: Vec<JammerConfig>,
    /// The scripted events, and the processes of random faults.
    pub events: Vec<Event>,
    /// Which kinds of packet use airtime.
    pub airtime: Airtime,
    /// The nodes that get a position fix once a second, as if from a GPS receiver.
    pub tracked: Vec<NodeId>,
    /// The latitude and longitude of the position `[0, 0]`. The terrain model requires it.
    pub origin: Option<hoplab_formats::geo::LatLon>,
}

/// Further settings for [`Medium::with_options`](crate::Medium::with_options).
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
#[deprecated(note = "use `MediumSettings`")]
pub struct MediumOptions {
    /// The options of each network, indexed by `NetworkId`. A network without an entry has the
    /// defaults.
    pub networks: Vec<NetworkOptions>,
    /// The kinds of antenna that radios and changes refer to.
    pub antennas: Vec<Antenna>,
    /// Changes that happen beside the configuration's events. Their ids must differ from those.
    pub changes: Vec<Change>,
}

/// A jammer, which transmits noise on some of a band's channels.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[deprecated(note = "use `JammerSettings`")]
pub struct JammerConfig {
    /// The jammer's index in [`MediumConfig::sites`], which gives its position.
    pub site: NodeId,
    /// Any network on the band that is jammed. The jammer affects every network on that band.
    pub network: NetworkId,
    /// The jammer's total power, which is spread evenly over its channels.
    pub power: Dbm,
    /// The number of channels that are jammed, counted from the band's lowest channel.
    pub channels: u32,
    /// The model time at which the jammer is switched on.
    pub start: Instant,
    /// The model time at which the jammer is switched off.
    pub stop: Instant,
}

impl From<JammerConfig> for JammerSettings {
    fn from(released: JammerConfig) -> Self {
        let JammerConfig { site, network, power, channels, start, stop } = released;
        Self { start, stop, ..Self::new(site, network, power, channels) }
    }
}

impl MediumConfig {
    /// The working settings of the medium with these options.
    pub fn with_options(&self, options: &MediumOptions) -> MediumSettings {
        let Self { seed, sites, networks, jammers, events, airtime, tracked, origin } = self;
        let MediumOptions { networks: network_options, antennas, changes } = options;
        let defaults = NetworkOptions::default();
        let networks = networks.iter().enumerate().map(|(index, network)| {
            network.with_options(network_options.get(index).unwrap_or(&defaults))
        });
        // Unnumbered events are applied in the order of this list, and events came before changes.
        let events = events.iter().cloned().map(MediumEvent::from);
        let changes = changes.iter().cloned().map(MediumEvent::from);
        MediumSettings {
            sites: sites.iter().cloned().map(Into::into).collect(),
            networks: networks.collect(),
            jammers: jammers.iter().cloned().map(Into::into).collect(),
            events: events.chain(changes).collect(),
            airtime: *airtime,
            tracked: tracked.clone(),
            origin: *origin,
            antennas: antennas.clone(),
            ..MediumSettings::new(*seed)
        }
    }
}

impl Medium {
    /// Creates the medium at model time zero. `config` must be valid, as [`MediumConfig`]
    /// describes.
    #[deprecated(note = "use `Medium::from_settings`")]
    pub fn new(config: &MediumConfig) -> Self {
        Self::with_options(config, &MediumOptions::default())
    }

    /// Creates the medium as [`Medium::new`] does, with further settings, which must be valid too.
    #[deprecated(note = "use `Medium::from_settings`")]
    pub fn with_options(config: &MediumConfig, options: &MediumOptions) -> Self {
        Self::from_settings(&config.with_options(options))
    }

    /// Adds an event to the script during a run. An event whose time has passed is applied at the
    /// current model time, the next time that the medium advances.
    #[deprecated(note = "use `Medium::add_event`")]
    pub fn handle_event(&mut self, event: Event) {
        self.add_event(event.into());
    }

    /// Adds a change to the script, as [`Medium::handle_event`] adds an event.
    #[deprecated(note = "use `Medium::add_event`")]
    pub fn handle_change(&mut self, change: Change) {
        self.add_event(change.into());
    }
}

impl Script {
    /// Creates the script for a configuration's events, including its processes of random faults.
    #[deprecated(note = "use `Script::from_settings`")]
    pub fn new(config: &MediumConfig) -> Self {
        Self::with_options(config, &MediumOptions::default())
    }

    /// Creates the script as [`Script::new`] does, with the changes of `options` too.
    #[deprecated(note = "use `Script::from_settings`")]
    pub fn with_options(config: &MediumConfig, options: &MediumOptions) -> Self {
        Self::from_settings(&config.with_options(options))
    }

    /// Adds an event. An event whose time is before `now` is scheduled for `now`.
    #[deprecated(note = "use `Script::add_event`")]
    pub fn add(&mut self, now: Instant, event: Event) {
        self.add_event(now, event.into());
    }

    /// Adds a change, as [`Script::add`] adds an event.
    #[deprecated(note = "use `Script::add_event`")]
    pub fn add_change(&mut self, now: Instant, change: Change) {
        self.add_event(now, change.into());
    }
}

impl ChannelModel {
    /// Creates the channel model at model time zero, before any event. [`ChannelModel::at`] applies
    /// the events too.
    #[deprecated(note = "use `ChannelModel::from_settings`")]
    pub fn new(config: &MediumConfig) -> Self {
        Self::with_options(config, &MediumOptions::default())
    }

    /// Creates the channel model as [`ChannelModel::new`] does, with further settings.
    #[deprecated(note = "use `ChannelModel::from_settings`")]
    pub fn with_options(config: &MediumConfig, options: &MediumOptions) -> Self {
        Self::from_settings(&config.with_options(options))
    }

    /// Creates the channel model as it is at model time `now`, with every event and fault up to and
    /// including `now` applied.
    #[deprecated(note = "use `ChannelModel::from_settings` and `apply_script`")]
    pub fn at(config: &MediumConfig, now: Instant) -> Self {
        let mut channel = Self::new(config);
        channel.apply_script(&mut Script::new(config), now);
        channel
    }
}
