//! Assigns an IPv4 subnet to each network, and checks that the subnets are usable and disjoint.

use std::net::Ipv4Addr;

use ipnet::Ipv4Net;

use super::names::NameTable;
use super::spec::Spec;
use crate::error::InputError;
use crate::topology::yaml::Node;

fn overlap(a: &Ipv4Net, b: &Ipv4Net) -> bool {
    a.contains(b) || b.contains(a)
}

/// Returns each network's subnet, in the order of the networks. A network without a `subnet` key
/// gets the first free one of 10.1.0.0/16, 10.2.0.0/16 and so on.
pub fn subnets(
    spec: &Spec,
    name_table: &NameTable,
    document: &Node,
) -> Result<Vec<Ipv4Net>, InputError> {
    let chosen: Vec<_> = spec.networks.values().filter_map(|network| network.subnet).collect();
    let defaults = (1..=255).map(|number| Ipv4Net::new_assert(Ipv4Addr::new(10, number, 0, 0), 16));
    let mut defaults = defaults.filter(|subnet| !chosen.iter().any(|taken| overlap(subnet, taken)));
    let reserved = ["0.0.0.0/8", "127.0.0.0/8", "224.0.0.0/3"]
        .map(|text| text.parse().expect("these are subnets"));

    let mut subnets: Vec<Ipv4Net> = Vec::new();
    for (name, network) in &spec.networks {
        let path = format!("networks.{name}.subnet");
        let Some(subnet) = network.subnet.or_else(|| defaults.next()) else {
            return Err(document.locate(
                &path,
                InputError::new(format!("`{path}` is needed: the default subnets have run out")),
            ));
        };
        document.require(
            subnet == subnet.trunc(),
            &path,
            format!("has host bits set; write {}", subnet.trunc()),
        )?;
        let is_usable = !reserved.iter().any(|block| overlap(block, &subnet));
        document.require(
            is_usable,
            &path,
            "overlaps a reserved range: 0.0.0.0/8, 127.0.0.0/8 or 224.0.0.0/3",
        )?;
        let (capacity, members) = (
            (1u64 << (32 - subnet.prefix_len())).saturating_sub(2),
            name_table.networks[name].len(),
        );
        document.require(
            capacity >= members as u64,
            &path,
            format!("has room for {capacity} nodes, and the network has {members}"),
        )?;
        if let Some((_, other)) =
            subnets.iter().zip(spec.networks.keys()).find(|(other, _)| overlap(other, &subnet))
        {
            document.require(false, &path, format!("overlaps the subnet of `{other}`"))?;
        }
        subnets.push(subnet);
    }
    Ok(subnets)
}
