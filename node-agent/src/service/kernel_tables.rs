//! Reads a node's addresses, routes and multicast groups from its kernel.
//!
//! Addresses and routes come over rtnetlink. Groups come from `/proc/net`, because only recent
//! kernels list IPv4's groups over rtnetlink.

use std::collections::BTreeSet;
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use hoplab_proto::Station;
use hoplab_proto::contract::v1;
use nix::net::if_::if_nametoindex;
use rtnetlink::packet_route::address::{AddressAttribute, AddressMessage};
use rtnetlink::packet_route::route::{
    RouteAddress, RouteAttribute, RouteFlags, RouteHeader, RouteMessage, RouteType, RouteVia,
};
use rtnetlink::packet_route::{AddressFamily, RouteNetlinkMessage};

use super::netlink_dump::DumpSocket;
use super::proc_table::ProcTable;
use crate::settings::InterfaceSettings;
use crate::twin;

/// The tables of one node's kernel.
#[derive(Default)]
pub struct KernelTables {
    groups_v4: ProcTable,
    groups_v6: ProcTable,
    /// The source of addresses and routes, if the node needs them.
    netlink: Option<DumpSocket>,
    /// The interface index of each device `radioN`.
    radio_indices: Vec<u32>,
}

impl KernelTables {
    /// Opens the tables of this thread's network namespace. Only an `external` node needs addresses
    /// and routes.
    pub fn open(with_addresses: bool) -> Self {
        let mut tables = Self {
            groups_v4: ProcTable::open("igmp"),
            groups_v6: ProcTable::open("igmp6"),
            ..Self::default()
        };
        if with_addresses {
            match DumpSocket::open() {
                Ok(socket) => tables.netlink = Some(socket),
                Err(error) => tracing::warn!("cannot read the kernel's routes: {error}"),
            }
            // Names are looked up here, because the thread may leave the namespace afterwards.
            let index_of = |number: usize| if_nametoindex(format!("radio{number}").as_str()).ok();
            tables.radio_indices = (0..).map_while(index_of).collect();
        }
        tables
    }

    /// The entries of one of the kernel's tables. A table that cannot be read counts as empty.
    fn dump(&self, request: RouteNetlinkMessage) -> Vec<RouteNetlinkMessage> {
        let Some(netlink) = &self.netlink else { return Vec::new() };
        netlink.dump(request).unwrap_or_else(|error| {
            tracing::debug!(%error, "cannot read a kernel's table");
            Vec::new()
        })
    }

    /// The groups that have been joined on any device but the loopback.
    pub fn groups(&self) -> BTreeSet<IpAddr> {
        let v4 = self.groups_v4.read();
        let v6 = self.groups_v6.read();
        let v6 = v6.lines().filter_map(|line| match Vec::from_iter(line.split_whitespace())[..] {
            [_, device, group, ..] if device != "lo" => parse_v6(group),
            _ => None,
        });
        parse_igmp(&v4).chain(v6).collect()
    }

    /// The routes that lead to a radio, in the kernel's order of preference. `radios` has the
    /// settings of each device `radioN`.
    pub fn routes(&self, radios: &[InterfaceSettings]) -> Vec<v1::Route> {
        let mut routes = Vec::new();
        // A request without an address family is answered for all of them, IPv4 before IPv6.
        for entry in self.dump(RouteNetlinkMessage::GetRoute(RouteMessage::default())) {
            let RouteNetlinkMessage::NewRoute(message) = entry else { continue };
            let Some(destination) = listed_destination(&message) else { continue };
            for hop in next_hops(&message) {
                let number = self.radio_indices.iter().position(|&index| index == hop.device);
                let Some(radio) = number.and_then(|number| radios.get(number)) else {
                    continue;
                };
                let next_hop = match hop.gateway {
                    None => Ipv4Addr::UNSPECIFIED,
                    Some(IpAddr::V4(gateway)) => gateway,
                    Some(IpAddr::V6(gateway)) => ipv4_of_neighbor(gateway, radio),
                };
                let mut route = v1::Route {
                    network: radio.network.0.into(),
                    prefix_length: message.header.destination_prefix_length.into(),
                    next_hop: next_hop.into(),
                    ..v1::Route::default()
                };
                match destination {
                    IpAddr::V4(address) => route.destination = address.into(),
                    IpAddr::V6(address) => route.ipv6_destination = Some(address.into()),
                }
                routes.push(route);
            }
        }
        routes
    }

    /// The addresses of all devices.
    pub fn addresses(&self) -> BTreeSet<IpAddr> {
        let entries = self.dump(RouteNetlinkMessage::GetAddress(AddressMessage::default()));
        let addresses = entries.iter().filter_map(|entry| match entry {
            RouteNetlinkMessage::NewAddress(message) => own_address(message),
            _ => None,
        });
        addresses.collect()
    }
}

/// Whether an IPv4 default route of this thread's network namespace uses the device with this
/// interface index.
pub fn has_default_route(device: u32) -> io::Result<bool> {
    let request = RouteNetlinkMessage::GetRoute(RouteMessage::default());
    for entry in DumpSocket::open()?.dump(request)? {
        let RouteNetlinkMessage::NewRoute(message) = entry else { continue };
        // The prefix length is not compared, because a VPN replaces the default route with
        // 0.0.0.0/1 and 128.0.0.0/1.
        let is_default = listed_destination(&message) == Some(Ipv4Addr::UNSPECIFIED.into());
        if is_default && next_hops(&message).iter().any(|hop| hop.device == device) {
            return Ok(true);
        }
    }
    Ok(false)
}

/// The device's own address in an entry of the table of addresses.
fn own_address(message: &AddressMessage) -> Option<IpAddr> {
    let mut own = None;
    for attribute in &message.attributes {
        match *attribute {
            // An entry that has both is for a point-to-point link, and `Address` is then the peer.
            AddressAttribute::Local(address) => return Some(address),
            AddressAttribute::Address(address) => own = Some(address),
            _ => {}
        }
    }
    own
}

/// The destination of a route, or `None` if the route is not one that leads to other nodes.
fn listed_destination(message: &RouteMessage) -> Option<IpAddr> {
    let header = &message.header;
    // A cloned route is only the kernel's note of a path's MTU or of a redirect.
    if header.kind != RouteType::Unicast || header.flags.contains(RouteFlags::Cloned) {
        return None;
    }
    // A default route has no destination.
    let destination = message.attributes.iter().find_map(|attribute| match attribute {
        RouteAttribute::Destination(address) => ip_address(address),
        _ => None,
    });
    match header.address_family {
        AddressFamily::Inet if header.table == RouteHeader::RT_TABLE_MAIN => {
            Some(destination.unwrap_or(Ipv4Addr::UNSPECIFIED.into()))
        }
        AddressFamily::Inet6 => match destination {
            Some(IpAddr::V6(prefix)) if prefix.is_multicast() || prefix.is_unicast_link_local() => {
                None
            }
            _ => Some(destination.unwrap_or(Ipv6Addr::UNSPECIFIED.into())),
        },
        _ => None,
    }
}

/// Where a route sends its packets.
struct NextHop {
    /// The interface index of the device.
    device: u32,
    /// The neighbour that forwards the packets, or `None` if their destination is on the link.
    gateway: Option<IpAddr>,
}

/// The next hops of a route that are listed: all of an IPv6 route, and the first of an IPv4 route.
/// That is how `/proc/net` shows a route with several paths.
fn next_hops(message: &RouteMessage) -> Vec<NextHop> {
    let mut hops = Vec::new();
    for attribute in &message.attributes {
        match attribute {
            RouteAttribute::Oif(device) => {
                hops.push(NextHop { device: *device, gateway: gateway(&message.attributes) });
            }
            RouteAttribute::MultiPath(paths) => {
                for path in paths {
                    hops.push(NextHop {
                        device: path.interface_index,
                        gateway: gateway(&path.attributes),
                    });
                }
            }
            _ => {}
        }
    }
    if message.header.address_family == AddressFamily::Inet {
        hops.truncate(1);
    }
    hops
}

fn gateway(attributes: &[RouteAttribute]) -> Option<IpAddr> {
    attributes.iter().find_map(|attribute| match attribute {
        RouteAttribute::Gateway(address) => ip_address(address),
        // An IPv4 route may name its neighbour by an IPv6 address, as Babel's do (RFC 9229).
        RouteAttribute::Via(RouteVia::Inet6(address)) => Some(IpAddr::V6(*address)),
        _ => None,
    })
}

fn ip_address(address: &RouteAddress) -> Option<IpAddr> {
    match *address {
        RouteAddress::Inet(address) => Some(address.into()),
        RouteAddress::Inet6(address) => Some(address.into()),
        _ => None,
    }
}

/// The IPv4 address of the neighbour with this IPv6 address, or the broadcast address if that is
/// unknown.
fn ipv4_of_neighbor(gateway: Ipv6Addr, addresses: &InterfaceSettings) -> Ipv4Addr {
    match gateway.segments() {
        // A kernel makes its link-local address from its MAC address, which ends in the station's
        // number.
        [0xfe80, 0, 0, 0, 0x0068, _, _, number @ 1..=u16::MAX] => {
            addresses.address_of(Station(number - 1))
        }
        _ => twin::ipv4_twin(gateway).unwrap_or(Ipv4Addr::BROADCAST),
    }
}

/// For an IPv6 route that covers twins, the same route to their IPv4 addresses.
pub fn as_twin_route(route: &v1::Route) -> Option<v1::Route> {
    let destination = Ipv6Addr::from(route.ipv6_destination?).to_bits();
    let shared = u32::from(twin::PREFIX_LENGTH);
    let matching = (destination ^ twin::ipv6_twin(Ipv4Addr::UNSPECIFIED).to_bits()).leading_zeros();
    (matching >= route.prefix_length.min(shared)).then_some(v1::Route {
        destination: destination as u32,
        prefix_length: route.prefix_length.saturating_sub(shared),
        ipv6_destination: None,
        ..*route
    })
}

fn parse_v6(digits: &str) -> Option<IpAddr> {
    Some(Ipv6Addr::from_bits(u128::from_str_radix(digits, 16).ok()?).into())
}

/// Parses a line for each device, each followed by an indented line for each of the device's
/// groups.
fn parse_igmp(text: &str) -> impl Iterator<Item = IpAddr> {
    let mut device = None;
    text.lines().filter_map(move |line| {
        let mut words = line.split_whitespace();
        if !line.starts_with('\t') {
            device = words.nth(1);
            return None;
        }
        let group = u32::from_str_radix(words.next()?, 16).ok().filter(|_| device != Some("lo"))?;
        Some(Ipv4Addr::from(group.to_ne_bytes()).into())
    })
}
