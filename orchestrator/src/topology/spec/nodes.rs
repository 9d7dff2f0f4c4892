//! The keys under `nodes` and `jammers`.

use std::net::Ipv4Addr;
use std::path::PathBuf;

use hoplab_proto::units::{Db, Dbm, Meters};
use hoplab_proto::{Instant, OneOrMany};
use hoplab_radio_emulator::{MobilitySettings, Point};
use hoplab_routing::RoutingSettings;
use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::Deserialize;

use super::apps::{AppSpec, NameOrService, ServiceSpec};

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
    /// Fixed addresses, by network, such as `{ lan: 192.168.7.1 }`. Each must be in its network's
    /// `subnet`. The members of a group on that network count up from it.
    #[serde(default)]
    pub addresses: IndexMap<String, Ipv4Addr>,
    /// How the node's radios differ from their networks' `phy`, by network, such as
    /// `{ red: { power: 50dBm } }`.
    #[serde(default)]
    pub radios: IndexMap<String, RadioSpec>,
    /// Real equipment to plug into a `wire` that the node is on, by the wire's name, such as
    /// `{ lan: { interface: eth1 } }`. The equipment may use the addresses of the wire's subnet
    /// that no node has.
    #[serde(default)]
    pub plug: IndexMap<String, PlugSpec>,
    /// The node's position, `[x, y]` or `[x, y, z]` in metres, where `z` is the height above the
    /// ground. With `waypoints` or `random-waypoint` mobility, the node starts here. A convoy or a
    /// movement file takes no position. A node with neither this nor `mobility` is at `[0, 0]`.
    pub position: Option<Point>,
    /// The offset in metres from each member of the group to the next, such as `[400, 0]`. The
    /// offset also shifts each member's waypoints or route. The default is no offset.
    #[serde(default)]
    pub step: Point,
    /// How the node moves. Without this key, the node stays at its `position`.
    pub mobility: Option<MobilitySettings>,
    /// The node's own routing settings. They override single keys of the top-level `routing`, or
    /// replace all of it if they name another protocol.
    pub routing: Option<RoutingSettings>,
    /// Real programs to run on the node, or on each member of the group. Apps need a runtime that
    /// gives each node its own network stack, such as `netns` or `docker`.
    #[serde(default)]
    pub apps: Vec<AppSpec>,
    /// Services of the `compose` project to run on the node, or on each member of the group. Each
    /// is a name, or a mapping with `name` and further keys.
    #[serde(default)]
    #[schemars(with = "Vec<NameOrService>")]
    pub services: Vec<ServiceSpec>,
    /// Ports of the node that are published on the host, such as `"8080:80"` or `"5000:5000/udp"`.
    /// They are on the host's loopback unless an address comes first. A group needs a range:
    /// `"8001-8003:80"`.
    pub ports: Option<OneOrMany<String>>,
    /// Ports of the host's loopback that appear on the node's loopback, such as `9092`. They are
    /// written like `ports`, with the host's port first.
    pub host_ports: Option<OneOrMany<String>>,
    /// Whether the node's programs can read its radios' neighbours, as JSON lines from TCP port
    /// 8540 of 127.0.0.1. All radios on its networks then exchange hellos, which take airtime. The
    /// default is false.
    #[serde(default)]
    pub neighbors: bool,
    /// Under `netns`, whether the node has an empty `/run` of its own, so that its daemons do not
    /// find other nodes' sockets. The default is true if one of its apps has `templates`, and
    /// otherwise false.
    pub private_run: Option<bool>,
    /// Settings of the node's own kernel, such as `{ net.ipv4.tcp_congestion_control: reno }`. Only
    /// those of a network namespace are allowed. By default a node has what Linux gives a new
    /// namespace, which includes the host's congestion control.
    #[serde(default)]
    pub sysctls: IndexMap<String, String>,
    /// Whether the node's apps can read its position, as from a GPS receiver. This needs the
    /// top-level `origin`. The default is false.
    #[serde(default)]
    pub gps: bool,
}

/// Real equipment on a wire. A plug has either `interface` or `netns`, and needs root.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct PlugSpec {
    /// An Ethernet interface of the host, which must be up. The host cannot use it while the lab
    /// runs.
    pub interface: Option<String>,
    /// An existing network namespace: a name from `ip netns`, or an absolute path. It gets a device
    /// that is named after the wire.
    pub netns: Option<PathBuf>,
    /// With `netns`, the address of the new device. The namespace then also gets routes to the
    /// lab's other networks, through this node. By default the device is left for you to configure.
    pub address: Option<Ipv4Addr>,
}

/// How one radio differs from its network's `phy`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct RadioSpec {
    /// The transmit power, such as `50dBm`.
    pub power: Option<Dbm>,
    /// The height of the antenna above the node's position.
    pub antenna_height: Option<Meters>,
    /// The antenna. The default has 0 dB in all directions.
    pub antenna: Option<AntennaSpec>,
}

/// An antenna. It turns with its vehicle, which faces the way that it last moved, or else north.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct AntennaSpec {
    /// The gain, for sending and receiving. It is added to that of any `pattern`. The default is 0
    /// dB.
    #[serde(default)]
    pub gain: Db,
    /// Makes the antenna a sector, which has its `gain` in a beam of this many degrees, both wide
    /// and high.
    pub beamwidth: Option<f64>,
    /// How much less gain a sector has outside its beam. The default is 25 dB.
    pub front_to_back: Option<Db>,
    /// The path of an antenna pattern in EMANE's format.
    pub pattern: Option<PathBuf>,
    /// The path of a blockage pattern in EMANE's format, which turns with the vehicle and not with
    /// the antenna.
    pub blockage: Option<PathBuf>,
    /// Where the beam or pattern points, in degrees clockwise from the vehicle's front. The default
    /// is 0.
    pub azimuth: Option<f64>,
    /// Where the beam or pattern points, in degrees up from the vehicle's front. The default is 0.
    pub elevation: Option<f64>,
}

/// A transmitter of noise, which disturbs every network on one band.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct JammerSpec {
    /// The network to jam. Other networks on the same `band` are jammed too.
    pub network: String,
    /// The jammer's position, `[x, y]` or `[x, y, z]` in metres, where `z` is the height above the
    /// ground. A jammer with neither this nor `mobility` is at `[0, 0]`.
    pub position: Option<Point>,
    /// How the jammer moves. Without this key, the jammer stays at its `position`.
    pub mobility: Option<MobilitySettings>,
    /// The jammer's total transmit power, which is spread evenly over its `channels`. The default
    /// is the transmit power of the jammed network's radios.
    pub power: Option<Dbm>,
    /// The height of the jammer's antenna above its position. The default is that of the network's
    /// radios.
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
