//! All that the medium is told before a run.

use hoplab_proto::units::Dbm;
use hoplab_proto::{Class, Instant, NetworkId, NodeId, Seed};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::event::Event;
use crate::mac::config::MacConfig;
use crate::mobility::Placement;
use crate::phy::{HoppingConfig, PhyConfig};
use crate::propagation::PropagationConfig;

/// The whole medium. Its parts must have passed their `validate`, and its ids must be in range.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct MediumConfig {
    /// The run's seed.
    pub seed: Seed,
    /// Where each node is, and after them each jammer, by [`NodeId`].
    pub sites: Vec<Placement>,
    /// By [`NetworkId`].
    pub networks: Vec<NetworkConfig>,
    /// The jammers.
    pub jammers: Vec<JammerConfig>,
    /// The timed events.
    pub events: Vec<Event>,
    /// Which packets take room on air.
    pub airtime: Airtime,
    /// The nodes that are told where they are.
    pub tracked: Vec<NodeId>,
    /// Where on earth `[0, 0]` is. Terrain needs it.
    pub origin: Option<hoplab_formats::geo::LatLon>,
}

/// A set of radios with one waveform.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct NetworkConfig {
    /// Seeds its hopping pattern and its shadowing.
    pub name: String,
    /// The node of each station.
    pub members: Vec<NodeId>,
    /// Networks with the same number share channels.
    pub band: usize,
    /// The radios.
    pub phy: PhyConfig,
    /// Their frequency hopping.
    pub hopping: HoppingConfig,
    /// How they share the channel.
    pub mac: MacConfig,
    /// How signals reach them, from members and from others on the band.
    pub propagation: PropagationConfig,
}

/// Noise on some of a band's channels.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct JammerConfig {
    /// Where it is.
    pub site: NodeId,
    /// A network on the band that it jams.
    pub network: NetworkId,
    /// Its whole power, spread evenly over its channels.
    pub power: Dbm,
    /// How many channels it covers, from the lowest.
    pub channels: u32,
    /// When it is switched on.
    pub start: Instant,
    /// When it is switched off.
    pub stop: Instant,
}

/// Which packets take room on air. Real applications' always do.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Airtime {
    /// Routing and link-layer messages.
    pub control: Charge,
    /// Built-in flows.
    pub traffic: Charge,
}

/// Whether a kind of packet takes room on air.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Charge {
    /// It takes its size.
    #[default]
    Charged,
    /// It takes none, but still waits for its slot and can still be lost.
    Free,
}

impl Airtime {
    pub(crate) fn is_free(self, class: Class) -> bool {
        match class {
            Class::Application => false,
            Class::Traffic(_) => self.traffic == Charge::Free,
            Class::Routing | Class::LinkControl => self.control == Charge::Free,
        }
    }
}
