//! The settings of the whole medium, and of its jammers.
//!
//! The orchestrator builds [`MediumSettings`] from a topology file. A library user can build them
//! directly, or deserialise them.

use hoplab_proto::units::Dbm;
use hoplab_proto::{Class, Instant, NetworkId, NodeId, Seed};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::event::MediumEvent;
use crate::link::settings::Antenna;
use crate::mobility::SiteSettings;
use crate::network::NetworkSettings;

/// Everything that the medium needs to know before a run.
///
/// The medium does not check its settings, and may panic on invalid ones. Call `validate` on each
/// site and network, and make sure that every node and network id is in range.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct MediumSettings {
    /// The run's seed, from which every random stream is derived.
    pub seed: Seed,
    /// The position and movement of each site, indexed by [`NodeId`]. A site is a node or a jammer.
    /// All nodes come first, and the jammers follow.
    pub sites: Vec<SiteSettings>,
    /// The networks, indexed by [`NetworkId`].
    pub networks: Vec<NetworkSettings>,
    /// The jammers. Each also has an entry in `sites`.
    pub jammers: Vec<JammerSettings>,
    /// The scripted events, and the processes of random faults.
    pub events: Vec<MediumEvent>,
    /// Which kinds of packet use airtime.
    pub airtime: Airtime,
    /// The nodes that get a position fix once a second, as if from a GPS receiver.
    pub tracked: Vec<NodeId>,
    /// The latitude and longitude of the position `[0, 0]`. The terrain model requires it.
    pub origin: Option<hoplab_formats::geo::LatLon>,
    /// The kinds of antenna that radios and events refer to.
    pub antennas: Vec<Antenna>,
}

impl MediumSettings {
    /// Creates the settings of a medium that has no sites, networks or events yet.
    pub fn new(seed: Seed) -> Self {
        Self {
            seed,
            sites: Vec::new(),
            networks: Vec::new(),
            jammers: Vec::new(),
            events: Vec::new(),
            airtime: Airtime::default(),
            tracked: Vec::new(),
            origin: None,
            antennas: Vec::new(),
        }
    }
}

/// A jammer, which transmits noise on some of a band's channels.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct JammerSettings {
    /// The jammer's index in [`MediumSettings::sites`], which gives its position.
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

impl JammerSettings {
    /// Creates a jammer that is on for the whole run.
    pub fn new(site: NodeId, network: NetworkId, power: Dbm, channels: u32) -> Self {
        Self { site, network, power, channels, start: Instant::ZERO, stop: Instant::NEVER }
    }
}

/// Which kinds of packet use airtime. Making one kind free shows how the network would behave
/// without that load. Packets of real applications always use airtime.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Airtime {
    /// Whether routing messages and link-layer control messages use airtime.
    pub control: Charge,
    /// Whether the packets of built-in traffic flows use airtime.
    pub traffic: Charge,
}

/// Whether a kind of packet uses airtime.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Charge {
    /// The packet uses airtime according to its size.
    #[default]
    Charged,
    /// The packet's bytes use no airtime. The packet still waits for its turn to be sent, and can
    /// still be lost.
    Free,
}

impl Airtime {
    /// Whether frames of this class are sent without using airtime.
    pub(crate) fn is_free(self, class: Class) -> bool {
        match class {
            Class::Application => false,
            Class::Traffic(_) => self.traffic == Charge::Free,
            Class::Routing | Class::LinkControl => self.control == Charge::Free,
        }
    }
}
