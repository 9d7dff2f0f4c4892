//! The IPv4 addresses of one network's stations.

use std::net::Ipv4Addr;

use hoplab_proto::Station;
use ipnet::Ipv4Net;

use crate::config::{InterfaceConfig, NodeConfig, station_address};
use crate::options::{InterfaceOptions, NodeOptions};

/// Maps between the stations of one network and their addresses. Every member of the network has the
/// whole map, so address resolution needs no protocol.
#[derive(Debug, Clone)]
pub struct AddressPlan {
    subnet: Ipv4Net,
    stations: u16,
    own: Station,
    /// Each station's address, or nothing if all have their [`station_address`].
    listed: Vec<Ipv4Addr>,
    plug: Option<Station>,
}

impl AddressPlan {
    pub fn new(config: &InterfaceConfig, options: &InterfaceOptions) -> Self {
        Self {
            subnet: config.subnet,
            stations: config.stations,
            own: config.station,
            listed: options.addresses.clone(),
            plug: options.plug,
        }
    }

    /// The address of each of a node's interfaces, with its subnet's prefix length.
    pub fn of_node(config: &NodeConfig, options: &NodeOptions) -> Vec<Ipv4Net> {
        let default = InterfaceOptions::default();
        let options = options.interfaces.iter().chain(std::iter::repeat(&default));
        config
            .interfaces
            .iter()
            .zip(options)
            .map(|(each, options)| Self::new(each, options).own())
            .collect()
    }

    /// The interface's own address, with the subnet's prefix length.
    pub fn own(&self) -> Ipv4Net {
        Ipv4Net::new_assert(self.address_of(self.own), self.subnet.prefix_len())
    }

    pub fn address_of(&self, station: Station) -> Ipv4Addr {
        let listed = self.listed.get(usize::from(station.0)).copied();
        listed.unwrap_or_else(|| station_address(self.subnet, station))
    }

    pub fn station_of(&self, address: Ipv4Addr) -> Option<Station> {
        let index =
            u32::from(address).wrapping_sub(station_address(self.subnet, Station(0)).into());
        let usual = (index < self.stations.into()).then_some(Station(index as u16));
        usual.filter(|&station| self.address_of(station) == address).or_else(|| {
            self.listed.iter().position(|&each| each == address).map(|index| Station(index as u16))
        })
    }

    /// The station through which `address` is reached, if plugged-in equipment may have that address: that
    /// is any host address of the subnet that no station has.
    pub fn plug_for(&self, address: Ipv4Addr) -> Option<Station> {
        self.plug.filter(|_| {
            self.subnet.contains(&address)
                && ![self.subnet.network(), self.subnet.broadcast()].contains(&address)
                && self.station_of(address).is_none()
        })
    }

    /// Whether real equipment is plugged in at this interface's own station.
    pub fn has_own_plug(&self) -> bool {
        self.plug == Some(self.own)
    }

    /// The station that gets the frames for `address`: its owner, or the station with the plug.
    pub fn resolve(&self, address: Ipv4Addr) -> Option<Station> {
        self.station_of(address).or_else(|| self.plug_for(address))
    }
}
