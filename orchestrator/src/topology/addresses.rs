//! Assigns an IPv4 subnet to each network, and an address in it to each member.

use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;

use hoplab_node_agent::station_address;
use hoplab_proto::Station;
use ipnet::Ipv4Net;

use super::names::NameTable;
use super::spec::Spec;
use crate::error::InputError;
use crate::topology::yaml::Locations;

fn overlap(a: &Ipv4Net, b: &Ipv4Net) -> bool {
    a.contains(b) || b.contains(a)
}

/// Returns each network's subnet, in the order of the networks. A network without a `subnet` key
/// gets the first free one of 10.1.0.0/16, 10.2.0.0/16 and so on.
pub fn subnets(
    spec: &Spec,
    name_table: &NameTable,
    locations: &Locations,
) -> Result<Vec<Ipv4Net>, InputError> {
    let chosen: Vec<_> = spec.networks.values().filter_map(|network| network.subnet).collect();
    let defaults = (1..=255).map(|number| Ipv4Net::new_assert(Ipv4Addr::new(10, number, 0, 0), 16));
    let mut defaults = defaults.filter(|subnet| !chosen.iter().any(|taken| overlap(subnet, taken)));
    let reserved = ["0.0.0.0/8", "127.0.0.0/8", "224.0.0.0/3"]
        .map(|text| text.parse().expect("these are subnets"));

    let mut subnets: Vec<Ipv4Net> = Vec::new();
    // The subnets so far with their networks' names, by their first addresses.
    let mut by_address = BTreeMap::new();
    for (name, network) in &spec.networks {
        let path = format!("networks.{name}.subnet");
        let Some(subnet) = network.subnet.or_else(|| defaults.next()) else {
            return Err(locations.locate(
                &path,
                InputError::new(format!("`{path}` is needed: the default subnets have run out")),
            ));
        };
        locations.require(
            subnet == subnet.trunc(),
            &path,
            format!("has host bits set; write {}", subnet.trunc()),
        )?;
        let is_usable = !reserved.iter().any(|block| overlap(block, &subnet));
        locations.require(
            is_usable,
            &path,
            "overlaps a reserved range: 0.0.0.0/8, 127.0.0.0/8 or 224.0.0.0/3",
        )?;
        let capacity = (1u64 << (32 - subnet.prefix_len())).saturating_sub(2);
        let members = name_table.networks[name].len();
        locations.require(
            capacity >= members as u64,
            &path,
            format!("has room for {capacity} nodes, and the network has {members}"),
        )?;
        // The earlier subnets do not overlap each other, so if any overlaps this one, the nearest
        // does.
        let nearest = by_address.range(..=subnet.broadcast()).next_back();
        if let Some((_, (_, other))) = nearest.filter(|(_, (other, _))| overlap(other, &subnet)) {
            locations.require(false, &path, format!("overlaps the subnet of `{other}`"))?;
        }
        by_address.insert(subnet.network(), (subnet, name));
        subnets.push(subnet);
    }
    Ok(subnets)
}

/// Whether a host may have `address` in `subnet`.
pub fn is_host_address(subnet: Ipv4Net, address: Ipv4Addr) -> bool {
    subnet.network() < address && address < subnet.broadcast()
}

/// Returns the address of each member of the network `name`. Members without a fixed address count
/// up from the subnet's first. A member whose address is taken gets the first one that is free.
pub fn of_members(
    spec: &Spec,
    name_table: &NameTable,
    locations: &Locations,
    name: &str,
    subnet: Ipv4Net,
) -> Result<Vec<Ipv4Addr>, InputError> {
    let mut taken = BTreeSet::new();
    let mut addresses = Vec::new();
    let mut counts = BTreeMap::new();
    for node in &name_table.networks[name] {
        let member = &name_table.nodes[node.index()];
        let index = member.group;
        let first = spec.nodes[index].addresses.get(name);
        let count = counts.entry(index).or_insert(0);
        let fixed = first.map(|&first| Ipv4Addr::from(u32::from(first).saturating_add(*count)));
        *count += 1;
        if let Some(address) = fixed {
            let path = format!("{}.addresses.{name}", member.path);
            let problem = format!(
                "gives {address}, which is not a host address in the network's `subnet`, {subnet}"
            );
            locations.require(is_host_address(subnet, address), &path, problem)?;
            locations.require(
                taken.insert(address),
                &path,
                format!("gives {address}, which another node has"),
            )?;
        }
        addresses.push(fixed);
    }
    for (address, station) in addresses.iter_mut().zip((0..).map(Station)) {
        let usual = station_address(subnet, station);
        *address = address.or_else(|| taken.insert(usual).then_some(usual));
    }
    let mut free = subnet.hosts().filter(|address| !taken.contains(address));
    let mut next_free = || free.next().expect("the subnet has room for every member");
    Ok(addresses.into_iter().map(|address| address.unwrap_or_else(&mut next_free)).collect())
}
