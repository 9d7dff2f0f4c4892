//! The topology format, as the types that a YAML document is deserialised into.
//!
//! The doc comments here become the descriptions in the JSON Schema, which users read in their
//! editor. Some keys look required here, but are filled in by `presets` before deserialisation.
//! `docs/topology.md` is the reference for the format.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;
use std::path::PathBuf;

use hoplab_formats::geo::LatLon;
use hoplab_node_agent::{Arrivals, Bursts, LinkConfig, Restart};
use hoplab_proto::units::{Dbm, Meters, Rate, Share, Size, Speed};
use hoplab_proto::{Dscp, Duration, Instant, OneOrMany};
use hoplab_radio_emulator::{
    Airtime, Fading, HoppingConfig, Impairment, MacConfig, MatrixLink, MobilityConfig, PhyConfig,
    Point, PropagationConfig,
};
use hoplab_routing::RoutingConfig;
use indexmap::IndexMap;
use ipnet::Ipv4Net;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::yaml::link_keys::{AntennaSpec, EmaneEventsSpec, NameOrFading, RadioSpec};

/// A set of nodes, written as one name or a list of names. Each name is a node, a group, a
/// network, or `all`.
pub type Selector = OneOrMany<String>;

/// When something starts: a model time from the start of the run, such as `30s`, or `routed`. The network
/// is routed once every two nodes that are switched on, and that the radios connect, have a working route.
#[derive(Deserialize, Clone, Copy, Default, JsonSchema)]
#[serde(try_from = "String")]
#[schemars(with = "TimeOrRouted")]
pub struct Start {
    /// The time, which is zero for `routed`.
    pub at: Instant,
    pub awaits_routed: bool,
}

#[derive(JsonSchema)]
#[serde(untagged)]
#[expect(dead_code, reason = "it only describes `Start` in the schema")]
enum TimeOrRouted {
    Time(Instant),
    /// When the network is routed for the first time.
    Routed(#[schemars(extend("const" = "routed"))] String),
}

impl std::fmt::Display for Start {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        if self.awaits_routed { out.write_str("routed") } else { self.at.fmt(out) }
    }
}

impl TryFrom<String> for Start {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        if text == "routed" {
            return Ok(Self { at: Instant::ZERO, awaits_routed: true });
        }
        let at = text.parse().map_err(|error| format!("{error}; `start` can also be `routed`"))?;
        Ok(Self { at, awaits_routed: false })
    }
}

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
    /// An app, as `NODE.NAME`, whose exit completes the run. `duration` is then a time limit, at which the
    /// run fails. The app must exit with 0, unless `expect` has other bounds on its `exit_status`.
    pub until: Option<String>,
    /// The seed from which all random numbers are derived. Under `hoplab sim`, one topology and
    /// seed always give the same results. The default is 1.
    pub seed: u64,
    /// The latitude and longitude of the position `[0, 0]`, in degrees. Terrain and `gps` need an
    /// origin. If it is left out, the first geographic position in a movement file becomes the
    /// origin.
    pub origin: Option<LatLon>,
    /// Whether every address has an IPv6 twin, such as `fd68::a01:2` for 10.1.0.2, and the built-in routers
    /// carry IPv6. The default is false.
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
    pub routing: RoutingConfig,
    /// The built-in traffic flows, by name. The results give each flow's delivery ratio, latency
    /// and causes of loss.
    #[serde(default)]
    pub traffic: IndexMap<String, FlowSpec>,
    /// Names for parts of the applications' traffic. The results give each part's figures under
    /// `app_traffic.NAME`, beside `app_traffic.all`.
    #[serde(default)]
    pub measure: IndexMap<String, MeasureSpec>,
    /// The jammers, by name. A jammer radiates noise on the band of one network.
    #[serde(default)]
    pub jammers: IndexMap<String, JammerSpec>,
    /// Changes that happen at fixed times during the run, such as cutting a link or switching a
    /// node off.
    #[serde(default)]
    pub events: Vec<EventSpec>,
    /// Files of further events, each with one event as JSON on each line. The `topology.yaml` of a run
    /// lists the events that were sent to the running lab here.
    #[serde(default)]
    pub event_files: Vec<PathBuf>,
    /// Faults that happen at random times: node restarts, link flaps and network partitions.
    #[serde(default)]
    pub chaos: ChaosSpec,
    /// When log files and packet captures are rotated. Without this key, a run with `duration:
    /// forever` rotates at 64MB and keeps 4 old files, and other runs do not rotate.
    pub rotate: Option<Rotation>,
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

/// A file of nodes and links. Its nodes are added to `nodes`, and its links to a network's `matrix`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct GraphSpec {
    /// The path of a NetJSON `NetworkGraph`, or of a file of meshnet-lab.
    pub file: PathBuf,
    /// The network that the nodes are on. It can be left out if there is only one.
    pub network: Option<String>,
    /// Whether a link loses the share of frames that its quality in the file gives. The default is true.
    pub quality: Option<bool>,
    /// The types of link to use, such as `wifi`. The default is all links.
    pub types: Option<OneOrMany<String>>,
    /// Settings for every node of the graph, with the keys of an entry under `nodes`.
    #[serde(rename = "node")]
    #[schemars(with = "Option<serde_json::Map<String, serde_json::Value>>")]
    pub _node: Option<serde::de::IgnoredAny>,
}

/// One network: a waveform preset, and any settings that differ from the preset.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct NetworkSpec {
    /// The preset that supplies this network's `phy`, `hopping`, `mac` and `link` settings. In the
    /// names, `wb` is wideband, `mb` is mediumband, and `scb` is Synchronized Cooperative
    /// Broadcast.
    pub waveform: String,
    /// The physical layer's settings, such as frequency, bit rate and transmit power. Keys that are
    /// left out come from the waveform.
    pub phy: PhyConfig,
    /// The frequency hopping settings. Keys that are left out come from the waveform.
    pub hopping: HoppingConfig,
    /// The medium access control (MAC) settings, such as slot length and queue limits. Keys that
    /// are left out come from the waveform.
    pub mac: MacConfig,
    /// The link layer, which decides whether this network relays packets below IP. The default
    /// comes from the waveform.
    pub link: LinkConfig,
    /// The model that gives the path loss between two radios. The default is `egli`, except on a
    /// `wire` or a `pipe`, which connects all of its members.
    pub propagation: PropagationConfig,
    /// Small-scale fading, such as `rayleigh` or `{ model: rice, k: 6dB, coherence: 10ms }`. The default is none.
    #[schemars(with = "Option<NameOrFading>")]
    pub fading: Option<Fading>,
    /// Loss, delay, jitter and duplicates on every link, such as `{ loss: 1%, delay: 270ms }`.
    pub impair: Option<Impairment>,
    /// An EMANE event log with the impairments of the network's links, or the directions of its antennas.
    pub emane_events: Option<EmaneEventsSpec>,
    /// A name of your choice for the frequency band. Networks that name the same band share its
    /// channels and interfere with each other, and must have the same frequency and bandwidth. By
    /// default each network has a band of its own.
    pub band: Option<String>,
    /// The network's IPv4 subnet, such as `192.168.1.0/24`. Members get addresses from `.1`
    /// upwards, in the order in which they are declared, unless they have `addresses`. The default is the first free one of
    /// 10.1.0.0/16, 10.2.0.0/16 and so on.
    #[schemars(with = "Option<String>")]
    pub subnet: Option<Ipv4Net>,
    /// The largest IP packet that the network carries, from 576 to 1500 bytes. The default is 1500.
    pub mtu: Option<Size>,
    /// The longest random delay before a node relays a flooded packet, as a multiple of the packet's
    /// time on air, from 0 to 100. The delay keeps relays that cannot hear each other from colliding.
    /// The default on 802.11 is 2 for broadcasts at 1Mbit/s, and 8 for faster ones. Otherwise it is 0.
    pub flood_jitter: Option<f64>,
    /// Whether the radios of the network's `external` nodes are DLEP modems (RFC 8175). All of the network's
    /// radios then exchange hellos, which take airtime. The default is false.
    #[serde(default)]
    pub dlep: bool,
    /// The time between the hellos from which radios learn their neighbours, for `dlep` and `neighbors`. The
    /// default is `1s`, or two of the MAC's frames if that is longer.
    pub neighbor_interval: Option<Duration>,
    /// Who answers an `external` node's ARP requests for the other members' addresses: `proxy` (the default) or
    /// `real`.
    #[serde(default)]
    pub arp: Arp,
    /// The network's level in the hierarchy of the `holsr` routing protocol. The default is 1, and
    /// backbone networks have higher levels.
    pub level: Option<u8>,
}

/// Who answers an `external` node's ARP requests for the addresses that hoplab has given out.
#[derive(Deserialize, Clone, Copy, Default, PartialEq, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Arp {
    /// The node's own agent answers at once, whether or not the other node is in range.
    #[default]
    Proxy,
    /// The request crosses the air, and the other node answers if it hears it.
    Real,
}

/// One node, or a group of similar nodes if `count` is given.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct NodeSpec {
    /// The number of nodes in the group. They are named `NAME-1`, `NAME-2` and so on. Without
    /// `count`, the entry is a single node called `NAME`.
    pub count: Option<u16>,
    /// The network, or list of networks, on which the node has a radio. The node's main address is
    /// its address on the first of them.
    pub networks: OneOrMany<String>,
    /// Extra radios for some members of the group. For example, `{ trunk: [1, 13] }` gives members
    /// 1 and 13 a radio on the network `trunk`.
    #[serde(default)]
    pub gateways: IndexMap<String, Vec<u16>>,
    /// Fixed addresses, by network, such as `{ lan: 192.168.7.1 }`. Each must be in its network's `subnet`.
    /// The members of a group on that network count up from it.
    #[serde(default)]
    pub addresses: IndexMap<String, Ipv4Addr>,
    /// How the node's radios differ from their networks' `phy`, by network, such as `{ red: { power: 50dBm } }`.
    #[serde(default)]
    pub radios: IndexMap<String, RadioSpec>,
    /// Real equipment to plug into a `wire` that the node is on, by the wire's name, such as `{ lan: {
    /// interface: eth1 } }`. The equipment may use the addresses of the wire's subnet that no node has.
    #[serde(default)]
    pub plug: IndexMap<String, PlugSpec>,
    /// The node's position, `[x, y]` or `[x, y, z]` in metres, where `z` is the height above the
    /// ground. With `waypoints` or `random-waypoint` mobility, the node starts here. A convoy or a
    /// movement file takes no position.
    pub position: Option<Point>,
    /// The offset in metres from each member of the group to the next, such as `[400, 0]`. The
    /// offset also shifts each member's waypoints or route. The default is no offset.
    #[serde(default)]
    pub step: Point,
    /// How the node moves. Without this key, the node stays at its `position`.
    pub mobility: Option<MobilityConfig>,
    /// The node's own routing settings. They override single keys of the top-level `routing`, or
    /// replace all of it if they name another protocol.
    pub routing: Option<RoutingConfig>,
    /// Real programs to run on the node, or on each member of the group. Apps need a runtime that
    /// gives each node its own network stack, such as `netns` or `docker`.
    #[serde(default)]
    pub apps: Vec<AppSpec>,
    /// Services of the `compose` project to run on the node, or on each member of the group. Each is a
    /// name, or a mapping with `name` and further keys.
    #[serde(default)]
    #[schemars(with = "Vec<NameOrService>")]
    pub services: Vec<ServiceSpec>,
    /// Ports of the node that are published on the host, such as `"8080:80"` or `"5000:5000/udp"`. They are
    /// on the host's loopback unless an address comes first. A group needs a range: `"8001-8003:80"`.
    pub ports: Option<OneOrMany<String>>,
    /// Ports of the host's loopback that appear on the node's loopback, such as `9092`. They are written
    /// like `ports`, with the host's port first.
    pub host_ports: Option<OneOrMany<String>>,
    /// Whether the node's programs can read its radios' neighbours, as JSON lines from TCP port 8540 of
    /// 127.0.0.1. All radios on its networks then exchange hellos, which take airtime. The default is false.
    #[serde(default)]
    pub neighbors: bool,
    /// Under `netns`, whether the node has an empty `/run` of its own, so that its daemons do not find other
    /// nodes' sockets. The default is true if one of its apps has `templates`, and otherwise false.
    pub private_run: Option<bool>,
    /// Whether the node's apps can read its position, as from a GPS receiver. This needs the
    /// top-level `origin`. The default is false.
    #[serde(default)]
    pub gps: bool,
}

/// Real equipment on a wire. A plug has either `interface` or `netns`, and needs root.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct PlugSpec {
    /// An Ethernet interface of the host, which must be up. The host cannot use it while the lab runs.
    pub interface: Option<String>,
    /// An existing network namespace: a name from `ip netns`, or an absolute path. It gets a device that is
    /// named after the wire.
    pub netns: Option<PathBuf>,
    /// With `netns`, the address of the new device. The namespace then also gets routes to the lab's other
    /// networks, through this node. By default the device is left for you to configure.
    pub address: Option<Ipv4Addr>,
}

/// A real program that runs on a node. An app needs a `command`, an `image` or both.
#[derive(Deserialize, Default, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct AppSpec {
    /// The app's name in the summary and in the name of its log file. The default is the name of
    /// its program or image.
    pub name: Option<String>,
    /// What to run: a list of the program and its arguments, or one string for `sh` to run. With an
    /// `image`, the command replaces the image's entrypoint.
    pub command: Option<OneOrMany<String>>,
    /// The host's programs that the command needs, each with the name of the package that has it. hoplab names
    /// the packages of any that are missing, and puts the programs into its container image.
    #[serde(default)]
    pub needs: BTreeMap<String, String>,
    /// The container image to run the app in. Docker must already have the image.
    pub image: Option<String>,
    /// When the app is started, in model time from the start of the run, or `routed`. The default is `0s`.
    #[serde(default)]
    pub start: Start,
    /// When the app is stopped, in model time from the start of the run. The default is the end of
    /// the run.
    pub stop: Option<Instant>,
    /// How long the app has to exit after SIGTERM, in the host's time, before it gets SIGKILL. The
    /// default is `2s`, and the limit `4min`.
    pub stop_timeout: Option<Duration>,
    /// Whether the app is started again after it exits: `never` (the default), `on-failure` or
    /// `always`.
    #[serde(default)]
    pub restart: Restart,
    /// Extra environment variables for the app. hoplab also sets `HOPLAB_NODE`, `HOPLAB_ADDRESS`
    /// and others that describe the node.
    #[serde(default, alias = "env")]
    pub environment: BTreeMap<String, String>,
    /// The app's working directory. Without an `image`, the path is relative to the topology file's
    /// directory, which is also the default. With an `image`, the path is inside the container.
    pub directory: Option<PathBuf>,
    /// Text files to copy into the app's own directory, `${HOPLAB_DIR}`, with every known `${HOPLAB_...}` filled
    /// in. A relative path starts at the topology file's directory.
    #[serde(default)]
    pub templates: Vec<PathBuf>,
    /// Host paths to mount into the container of an app that has an `image`. Each is
    /// `HOST_PATH:/CONTAINER_PATH`, optionally followed by `:ro`. A relative host path starts at
    /// the topology file's directory, and `~` is the home directory. The path must exist.
    #[serde(default)]
    pub volumes: Vec<String>,
}

/// A service of the `compose` project on a node.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ServiceSpec {
    /// The service's name in the project.
    pub name: String,
    /// When Compose may start the service, in model time from the start of the run, or `routed`.
    /// The default is `routed`, or `0s` if the topology has `external` routers.
    #[serde(default)]
    pub start: Start,
    /// When the service is stopped, in model time from the start of the run. The default is the end of
    /// the run.
    pub stop: Option<Instant>,
    /// How long the service has to exit before it gets SIGKILL. The default is its `stop_grace_period`,
    /// and the limit `4min`.
    pub stop_timeout: Option<Duration>,
    /// Whether the service is started again after it exits: `never`, `on-failure` or `always`. The default
    /// follows its `restart` in the project.
    #[serde(default)]
    pub restart: Restart,
}

/// A service of the `compose` project: its name alone, or a mapping.
#[derive(JsonSchema)]
#[serde(untagged)]
#[expect(dead_code, reason = "it only describes the shorthand in the schema")]
enum NameOrService {
    Name(String),
    Service(ServiceSpec),
}

/// A flow of UDP packets that hoplab generates and measures itself. A flow has exactly one of `rate`,
/// `mgen` and `replay`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct FlowSpec {
    /// The senders: a node, a group, a network, `all`, or a list of those. Each sender sends at
    /// `rate`, or runs the `mgen` script. A `replay` plays only these senders' packets, by default all.
    pub from: Option<Selector>,
    /// The receivers: a node, a group, a network, `all`, or a list of those. A sender never sends
    /// to itself. With `rate`, this key is required, except for a broadcast, where the default is
    /// `all`. With `mgen` or `replay`, these nodes are members of every multicast group.
    pub to: Option<Selector>,
    /// How each packet is addressed: `unicast` (the default), `multicast` or `broadcast`.
    pub mode: Option<Mode>,
    /// How many packets each sender sends, such as `10/s` or `2/min`.
    pub rate: Option<Rate>,
    /// The UDP payload of each packet, from 16 to 1472 bytes. The default is 64 bytes.
    pub size: Option<Size>,
    /// How each sender spaces its packets: `periodic` (the default), starting at a random phase, or
    /// `poisson`.
    pub arrivals: Option<Arrivals>,
    /// Makes each sender alternate between sending at `rate` and being silent, such as `{ on: 3s, off:
    /// 12s }`. Each sender starts at a random point of that cycle.
    pub bursts: Option<Bursts>,
    /// The Differentiated Services code point of the packets, such as `ef`. The default is 0.
    pub dscp: Option<Dscp>,
    /// Whether the packets are IPv6. That needs the top-level `ipv6: true`. The default is false.
    pub ipv6: Option<bool>,
    /// The path of an MGEN script, whose UDP flows each sender plays.
    pub mgen: Option<PathBuf>,
    /// The path of a run directory, or of a pcap or pcapng file, whose applications' packets are played.
    pub replay: Option<PathBuf>,
    /// The node that stands for each address in a capture or an MGEN script, or for each node of a
    /// replayed run, such as `{ 192.168.1.5: alpha-1 }`. By default, the topology's own are used.
    #[serde(default)]
    pub map: IndexMap<String, String>,
    /// When the senders start sending, in model time from the start of the run, or `routed`. The
    /// default is `0s`.
    #[serde(default)]
    pub start: Start,
    /// When the senders stop sending, in model time from the start of the run. The default is the
    /// end of the run. Packets that are still on their way at the end count as lost, so it is best
    /// to stop a little earlier.
    pub stop: Option<Instant>,
}

/// A part of the applications' traffic: the packets that match every key that is given.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct MeasureSpec {
    /// The IP protocol: `tcp`, `udp`, `icmp`, `icmpv6`, `sctp`, `gre`, `esp` or a number.
    pub protocol: Option<String>,
    /// The service's port, which matches the packets of both directions: a number, a range such as
    /// `5000-5010`, or a list of those.
    pub port: Option<OneOrMany<String>>,
    /// The nodes that sent the packets: a node, a group, a network, `all`, or a list of those.
    pub from: Option<Selector>,
    /// Where the packets are addressed: a node, a group, a network, `all`, an IP address such as a
    /// multicast group's, or a list of those.
    pub to: Option<Selector>,
    /// The Differentiated Services code point of the packets, such as `ef`, or a list of code points.
    pub dscp: Option<OneOrMany<Dscp>>,
}

/// How the packets of a flow are addressed.
#[derive(Deserialize, Clone, Copy, Default, PartialEq, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Mode {
    /// Each packet is routed to one of the flow's receivers, picked at random.
    #[default]
    Unicast,
    /// Each packet is flooded, across networks, to all of the flow's receivers.
    Multicast,
    /// Each packet is one link-layer broadcast on the sender's first network.
    Broadcast,
}

/// A transmitter of noise, which disturbs every network on one band.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct JammerSpec {
    /// The network to jam. Other networks on the same `band` are jammed too.
    pub network: String,
    /// The jammer's position, `[x, y]` or `[x, y, z]` in metres, where `z` is the height above the
    /// ground.
    pub position: Option<Point>,
    /// How the jammer moves. Without this key, the jammer stays at its `position`.
    pub mobility: Option<MobilityConfig>,
    /// The jammer's total transmit power, which is spread evenly over its `channels`. The default
    /// is the transmit power of the jammed network's radios.
    pub power: Option<Dbm>,
    /// The height of the jammer's antenna above its position. The default is that of the network's radios.
    pub antenna_height: Option<Meters>,
    /// The jammer's antenna. The default has 0 dB in all directions.
    pub antenna: Option<AntennaSpec>,
    /// How many of the network's frequency hopping channels the jammer covers. The default is all
    /// of them.
    pub channels: Option<u32>,
    /// When the jammer is switched on, in model time from the start of the run. The default is
    /// `0s`.
    #[serde(default)]
    pub start: Instant,
    /// When the jammer is switched off, in model time from the start of the run. By default it
    /// stays on.
    pub stop: Option<Instant>,
}

/// A change at a fixed time. An event has `at` and exactly one action: `cut`, `restore`,
/// `pathloss`, `impair`, `move`, `node_down` or `node_up`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct EventSpec {
    /// When the event happens, in model time from the start of the run.
    pub at: Instant,
    /// The only network on which a `cut`, `restore`, `pathloss` or `impair` takes effect. By default these
    /// actions apply to every network.
    pub network: Option<String>,
    /// Cuts every link between two sets of nodes, in both directions. For example, `cut: [hq,
    /// rovers]`.
    pub cut: Option<Ends>,
    /// Undoes any `cut`, `pathloss` or `impair` between two sets of nodes. For example, `restore: [hq,
    /// rovers]`.
    pub restore: Option<Ends>,
    /// Fixes the path loss between two nodes or sets of nodes, whatever the propagation model says.
    /// For example, `pathloss: [a, b, 130dB]`. An optional fourth value is the loss from `b` to
    /// `a`.
    pub pathloss: Option<MatrixLink>,
    /// Replaces the loss, delay, jitter and duplicates of the links between two sets of nodes. For example,
    /// `impair: { between: [a, b], loss: 20% }`.
    pub impair: Option<ImpairSpec>,
    /// Sends nodes to a new position, where they then stay.
    pub r#move: Option<MoveSpec>,
    /// The nodes to switch off: a node, a group, a network, `all`, or a list of those. They lose
    /// their queued packets and routing state, and their flows pause. Their apps keep running.
    pub node_down: Option<Selector>,
    /// The nodes to switch on again after a `node_down`: a node, a group, a network, `all`, or a
    /// list of those.
    pub node_up: Option<Selector>,
}

/// The two ends of a set of links, `[a, b]`. Each end is a node, a group, a network, `all`, or a
/// list of those.
#[derive(Deserialize, JsonSchema)]
#[serde(expecting = "two ends, such as [a, b]")]
pub struct Ends(pub Selector, pub Selector);

/// Which links an `impair` event changes, and how.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ImpairSpec {
    /// The two ends of the links, such as `[a, b]`.
    pub between: Ends,
    /// Whether only the links from the first end to the second are changed. The default is false.
    #[serde(default)]
    pub one_way: bool,
}

/// Which nodes a `move` event moves, where to, and how fast.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct MoveSpec {
    /// The nodes to move: a node, a group, a network, `all`, or a list of those.
    pub node: Selector,
    /// The position to move to, `[x, y]` or `[x, y, z]` in metres.
    #[serde(alias = "position")]
    pub to: Point,
    /// How fast the nodes travel, such as `30km/h`. Without a speed, they arrive at once.
    pub speed: Option<Speed>,
}

/// Faults that happen at random times. One seed always gives the same faults.
#[derive(Deserialize, Default, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct ChaosSpec {
    /// When random faults may begin, in model time from the start of the run. The default is `0s`.
    pub start: Instant,
    /// When all random faults are over, in model time from the start of the run. By default faults
    /// go on until the end of the run.
    pub stop: Option<Instant>,
    /// Random node restarts. Each fault switches one node off, and the node comes back without its
    /// routing state.
    pub restarts: Option<FaultSpec>,
    /// Random link flaps. Each fault cuts one link for a while.
    pub flaps: Option<FaultSpec>,
    /// Random partitions. Each fault cuts a quarter to a half of the nodes off from the rest for a
    /// while.
    pub partitions: Option<FaultSpec>,
}

/// How often one kind of random fault happens, how long it lasts, and which nodes it can hit.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct FaultSpec {
    /// The mean rate of faults, such as `4/min`, for all of `nodes` together. Faults arrive as a
    /// Poisson process.
    pub rate: Rate,
    /// How long each fault lasts: one time, or `[shortest, longest]` for a random time in that
    /// range. The default is `10s`.
    #[serde(default = "default_lasts")]
    pub lasts: OneOrMany<Duration>,
    /// The nodes that the faults can hit: a node, a group, a network, or a list of those. The
    /// default is `all`.
    pub nodes: Option<Selector>,
}

fn default_lasts() -> OneOrMany<Duration> {
    OneOrMany(vec![Duration::from_secs(10)])
}

/// The rotation of log files and packet captures. A full `FILE` is renamed to `FILE.1`, the
/// previous `FILE.1` to `FILE.2`, and so on.
#[derive(Deserialize, Clone, Copy, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Rotation {
    /// The size at which a file is rotated, at least 1kB. The default is 64MB.
    pub size: Size,
    /// How many old files are kept beside the current file. The default is 4.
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
    /// Applies the bounds to each window of this length, such as `10min`, instead of to the whole run.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub every: Option<Duration>,
}

/// What counts as an outage, and which packets are kept around one.
#[derive(Deserialize, Default, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct OutagesSpec {
    /// Ten seconds are part of an outage if a flow or a `measure` delivers less than this share of what it
    /// sends in them. The default is `80%`.
    pub below: Option<Share>,
    /// For how many of the first outages the packets are kept, from 10 s before the start to 30 s after it, as
    /// `outages/NUMBER/NODE.pcap`. The default is 0, and the limit 100.
    #[serde(default)]
    pub capture: u64,
    /// The nodes whose packets `capture` keeps: a node, a group, a network, `all`, or a list of those. The
    /// default is `all`.
    pub nodes: Option<OneOrMany<String>>,
}
