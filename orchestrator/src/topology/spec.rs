//! The topology format, as types. `docs/topology.md` describes each key.

use std::collections::BTreeMap;
use std::path::PathBuf;

use hoplab_formats::geo::LatLon;
use hoplab_node_agent::{Arrivals, LinkConfig, Restart};
use hoplab_proto::units::{Dbm, Rate, Size, Speed};
use hoplab_proto::{Duration, Instant, OneOrMany};
use hoplab_radio_emulator::{
    Airtime, HoppingConfig, MacConfig, MatrixLink, MobilityConfig, PhyConfig, Point,
    PropagationConfig,
};
use hoplab_routing::RoutingConfig;
use indexmap::IndexMap;
use ipnet::Ipv4Net;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// Names of nodes, groups and networks, or `all`.
pub type Selector = OneOrMany<String>;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Spec {
    pub name: String,
    pub duration: Duration,
    pub seed: u64,
    /// Where on earth `[0, 0]` is.
    pub origin: Option<LatLon>,
    pub networks: IndexMap<String, NetworkSpec>,
    pub nodes: IndexMap<String, NodeSpec>,
    pub routing: RoutingConfig,
    #[serde(default)]
    pub traffic: IndexMap<String, FlowSpec>,
    #[serde(default)]
    pub jammers: IndexMap<String, JammerSpec>,
    #[serde(default)]
    pub events: Vec<EventSpec>,
    #[serde(default)]
    pub chaos: ChaosSpec,
    /// When logs and captures are rotated. Only a run without an end does that unasked.
    pub rotate: Option<Rotation>,
    #[serde(default)]
    pub airtime: Airtime,
    /// The nodes whose packets go to files.
    pub pcap: Option<Selector>,
    #[serde(default)]
    pub expect: IndexMap<String, Bounds>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct NetworkSpec {
    pub waveform: String,
    pub phy: PhyConfig,
    pub hopping: HoppingConfig,
    pub mac: MacConfig,
    pub link: LinkConfig,
    pub propagation: PropagationConfig,
    pub band: Option<String>,
    #[schemars(with = "Option<String>")]
    pub subnet: Option<Ipv4Net>,
    pub mtu: Option<Size>,
    /// Its place in the hierarchy of `holsr`.
    pub level: Option<u8>,
}

/// One node, or with `count` a group.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct NodeSpec {
    pub count: Option<u16>,
    pub networks: OneOrMany<String>,
    /// Further networks, each with the numbers of the group's members that are on it.
    #[serde(default)]
    pub gateways: IndexMap<String, Vec<u16>>,
    pub position: Option<Point>,
    #[serde(default)]
    pub step: Point,
    pub mobility: Option<MobilityConfig>,
    pub routing: Option<RoutingConfig>,
    #[serde(default)]
    pub apps: Vec<AppSpec>,
    /// Whether its apps can read its position.
    #[serde(default)]
    pub gps: bool,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct AppSpec {
    pub name: Option<String>,
    /// A program and its arguments, or one line for `sh`.
    pub command: Option<OneOrMany<String>>,
    pub image: Option<String>,
    #[serde(default)]
    pub start: Instant,
    pub stop: Option<Instant>,
    #[serde(default)]
    pub restart: Restart,
    #[serde(default, alias = "env")]
    pub environment: BTreeMap<String, String>,
    pub directory: Option<PathBuf>,
    #[serde(default)]
    pub volumes: Vec<String>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct FlowSpec {
    pub from: Selector,
    pub to: Option<Selector>,
    #[serde(default)]
    pub mode: Mode,
    pub rate: Rate,
    #[serde(default = "default_size")]
    pub size: Size,
    #[serde(default)]
    pub arrivals: Arrivals,
    #[serde(default)]
    pub start: Instant,
    pub stop: Option<Instant>,
}

fn default_size() -> Size {
    Size(64)
}

#[derive(Deserialize, Clone, Copy, Default, PartialEq, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Mode {
    #[default]
    Unicast,
    Multicast,
    Broadcast,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct JammerSpec {
    pub network: String,
    pub position: Option<Point>,
    pub mobility: Option<MobilityConfig>,
    /// That of the network's own radios, if left out.
    pub power: Option<Dbm>,
    /// All of them, if left out.
    pub channels: Option<u32>,
    #[serde(default)]
    pub start: Instant,
    pub stop: Option<Instant>,
}

/// A time and exactly one action.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct EventSpec {
    pub at: Instant,
    pub network: Option<String>,
    pub cut: Option<Ends>,
    pub restore: Option<Ends>,
    pub pathloss: Option<MatrixLink>,
    pub r#move: Option<MoveSpec>,
    pub node_down: Option<Selector>,
    pub node_up: Option<Selector>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(expecting = "two ends, such as [a, b]")]
pub struct Ends(pub Selector, pub Selector);

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct MoveSpec {
    pub node: Selector,
    #[serde(alias = "position")]
    pub to: Point,
    pub speed: Option<Speed>,
}

/// Faults that come at random, and the same for one seed.
#[derive(Deserialize, Default, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct ChaosSpec {
    pub start: Instant,
    /// All faults are over by then.
    pub stop: Option<Instant>,
    pub restarts: Option<FaultSpec>,
    pub flaps: Option<FaultSpec>,
    pub partitions: Option<FaultSpec>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct FaultSpec {
    /// Among all its nodes together.
    pub rate: Rate,
    /// One time, or the shortest and the longest.
    #[serde(default = "default_lasts")]
    pub lasts: OneOrMany<Duration>,
    pub nodes: Option<Selector>,
}

fn default_lasts() -> OneOrMany<Duration> {
    OneOrMany(vec![Duration::from_secs(10)])
}

#[derive(Deserialize, Clone, Copy, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Rotation {
    /// The most that one file holds.
    pub size: Size,
    /// How many older files are kept.
    pub keep: u16,
}

impl Default for Rotation {
    fn default() -> Self {
        Self { size: Size(64_000_000), keep: 4 }
    }
}

/// The bounds that one figure of the run's summary must meet. At least one of `min`, `max` and
/// `equals` is needed, and a figure that is null meets none of them.
#[derive(Serialize, Deserialize, Clone, Debug, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Bounds {
    /// The lowest value that the figure may have, in the figure's own unit.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub min: Option<f64>,
    /// The highest value that the figure may have, in the figure's own unit.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max: Option<f64>,
    /// The exact value that the figure must have: a number, `true`, `false` or a word.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub equals: Option<String>,
}
