//! The medium's configuration.
//!
//! The orchestrator builds a [`MediumConfig`] from a topology file. A library user can build one
//! directly, or deserialise it.

use hoplab_proto::units::Dbm;
use hoplab_proto::{Class, Instant, NetworkId, NodeId, Seed};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::event::Event;
use crate::mac::config::MacConfig;
use crate::mobility::Placement;
use crate::phy::{HoppingConfig, PhyConfig};
use crate::propagation::PropagationConfig;

/// Everything that the medium needs to know before a run.
///
/// The medium does not check its configuration, and may panic on an invalid one. Call `validate` on
/// each part that has such a method, and make sure that every node and network id is in range.
#[derive(Debug, Clone, Serialize, Deserialize)]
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

/// One network: a set of radios that use the same waveform and can exchange frames.
#[derive(Debug, Clone, Serialize, Deserialize)]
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

/// A jammer, which transmits noise on some of a band's channels.
#[derive(Debug, Clone, Serialize, Deserialize)]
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
