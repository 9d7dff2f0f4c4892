//! Reads a node's multicast groups, addresses and routes from the tables in `/proc/net`.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::{Read, Seek};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use hoplab_proto::{NetworkId, v1};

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

    /// The IPv4 routes of the main table that lead to a radio, in the kernel's order of preference. `radios`
    /// has the network of each device `radioN`.
    pub fn routes(&self, radios: &[NetworkId]) -> Vec<v1::Route> {
        let address = |digits| Some(u32::from_be(u32::from_str_radix(digits, 16).ok()?));
        let text = self.routes_v4.read();
        let routes = text.lines().filter_map(|line| {
            let [device, destination, gateway, _, _, _, _, mask, ..] =
                Vec::from_iter(line.split_whitespace())[..]
            else {
                return None;
            };
            Some(v1::Route {
                network: radios.get(device.strip_prefix("radio")?.parse::<usize>().ok()?)?.0.into(),
                destination: address(destination)?,
                prefix_length: address(mask)?.count_ones(),
                next_hop: address(gateway)?,
                hops: 0,
            })
        });
        routes.collect()
    }

    /// The addresses of all devices.
    pub fn addresses(&self) -> BTreeSet<IpAddr> {
        let (v4, v6) = (self.addresses_v4.read(), self.addresses_v6.read());
        let v6 = v6.lines().filter_map(|line| parse_v6(line.split_whitespace().next()?));
        parse_fib_trie(&v4).chain(v6).collect()
    }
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
