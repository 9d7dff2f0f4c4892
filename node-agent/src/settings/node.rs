//! The settings of a whole node.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use hoplab_proto::{FlowId, Instant, NodeId, Seed};
use hoplab_routing::RoutingSettings;
use ipnet::Ipv4Net;
use serde::{Deserialize, Serialize};

use super::forward::Forward;
use super::interface::InterfaceSettings;
use super::metrics::MetricSettings;
use crate::traffic::{ScriptSettings, SourceSettings};

/// The settings of one node. The routing and link settings in it must have passed their `validate`
/// methods.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct NodeSettings {
    /// The node's index in the topology.
    pub id: NodeId,
    /// The node's name. It labels the node's log events and, with `seed`, selects its random
    /// numbers.
    pub name: String,
    /// The seed of the whole run.
    pub seed: Seed,
    /// The node's radios, of which there must be at least one. The first radio's address is the
    /// node's main address.
    pub interfaces: Vec<InterfaceSettings>,
    /// The node's layer-3 routing protocol.
    pub routing: RoutingSettings,
    /// The secondary addresses of all nodes in the topology, as pairs of a secondary address and
    /// its node's main address.
    pub aliases: Vec<(Ipv4Addr, Ipv4Addr)>,
    /// The built-in flows that the node sends.
    pub sources: Vec<SourceSettings>,
    /// The built-in flows that the node is an intended receiver of. The node counts arrivals only
    /// for these flows.
    pub sinks: Vec<FlowId>,
    /// Whether the node has a network namespace of its own, and so can run applications. Without
    /// one, packets for applications are discarded.
    pub has_kernel: bool,
    /// Whether the node captures its packets from the start of the run.
    pub pcap: bool,
    /// The latitude and longitude of the map's point `[0, 0]`. If it is set, the agent serves the
    /// node's position to applications as NMEA.
    pub gps: Option<hoplab_formats::geo::LatLon>,
    /// The node's fixed routes, as pairs of a prefix and a next hop. They take precedence over a
    /// built-in router's routes, except for a destination on a subnet of the node whose prefix is
    /// at least as long.
    pub static_routes: Vec<(Ipv4Net, Ipv4Addr)>,
    /// The smallest MTU of any network in the topology, which the router's messages must fit
    /// because floods cross networks. Without it, they fit the MTUs of the node's own interfaces.
    pub smallest_mtu: Option<usize>,
    /// The replays and MGEN flows that the node sends. An `external` node cannot send any.
    pub scripts: Vec<ScriptSettings>,
    /// The flows that wait for [`Node::handle_routed`](crate::Node::handle_routed), each with the
    /// model time at which it stops in any case. Their other times count from that call.
    pub awaiting_routed: BTreeMap<FlowId, Instant>,
    /// Whether the node has the IPv6 twins of its addresses, and its built-in router carries IPv6.
    pub ipv6: bool,
    /// Whether the agent serves the radios' neighbour lists to the node's programs. The interfaces
    /// then need [`InterfaceSettings::neighbors`].
    pub serves_neighbors: bool,
    /// Where the agent reads the metrics of the node's programs. This is not promised.
    #[doc(hidden)]
    pub metrics: MetricSettings,
    /// The ports that the node's agent forwards to and from the host.
    pub forwards: Vec<Forward>,
}

impl NodeSettings {
    /// Creates the settings of a node that only routes: it has no traffic and no kernel.
    pub fn new(
        id: NodeId,
        name: String,
        seed: Seed,
        interfaces: Vec<InterfaceSettings>,
        routing: RoutingSettings,
    ) -> Self {
        Self {
            id,
            name,
            seed,
            interfaces,
            routing,
            aliases: Vec::new(),
            sources: Vec::new(),
            sinks: Vec::new(),
            has_kernel: false,
            pcap: false,
            gps: None,
            static_routes: Vec::new(),
            smallest_mtu: None,
            scripts: Vec::new(),
            awaiting_routed: BTreeMap::new(),
            ipv6: false,
            serves_neighbors: false,
            metrics: MetricSettings::default(),
            forwards: Vec::new(),
        }
    }

    /// Returns the node's main address, which is that of its first interface.
    pub fn main_address(&self) -> Ipv4Addr {
        self.interfaces[0].address().addr()
    }

    /// Returns the address of each interface, with its subnet's prefix length.
    pub fn addresses(&self) -> impl Iterator<Item = Ipv4Net> {
        self.interfaces.iter().map(InterfaceSettings::address)
    }
}
