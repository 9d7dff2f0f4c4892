//! The topology format, as the types that a YAML document is deserialised into, in one pass.
//!
//! The doc comments here become the descriptions in the JSON Schema, which users read in their
//! editor, and the manual's reference of keys. Some keys look required here, but are filled in by
//! `presets` before deserialisation.

mod apps;
mod events;
mod metrics;
mod networks;
mod nodes;
mod results;
mod traffic;
mod values;

use std::path::PathBuf;

use hoplab_formats::geo::LatLon;
use hoplab_proto::{Duration, OneOrMany};
use hoplab_radio_emulator::Airtime;
use hoplab_routing::RoutingSettings;
use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::Deserialize;

pub use apps::{AppSpec, HealthCheckSpec, ServiceSpec};
pub use events::{ChaosSpec, DEFAULT_DOWN, Disk, Ends, EventSpec};
pub use metrics::MetricSpec;
pub use networks::{Arp, EmaneEventsSpec, GraphSpec, NetworkSpec};
pub use nodes::{AntennaSpec, JammerSpec, NodeSpec, PlugSpec};
pub use results::{Bounds, OutagesSpec, Rotation};
pub use traffic::{FlowSpec, MeasureSpec, Mode};
pub use values::{Selector, Start};

/// A hoplab topology: radio networks, the nodes on them, and what happens during a run.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Spec {
    /// The topology's name, which appears in the results and in the default name of the run
    /// directory. The default is the file's name without its extension.
    pub name: String,
    /// How long the run lasts in model (emulated) time, such as `5min`. The default is `60s`.
    /// `hoplab run` also accepts `forever`.
    pub duration: Duration,
    /// An app, as `NODE.NAME`, whose exit completes the run. `duration` is then a time limit, at
    /// which the run fails. The app must exit with 0, unless `expect` has other bounds on its
    /// `exit_status`.
    pub until: Option<String>,
    /// The seed from which all random numbers are derived. Under `hoplab sim`, one topology and
    /// seed always give the same results. The default is 1.
    pub seed: u64,
    /// The latitude and longitude of the position `[0, 0]`, in degrees. Terrain and `gps` need an
    /// origin. If it is left out, the first geographic position in a movement file becomes the
    /// origin.
    pub origin: Option<LatLon>,
    /// Whether every address has an IPv6 twin, such as `fd68::a01:2` for 10.1.0.2, and the built-in
    /// routers carry IPv6. The default is false.
    #[serde(default)]
    pub ipv6: bool,
    /// The file of your own Compose project, or a list of files that Compose merges. Nodes run its
    /// services by naming them under `services`.
    pub compose: Option<OneOrMany<PathBuf>>,
    /// A file of nodes and links, in the format of NetJSON or of meshnet-lab.
    pub graph: Option<GraphSpec>,
    /// The networks, by name. A network is a set of radios that use one waveform and one IPv4
    /// subnet.
    pub networks: IndexMap<String, NetworkSpec>,
    /// The nodes, by name. An entry with `count` defines a group of similar nodes.
    pub nodes: IndexMap<String, NodeSpec>,
    /// The layer-3 routing protocol and its settings, for every node that has no `routing` of its
    /// own. The default is `olsr`.
    pub routing: RoutingSettings,
    /// The built-in traffic flows, by name. The results give each flow's delivery ratio, latency
    /// and causes of loss.
    #[serde(default)]
    pub traffic: IndexMap<String, FlowSpec>,
    /// Names for parts of the applications' traffic. The results give each part's figures under
    /// `app_traffic.NAME`, beside `app_traffic.all`.
    #[serde(default)]
    pub measure: IndexMap<String, MeasureSpec>,
    /// Figures that the applications themselves report, by name: as StatsD, at a Prometheus
    /// endpoint or in their output. The results give each one's statistics under `metrics.NAME`.
    #[serde(default)]
    pub metrics: IndexMap<String, MetricSpec>,
    /// The jammers, by name. A jammer radiates noise on the band of one network.
    #[serde(default)]
    pub jammers: IndexMap<String, JammerSpec>,
    /// Changes that happen at fixed times during the run, such as cutting a link or switching a
    /// node off.
    #[serde(default)]
    pub events: Vec<EventSpec>,
    /// Files of further events, each with one event as JSON on each line. The `topology.yaml` of a
    /// run lists the events that were sent to the running lab here.
    #[serde(default)]
    pub event_files: Vec<PathBuf>,
    /// Faults that happen at random times: node restarts, link flaps and network partitions.
    #[serde(default)]
    pub chaos: ChaosSpec,
    /// When log files, packet captures and the recording are rotated. Without this key, the
    /// recording rotates at 64MB and keeps 4 old files. Logs and captures then do the same in a
    /// run with `duration: forever`, and do not rotate in other runs.
    pub rotate: Option<Rotation>,
    /// Whether the applications' packets and multicast groups are recorded in `app_packets.csv` and
    /// `app_groups.csv`, for `replay`. No figure depends on them. The default is true.
    pub recording: bool,
    /// Whether control messages and built-in traffic take up time on air. By default both do.
    #[serde(default)]
    pub airtime: Airtime,
    /// The nodes whose packets are captured to `pcap/NODE.pcap` in the run directory: a node, a
    /// group, a network, `all`, or a list of those. `true` captures every node, and `false` none.
    pub pcap: Option<Selector>,
    /// What counts as an outage, and which packets are kept around one.
    #[serde(default)]
    pub outages: OutagesSpec,
    /// Bounds that the results must meet, or else hoplab exits with status 1. Each key is a dotted
    /// path into `summary.json`, such as `flows.reports.pdr`.
    #[serde(default)]
    pub expect: IndexMap<String, Bounds>,
}
