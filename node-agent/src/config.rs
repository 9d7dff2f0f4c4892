//! The settings that the orchestrator gives a node before a run, and the address plan that follows
//! from them.

use std::net::Ipv4Addr;

use hoplab_proto::{Duration, FlowId, NetworkId, NodeId, Seed, Station};
use hoplab_routing::{Radio, RoutingConfig};
use ipnet::Ipv4Net;
use serde::{Deserialize, Serialize};

use crate::link::config::LinkConfig;
use crate::traffic::SourceConfig;

/// The settings of one node. The routing and link settings in it must have passed their `validate`
/// methods.
#[derive(Debug, Clone, Serialize, Deserialize)]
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

/// The settings of one of a node's radios, and of the network that the radio is on.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct InterfaceConfig {
    /// The node that the radio belongs to.
    pub node: NodeId,
    /// The network that the radio is on.
    pub network: NetworkId,
    /// The network's name.
    pub name: String,
    /// The network's IPv4 subnet.
    pub subnet: Ipv4Net,
    /// The number of radios on the network.
    pub stations: u16,
    /// This radio's index among the network's radios, which is also its link address.
    pub station: Station,
    /// The length of the network's MAC frame: the time after which its slot schedule repeats.
    pub frame_length: Duration,
    /// The model time at which the network's first MAC frame begins.
    #[serde(default)]
    pub frame_offset: Duration,
    /// The size in bytes of the largest IP packet that the interface sends without fragmenting it.
    pub mtu: usize,
    /// The properties of the radio that a routing protocol may use, such as its bit rate.
    pub radio: Radio,
    /// The link layer that runs on the radio.
    pub link: LinkConfig,
}

/// Returns the IPv4 address of `station` in `subnet`. Station 0 has the subnet's first host address
/// and the others follow without gaps, so address resolution needs no protocol.
pub fn station_address(subnet: Ipv4Net, station: Station) -> Ipv4Addr {
    (u32::from(subnet.network()).wrapping_add(1 + u32::from(station.0))).into()
}

impl InterfaceConfig {
    /// Returns this interface's address, with the subnet's prefix length. This and the other methods here
    /// hold unless [`InterfaceOptions::addresses`](crate::InterfaceOptions::addresses) lists other addresses.
    pub fn address(&self) -> Ipv4Net {
        Ipv4Net::new_assert(self.address_of(self.station), self.subnet.prefix_len())
    }

    /// Returns the address of `station` on this interface's network.
    pub fn address_of(&self, station: Station) -> Ipv4Addr {
        station_address(self.subnet, station)
    }

    /// Returns the station on this interface's network that has `address`, if there is one.
    pub fn station_of(&self, address: Ipv4Addr) -> Option<Station> {
        let index = u32::from(address).wrapping_sub(self.address_of(Station(0)).into());
        (index < self.stations.into()).then_some(Station(index as u16))
    }
}
