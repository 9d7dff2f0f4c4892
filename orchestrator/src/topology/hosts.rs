//! Converts between the addresses of a topology and the names by which a recording refers to them.
//! A recording can therefore be played on a topology that has other subnets.

use std::net::{IpAddr, Ipv4Addr};

use hoplab_proto::{NetworkId, NodeId};

use super::plan::Plan;

/// Stands in place of a node's name in the name of a network's broadcast address, as in `all.red`.
const EVERY_MEMBER: &str = "all";

impl Plan {
    /// The network whose broadcast address this is, if there is one.
    pub fn broadcast_network(&self, address: IpAddr) -> Option<NetworkId> {
        let index =
            self.networks.iter().position(|network| network.subnet.broadcast() == address)?;
        Some(NetworkId(index as u16))
    }

    /// The IPv4 address that an address is, or is the twin of.
    fn ipv4_of(&self, address: IpAddr) -> Option<Ipv4Addr> {
        match address {
            IpAddr::V4(address) => Some(address),
            IpAddr::V6(address) => hoplab_node_agent::ipv4_twin(address).filter(|_| self.has_ipv6),
        }
    }

    /// The node that has an address.
    pub fn owner_of(&self, address: IpAddr) -> Option<NodeId> {
        self.owner(self.ipv4_of(address)?)
    }

    pub fn main_address(&self, node: NodeId) -> Ipv4Addr {
        self.nodes[node.index()].main_address()
    }

    /// Names an address: `NODE` for a main address, `NODE.NETWORK` for a node's other addresses,
    /// and `all.NETWORK` for a broadcast address. Any other address is its own name.
    pub fn host_name(&self, address: IpAddr) -> String {
        if let Some(network) = self.broadcast_network(address) {
            return format!("{EVERY_MEMBER}.{}", self.medium.networks[network.index()].name);
        }
        let Some(node) = self.owner_of(address).map(|id| &self.nodes[id.index()]) else {
            return address.to_string();
        };
        match node.interfaces[1..]
            .iter()
            .find(|radio| Some(radio.address().addr()) == self.ipv4_of(address))
        {
            Some(radio) => format!("{}.{}", node.name, radio.name),
            None => node.name.clone(),
        }
    }

    /// Returns the address that [`Plan::host_name`] gives this name, unless the name is an address.
    pub fn host_address(&self, name: &str) -> Option<Ipv4Addr> {
        let node = |name| Some(NodeId(self.name_table.nodes.get_index_of(name)? as u16));
        let Some((host, network)) = name.split_once('.') else {
            return node(name).map(|node| self.main_address(node));
        };
        let (index, _, members) = self.name_table.networks.get_full(network)?;
        let subnet = self.networks[index].subnet;
        if host == EVERY_MEMBER {
            return Some(subnet.broadcast());
        }
        Some(self.networks[index].addresses[members.binary_search(&node(host)?).ok()?])
    }
}
