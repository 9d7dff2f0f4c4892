//! The settings of one of a node's radios, and the addresses that follow from them.
//!
//! Every member of a network knows the addresses of all its stations, so address resolution needs
//! no protocol.

use std::net::Ipv4Addr;
use std::sync::Arc;

use hoplab_proto::{Duration, MTU, NetworkId, NodeId, Station};
use hoplab_routing::Radio;
use ipnet::Ipv4Net;
use serde::{Deserialize, Serialize};

use crate::link::settings::LinkSettings;

/// The settings of one of a node's radios, and of the network that the radio is on.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct InterfaceSettings {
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
    pub frame_offset: Duration,
    /// The size in bytes of the largest IP packet that the interface sends without fragmenting it.
    pub mtu: usize,
    /// The properties of the radio that a routing protocol may use, such as its bit rate.
    pub radio: Radio,
    /// The link layer that runs on the radio.
    pub link: LinkSettings,
    /// The longest random delay before a flooded packet is relayed, for each byte of its frame. Use
    /// it where relays contend for the channel. With zero, the default, floods are relayed at once.
    pub flood_jitter_per_byte: Duration,
    /// The address of each station on the network. If the list is empty, each station has its
    /// [`station_address`]. All radios of a network can share one list.
    pub addresses: Arc<[Ipv4Addr]>,
    /// The station at which real equipment is plugged into the network. That station exchanges the
    /// equipment's Ethernet frames on the device whose index is one more than its interface's.
    pub plug: Option<Station>,
    /// Whether an `external` node's ARP requests for the other stations' addresses cross the air.
    /// By default its agent answers them.
    pub has_real_arp: bool,
    /// The settings of the radio's neighbour list, if it keeps one. It then exchanges hellos with
    /// the other radios.
    pub neighbors: Option<NeighborSettings>,
}

/// Returns the IPv4 address that `station` has in `subnet`, unless it is given a fixed one. Station
/// 0 has the subnet's first host address, and the others follow without gaps.
pub fn station_address(subnet: Ipv4Net, station: Station) -> Ipv4Addr {
    (u32::from(subnet.network()).wrapping_add(1 + u32::from(station.0))).into()
}

impl InterfaceSettings {
    /// Creates the settings of the radio `station`, one of `stations` on the network `name`. It has
    /// the `direct` link layer and the largest MTU, and its MAC has no frames.
    pub fn new(
        node: NodeId,
        network: NetworkId,
        name: String,
        subnet: Ipv4Net,
        stations: u16,
        station: Station,
    ) -> Self {
        Self {
            node,
            network,
            name,
            subnet,
            stations,
            station,
            frame_length: Duration::ZERO,
            frame_offset: Duration::ZERO,
            mtu: MTU,
            radio: Radio::default(),
            link: LinkSettings::default(),
            flood_jitter_per_byte: Duration::ZERO,
            addresses: Arc::default(),
            plug: None,
            has_real_arp: false,
            neighbors: None,
        }
    }

    /// Returns this interface's address, with the subnet's prefix length.
    pub fn address(&self) -> Ipv4Net {
        Ipv4Net::new_assert(self.address_of(self.station), self.subnet.prefix_len())
    }

    /// Returns the address of `station` on this interface's network.
    pub fn address_of(&self, station: Station) -> Ipv4Addr {
        let fixed = self.addresses.get(station.index()).copied();
        fixed.unwrap_or_else(|| station_address(self.subnet, station))
    }

    /// Returns the station on this interface's network that has `address`, if there is one.
    pub fn station_of(&self, address: Ipv4Addr) -> Option<Station> {
        // Most stations have the address that follows from the subnet, which needs no search.
        if let Some(station) = station_by_subnet(self.subnet, self.stations, address)
            && self.address_of(station) == address
        {
            return Some(station);
        }
        let index = self.addresses.iter().position(|&fixed| fixed == address)?;
        Some(Station(index as u16))
    }

    /// Whether real equipment is plugged in at this interface's own station.
    pub fn has_own_plug(&self) -> bool {
        self.plug == Some(self.station)
    }

    /// Returns the station with the plug, if plugged-in equipment may have `address`. It may have
    /// any host address of the subnet that no station has.
    pub(crate) fn plug_for(&self, address: Ipv4Addr) -> Option<Station> {
        self.plug.filter(|_| {
            self.subnet.contains(&address)
                && ![self.subnet.network(), self.subnet.broadcast()].contains(&address)
                && self.station_of(address).is_none()
        })
    }
}

/// Returns the one of `stations` whose [`station_address`] in `subnet` is `address`.
pub(crate) fn station_by_subnet(
    subnet: Ipv4Net,
    stations: u16,
    address: Ipv4Addr,
) -> Option<Station> {
    let index = u32::from(address).wrapping_sub(station_address(subnet, Station(0)).into());
    (index < stations.into()).then_some(Station(index as u16))
}

/// The settings of a radio's neighbour list.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct NeighborSettings {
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

#[cfg(test)]
impl InterfaceSettings {
    /// Returns the settings of 10.1.0.1, the first of `stations` on 10.1.0.0/16.
    pub(crate) fn first_of(stations: u16) -> Self {
        let subnet = "10.1.0.0/16".parse().unwrap();
        Self::new(NodeId(0), NetworkId(0), "net".into(), subnet, stations, Station(0))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_fixed_address_replaces_the_one_that_follows_from_the_subnet() {
        let host = |number| Ipv4Addr::new(10, 1, 0, number);
        let mut interface = InterfaceSettings::first_of(3);
        assert_eq!(interface.address().addr(), host(1));
        assert_eq!(interface.station_of(host(3)), Some(Station(2)));

        interface.addresses = [host(50), host(2), host(1)].into();
        assert_eq!(interface.address().addr(), host(50));
        assert_eq!(interface.station_of(host(50)), Some(Station(0)));
        assert_eq!(interface.station_of(host(2)), Some(Station(1)));
        assert_eq!(interface.station_of(host(1)), Some(Station(2)));
        assert_eq!(interface.station_of(host(3)), None);
    }
}
