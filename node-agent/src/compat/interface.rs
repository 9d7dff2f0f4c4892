//! The released settings of an interface.

use std::net::Ipv4Addr;

use hoplab_proto::{Duration, NetworkId, NodeId, Station};
use hoplab_routing::Radio;
use hoplab_routing::olsr::OlsrOptions;
use ipnet::Ipv4Net;
use serde::{Deserialize, Serialize};

use super::link::LinkConfig;
use crate::settings::{InterfaceSettings, NeighborSettings, station_address, station_by_subnet};

/// The former name of [`NeighborSettings`].
#[deprecated(note = "use `NeighborSettings`")]
pub type NeighborOptions = NeighborSettings;

/// The settings of one of a node's radios, and of the network that the radio is on.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[deprecated(note = "use `InterfaceSettings`")]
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

/// Further settings of one of a node's interfaces.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
#[deprecated(note = "use `InterfaceSettings`")]
pub struct InterfaceOptions {
    /// The options of the link layer's own router, under `link: olsr`.
    pub mesh: OlsrOptions,
    /// The longest random delay before a flooded packet is relayed, for each byte of its frame. Use
    /// it where relays contend for the channel. With zero, the default, floods are relayed at once.
    pub flood_jitter_per_byte: Duration,
    /// The address of each station on the network. If the list is empty, they follow from the
    /// subnet.
    pub addresses: Vec<Ipv4Addr>,
    /// The station at which real equipment is plugged into the network. That station exchanges the
    /// equipment's Ethernet frames on the device whose index is one more than its interface's.
    pub plug: Option<Station>,
    /// Whether an `external` node's ARP requests for the other stations' addresses cross the air.
    /// By default its agent answers them.
    pub has_real_arp: bool,
    /// If present, the radio exchanges hellos with the others, and keeps a list of its neighbours.
    pub neighbors: Option<NeighborOptions>,
}

impl InterfaceConfig {
    /// Returns this interface's address, with the subnet's prefix length. This and the other
    /// methods here hold unless [`InterfaceOptions::addresses`] lists other addresses.
    pub fn address(&self) -> Ipv4Net {
        Ipv4Net::new_assert(self.address_of(self.station), self.subnet.prefix_len())
    }

    /// Returns the address of `station` on this interface's network.
    pub fn address_of(&self, station: Station) -> Ipv4Addr {
        station_address(self.subnet, station)
    }

    /// Returns the station on this interface's network that has `address`, if there is one.
    pub fn station_of(&self, address: Ipv4Addr) -> Option<Station> {
        station_by_subnet(self.subnet, self.stations, address)
    }

    pub(super) fn with_options(self, options: InterfaceOptions) -> InterfaceSettings {
        let Self {
            node,
            network,
            name,
            subnet,
            stations,
            station,
            frame_length,
            frame_offset,
            mtu,
            radio,
            link,
        } = self;
        let InterfaceOptions {
            mesh,
            flood_jitter_per_byte,
            addresses,
            plug,
            has_real_arp,
            neighbors,
        } = options;
        InterfaceSettings {
            frame_length,
            frame_offset,
            mtu,
            radio,
            link: link.with_options(&mesh),
            flood_jitter_per_byte,
            addresses: addresses.into(),
            plug,
            has_real_arp,
            neighbors,
            ..InterfaceSettings::new(node, network, name, subnet, stations, station)
        }
    }
}

impl From<InterfaceConfig> for InterfaceSettings {
    fn from(config: InterfaceConfig) -> Self {
        config.with_options(InterfaceOptions::default())
    }
}

#[cfg(feature = "service")]
impl InterfaceSettings {
    pub(super) fn to_released(&self) -> (InterfaceConfig, InterfaceOptions) {
        let (link, mesh) = self.link.to_released();
        let config = InterfaceConfig {
            node: self.node,
            network: self.network,
            name: self.name.clone(),
            subnet: self.subnet,
            stations: self.stations,
            station: self.station,
            frame_length: self.frame_length,
            frame_offset: self.frame_offset,
            mtu: self.mtu,
            radio: self.radio,
            link,
        };
        let options = InterfaceOptions {
            mesh,
            flood_jitter_per_byte: self.flood_jitter_per_byte,
            addresses: self.addresses.to_vec(),
            plug: self.plug,
            has_real_arp: self.has_real_arp,
            neighbors: self.neighbors.clone(),
        };
        (config, options)
    }
}
