//! The released settings of a whole node.

use std::net::Ipv4Addr;

use hoplab_proto::{FlowId, Instant, NodeId, Seed};
use hoplab_routing::{RoutingConfig, RoutingOptions};
use serde::{Deserialize, Serialize};

use super::interface::{InterfaceConfig, InterfaceOptions};
use super::traffic::{ScriptConfig, SourceConfig, SourceOptions};
use crate::settings::{Forward, NodeSettings};

/// The settings of one node. The routing and link settings in it must have passed their `validate`
/// methods.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[deprecated(note = "use `NodeSettings`")]
pub struct NodeConfig {
    /// The node's index in the topology.
    pub id: NodeId,
    /// The node's name. It labels the node's log events and, with `seed`, selects its random
    /// numbers.
    pub name: String,
    /// The seed of the whole run.
    pub seed: Seed,
    /// The node's radios, of which there must be at least one. The first radio's address is the
    /// node's main address.
    pub interfaces: Vec<InterfaceConfig>,
    /// The node's layer-3 routing protocol.
    pub routing: RoutingConfig,
    /// The secondary addresses of all nodes in the topology, as pairs of a secondary address and
    /// its node's main address.
    pub aliases: Vec<(Ipv4Addr, Ipv4Addr)>,
    /// The built-in flows that the node sends.
    pub sources: Vec<SourceConfig>,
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
}

/// Further settings of a node. They must have passed their `validate` methods.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
#[deprecated(note = "use `NodeSettings`")]
pub struct NodeOptions {
    /// The options of the layer-3 router.
    pub routing: RoutingOptions,
    /// The smallest MTU of any network in the topology, which the router's messages must fit
    /// because floods cross networks. Without it, they fit the MTUs of the node's own interfaces.
    pub smallest_mtu: Option<usize>,
    /// The options of each interface, in the order of [`NodeConfig::interfaces`]. An interface
    /// beyond the end of the list has the defaults.
    pub interfaces: Vec<InterfaceOptions>,
    /// The options of each source, in the order of [`NodeConfig::sources`]. A source beyond the end
    /// of the list has the defaults.
    pub sources: Vec<SourceOptions>,
    /// The replays and MGEN flows that the node sends. An `external` node cannot send any.
    pub scripts: Vec<ScriptConfig>,
    /// The flows that wait for [`Node::handle_routed`](crate::Node::handle_routed), each with the
    /// model time at which it stops in any case. Their other times count from that call.
    pub awaiting_routed: Vec<(FlowId, Instant)>,
    /// Whether the node has the IPv6 twins of its addresses, and its built-in router carries IPv6.
    pub ipv6: bool,
    /// Whether the agent serves the radios' neighbour lists to the node's programs. The interfaces
    /// then need [`InterfaceOptions::neighbors`].
    pub serves_neighbors: bool,
    /// The ports that the node's agent forwards to and from the host.
    pub forwards: Vec<Forward>,
}

impl NodeConfig {
    pub(super) fn with_options(self, options: NodeOptions) -> NodeSettings {
        let Self {
            id,
            name,
            seed,
            interfaces,
            routing,
            aliases,
            sources,
            sinks,
            has_kernel,
            pcap,
            gps,
        } = self;
        let NodeOptions {
            routing: routing_options,
            smallest_mtu,
            interfaces: interface_options,
            sources: source_options,
            scripts,
            awaiting_routed,
            ipv6,
            serves_neighbors,
            forwards,
        } = options;
        let interfaces = interfaces.into_iter().zip(then_defaults(interface_options));
        let interfaces = interfaces.map(|(config, options)| config.with_options(options));
        let sources = sources.into_iter().zip(then_defaults(source_options));
        let routing = routing.with_options(&routing_options);
        NodeSettings {
            aliases,
            sources: sources.map(|(config, options)| config.with_options(options)).collect(),
            sinks,
            has_kernel,
            pcap,
            gps,
            static_routes: routing_options.static_routes,
            smallest_mtu,
            scripts,
            // If the list has a flow twice, its first entry counts.
            awaiting_routed: awaiting_routed.into_iter().rev().collect(),
            ipv6,
            serves_neighbors,
            forwards,
            ..NodeSettings::new(id, name, seed, interfaces.collect(), routing)
        }
    }
}

/// Returns the items of a list of options, and then the default for ever.
fn then_defaults<T: Default>(options: Vec<T>) -> impl Iterator<Item = T> {
    options.into_iter().chain(std::iter::repeat_with(T::default))
}

impl From<NodeConfig> for NodeSettings {
    fn from(config: NodeConfig) -> Self {
        config.with_options(NodeOptions::default())
    }
}

#[cfg(feature = "service")]
impl NodeSettings {
    pub(super) fn to_released(&self) -> (NodeConfig, NodeOptions) {
        let (routing, mut routing_options) = self.routing.to_released();
        routing_options.static_routes.clone_from(&self.static_routes);
        let (interfaces, interface_options) =
            self.interfaces.iter().map(|interface| interface.to_released()).unzip();
        let (sources, source_options) =
            self.sources.iter().map(|source| source.to_released()).unzip();
        let config = NodeConfig {
            id: self.id,
            name: self.name.clone(),
            seed: self.seed,
            interfaces,
            routing,
            aliases: self.aliases.clone(),
            sources,
            sinks: self.sinks.clone(),
            has_kernel: self.has_kernel,
            pcap: self.pcap,
            gps: self.gps,
        };
        let options = NodeOptions {
            routing: routing_options,
            smallest_mtu: self.smallest_mtu,
            interfaces: interface_options,
            sources: source_options,
            scripts: self.scripts.clone(),
            awaiting_routed: self.awaiting_routed.clone().into_iter().collect(),
            ipv6: self.ipv6,
            serves_neighbors: self.serves_neighbors,
            forwards: self.forwards.clone(),
        };
        (config, options)
    }
}
