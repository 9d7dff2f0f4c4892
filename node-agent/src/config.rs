//! All that a node is told before a run.

use std::net::Ipv4Addr;

use hoplab_proto::{Duration, FlowId, NetworkId, NodeId, Seed, Station};
use hoplab_routing::{Radio, RoutingConfig};
use ipnet::Ipv4Net;
use serde::{Deserialize, Serialize};

use crate::link::config::LinkConfig;
use crate::traffic::SourceConfig;

/// One node. Its parts must have passed their `validate`.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct NodeConfig {
    /// Its place in the topology.
    pub id: NodeId,
    /// Its name.
    pub name: String,
    /// The run's seed.
    pub seed: Seed,
    /// Its radios. The first has its main address; there must be one.
    pub interfaces: Vec<InterfaceConfig>,
    /// Its layer-3 router.
    pub routing: RoutingConfig,
    /// Every node's further addresses, each with that node's main address.
    pub aliases: Vec<(Ipv4Addr, Ipv4Addr)>,
    /// The flows that it sends.
    pub sources: Vec<SourceConfig>,
    /// The flows that it is an intended receiver of.
    pub sinks: Vec<FlowId>,
    /// Whether it has a network namespace of its own, and so can have applications.
    pub has_kernel: bool,
    /// Whether its packets are captured from the start.
    pub pcap: bool,
    /// Where on earth `[0, 0]` is, if its applications can read its position.
    pub gps: Option<hoplab_formats::geo::LatLon>,
}

/// One radio.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct InterfaceConfig {
    /// The node that has it.
    pub node: NodeId,
    /// The network it is on.
    pub network: NetworkId,
    /// That network's name.
    pub name: String,
    /// That network's addresses.
    pub subnet: Ipv4Net,
    /// The number of that network's members.
    pub stations: u16,
    /// This radio's place among them.
    pub station: Station,
    /// The time after which that network's schedule repeats.
    pub frame_length: Duration,
    /// When its first frame begins.
    #[serde(default)]
    pub frame_offset: Duration,
    /// The largest IP packet that it forwards whole, in bytes.
    pub mtu: usize,
    /// What a router may know of it.
    pub radio: Radio,
    /// Its link layer.
    pub link: LinkConfig,
}

/// The address of a network's member. Addresses follow the stations' order without gaps, so
/// resolving one needs no protocol.
pub fn station_address(subnet: Ipv4Net, station: Station) -> Ipv4Addr {
    (u32::from(subnet.network()).wrapping_add(1 + u32::from(station.0))).into()
}

impl InterfaceConfig {
    /// Its own address, with the subnet's prefix length.
    pub fn address(&self) -> Ipv4Net {
        Ipv4Net::new_assert(self.address_of(self.station), self.subnet.prefix_len())
    }

    /// The address of a member of its network.
    pub fn address_of(&self, station: Station) -> Ipv4Addr {
        station_address(self.subnet, station)
    }

    /// The member of its network that has an address.
    pub fn station_of(&self, address: Ipv4Addr) -> Option<Station> {
        let place = u32::from(address).wrapping_sub(self.address_of(Station(0)).into());
        (place < self.stations.into()).then_some(Station(place as u16))
    }
}
