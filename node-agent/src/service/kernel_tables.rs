//! Reads a node's multicast groups, addresses and routes from the tables in `/proc/net`.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::{Read, Seek};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use hoplab_proto::{NetworkId, Station, v1};

use crate::address_plan::AddressPlan;
use crate::twin;

/// One table, which shows the network namespace in which it was opened. A table that the kernel does
/// not have, for example without IPv6, reads as empty.
#[derive(Default)]
struct Table(Option<File>);

impl Table {
    fn open(name: &str) -> Self {
        Self(File::open(format!("/proc/thread-self/net/{name}")).ok())
    }

    fn read(&self) -> String {
        let mut text = String::new();
        if let Some(mut file) = self.0.as_ref() {
            file.rewind().and_then(|()| file.read_to_string(&mut text)).ok();
        }
        text
    }
}

/// The tables of one node's kernel.
#[derive(Default)]
pub struct KernelTables {
    groups_v4: Table,
    groups_v6: Table,
    addresses_v4: Table,
    addresses_v6: Table,
    routes_v4: Table,
    routes_v6: Table,
}

impl KernelTables {
    /// Opens the tables of this thread's network namespace. Only an `external` node needs addresses
    /// and routes.
    pub fn open(with_addresses: bool) -> Self {
        let addresses = |name| if with_addresses { Table::open(name) } else { Table::default() };
        Self {
            groups_v4: Table::open("igmp"),
            groups_v6: Table::open("igmp6"),
            addresses_v4: addresses("fib_trie"),
            addresses_v6: addresses("if_inet6"),
            routes_v4: addresses("route"),
            routes_v6: addresses("ipv6_route"),
        }
    }

    /// The groups that have been joined on any device but the loopback.
    pub fn groups(&self) -> BTreeSet<IpAddr> {
        let (v4, v6) = (self.groups_v4.read(), self.groups_v6.read());
        let v6 = v6.lines().filter_map(|line| match Vec::from_iter(line.split_whitespace())[..] {
            [_, device, group, ..] if device != "lo" => parse_v6(group),
            _ => None,
        });
        parse_igmp(&v4).chain(v6).collect()
    }

    /// The routes that lead to a radio, in the kernel's order of preference. `radios` has the network and the
    /// addresses of each device `radioN`.
    pub fn routes(&self, radios: &[(NetworkId, AddressPlan)]) -> Vec<v1::Route> {
        let radio = |device: &str| radios.get(device.strip_prefix("radio")?.parse::<usize>().ok()?);
        let (v4, v6) = (self.routes_v4.read(), self.routes_v6.read());
        let v4 = v4.lines().filter_map(|line| {
            let address = |digits| Some(u32::from_be(u32::from_str_radix(digits, 16).ok()?));
            let [device, destination, gateway, _, _, _, _, mask, ..] =
                Vec::from_iter(line.split_whitespace())[..]
            else {
                return None;
            };
            Some(v1::Route {
                network: radio(device)?.0.0.into(),
                destination: address(destination)?,
                prefix_length: address(mask)?.count_ones(),
                next_hop: address(gateway)?,
                ..v1::Route::default()
            })
        });
        let v6 = v6.lines().filter_map(|line| {
            /// The flags of the routes to the node's own addresses: RTF_LOCAL and RTF_ANYCAST.
            const OWN: u32 = 0x8010_0000;
            let address = |digits| u128::from_str_radix(digits, 16).ok().map(Ipv6Addr::from);
            let [destination, length, _, _, gateway, _, _, _, flags, device] =
                Vec::from_iter(line.split_whitespace())[..]
            else {
                return None;
            };
            let (destination, (network, addresses)) = (address(destination)?, radio(device)?);
            let is_listed = !destination.is_multicast()
                && !destination.is_unicast_link_local()
                && u32::from_str_radix(flags, 16).ok()? & OWN == 0;
            is_listed.then_some(v1::Route {
                network: network.0.into(),
                ipv6_destination: Some(destination.into()),
                prefix_length: u32::from_str_radix(length, 16).ok()?,
                next_hop: ipv4_of_neighbor(address(gateway)?, addresses).into(),
                ..v1::Route::default()
            })
        });
        v4.chain(v6).collect()
    }

    /// The addresses of all devices.
    pub fn addresses(&self) -> BTreeSet<IpAddr> {
        let (v4, v6) = (self.addresses_v4.read(), self.addresses_v6.read());
        let v6 = v6.lines().filter_map(|line| parse_v6(line.split_whitespace().next()?));
        parse_fib_trie(&v4).chain(v6).collect()
    }
}

/// The IPv4 address of the neighbour with this IPv6 address, or the broadcast address if that is unknown.
fn ipv4_of_neighbor(gateway: Ipv6Addr, addresses: &AddressPlan) -> Ipv4Addr {
    match gateway.segments() {
        [0, 0, 0, 0, 0, 0, 0, 0] => Ipv4Addr::UNSPECIFIED,
        // A kernel makes its link-local address from its MAC address, which ends in the station's number.
        [0xfe80, 0, 0, 0, 0x0068, _, _, number @ 1..=u16::MAX] => {
            addresses.address_of(Station(number - 1))
        }
        _ => twin::ipv4_twin(gateway).unwrap_or(Ipv4Addr::BROADCAST),
    }
}

/// For an IPv6 route that covers twins, the same route to their IPv4 addresses.
pub fn as_twin_route(route: &v1::Route) -> Option<v1::Route> {
    let (destination, shared) =
        (Ipv6Addr::from(route.ipv6_destination?).to_bits(), u32::from(twin::PREFIX_LENGTH));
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

/// Parses a line for each device, each followed by an indented line for each of the device's groups.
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

/// Parses a line for each address, each followed by a line for each route to the address.
fn parse_fib_trie(text: &str) -> impl Iterator<Item = IpAddr> {
    let mut address = None;
    text.lines().map(str::trim).filter_map(move |line| {
        address = line.strip_prefix("|-- ").map_or(address, |text| text.parse().ok());
        address.filter(|_| line == "/32 host LOCAL")
    })
}
