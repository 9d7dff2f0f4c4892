//! The settings of a node that [`NodeConfig`] does not hold.
//!
//! Callers can write `NodeConfig` as a literal, so it cannot gain fields. [`NodeOptions`] can: start
//! from its `default()`, and assign to the fields.

use std::net::{Ipv4Addr, SocketAddr};

use hoplab_proto::{Duration, FlowId, Instant, Station};
use hoplab_routing::RoutingOptions;
use hoplab_routing::olsr::OlsrOptions;
use serde::{Deserialize, Serialize};

#[cfg(doc)]
use crate::NodeConfig;
use crate::traffic::{ScriptConfig, SourceOptions};

/// Further settings of a node. They must have passed their `validate` methods.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct NodeOptions {
    /// The options of the layer-3 router.
    pub routing: RoutingOptions,
    /// The smallest MTU of any network in the topology, which the router's messages must fit because
    /// floods cross networks. Without it, they fit the MTUs of the node's own interfaces.
    pub smallest_mtu: Option<usize>,
    /// The options of each interface, in the order of [`NodeConfig::interfaces`]. An interface
    /// beyond the end of the list has the defaults.
    pub interfaces: Vec<InterfaceOptions>,
    /// The options of each source, in the order of [`NodeConfig::sources`]. A source beyond the end of
    /// the list has the defaults.
    pub sources: Vec<SourceOptions>,
    /// The replays and MGEN flows that the node sends. An `external` node cannot send any.
    pub scripts: Vec<ScriptConfig>,
    /// The flows that wait for [`Node::handle_routed`](crate::Node::handle_routed), each with the model
    /// time at which it stops in any case. Their other times count from that call.
    pub awaiting_routed: Vec<(FlowId, Instant)>,
    /// Whether the node has the IPv6 twins of its addresses, and its built-in router carries IPv6.
    pub ipv6: bool,
    /// Whether the agent serves the radios' neighbour lists to the node's programs. The interfaces then need
    /// [`InterfaceOptions::neighbors`].
    pub serves_neighbors: bool,
    /// The ports that the node's agent forwards to and from the host.
    pub forwards: Vec<Forward>,
}

/// A port that is forwarded between the host and a node, beside the radios.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Forward {
    /// A number that no other forward of the lab has.
    pub id: usize,
    /// Which side has the server.
    pub direction: ForwardDirection,
    /// The address and port on the host.
    pub host: SocketAddr,
    /// The port on the node's loopback address.
    pub node_port: u16,
    /// Whether the protocol is UDP, and not TCP.
    pub is_udp: bool,
}

impl Forward {
    /// Creates the forward of a TCP port.
    pub fn new(id: usize, direction: ForwardDirection, host: SocketAddr, node_port: u16) -> Self {
        Self { id, direction, host, node_port, is_udp: false }
    }
}

/// The direction in which a [`Forward`] passes new connections.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum ForwardDirection {
    /// Clients on the host reach a server on the node.
    ToNode,
    /// Clients on the node reach a server on the host.
    ToHost,
}

/// Further settings of an application on a node.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct AppOptions {
    /// How long the application has to exit after SIGTERM, in host time, before it gets SIGKILL.
    pub stop_timeout: std::time::Duration,
    /// Whether the application starts when the orchestrator says that the network is routed.
    pub awaits_routed: bool,
    /// Whether `${HOPLAB_...}` in the application's command is filled in, because no shell will do that.
    pub fills_command: bool,
    /// The name and the text of each file to write into the application's own directory, with
    /// `${HOPLAB_...}` filled in.
    pub templates: Vec<(String, String)>,
}

impl Default for AppOptions {
    fn default() -> Self {
        Self {
            stop_timeout: std::time::Duration::from_secs(2),
            awaits_routed: false,
            fills_command: false,
            templates: Vec::new(),
        }
    }
}

/// Further settings of one of a node's interfaces.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct InterfaceOptions {
    /// The options of the link layer's own router, under `link: olsr`.
    pub mesh: OlsrOptions,
    /// The longest random delay before a flooded packet is relayed, for each byte of its frame. Use
    /// it where relays contend for the channel. With zero, the default, floods are relayed at once.
    pub flood_jitter_per_byte: Duration,
    /// The address of each station on the network. If the list is empty, they follow from the subnet.
    pub addresses: Vec<Ipv4Addr>,
    /// The station at which real equipment is plugged into the network. That station exchanges the
    /// equipment's Ethernet frames on the device whose index is one more than its interface's.
    pub plug: Option<Station>,
    /// Whether an `external` node's ARP requests for the other stations' addresses cross the air. By default
    /// its agent answers them.
    pub has_real_arp: bool,
    /// If present, the radio exchanges hellos with the others, and keeps a list of its neighbours.
    pub neighbors: Option<NeighborOptions>,
}

/// The settings of a radio's neighbour list.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct NeighborOptions {
    /// The mean time between the radio's hellos, which must be above zero.
    pub hello_interval: Duration,
    /// What the network's MAC gives each station.
    pub rates: Vec<StationRates>,
    /// Whether the radio of an `external` node is a DLEP modem.
    pub dlep: bool,
}

/// What a MAC's schedule gives one station.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct StationRates {
    /// The rate while all other stations are idle, in bit/s.
    pub highest_bps: u64,
    /// The rate while all other stations are busy, in bit/s.
    pub assured_bps: u64,
    /// The time that a small packet takes over one hop, from an empty queue.
    pub latency: Duration,
}
