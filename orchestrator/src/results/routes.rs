//! Formats routing tables for people, with the names of nodes and networks in place of addresses
//! and ids.

use std::fmt::Write;
use std::net::Ipv4Addr;

use hoplab_proto::NodeId;
use hoplab_proto::contract::v1;
use serde::Serialize;

use crate::topology::Plan;

/// One route, with nodes and networks given by name.
#[derive(Serialize)]
pub struct Row<'a> {
    pub destination: String,
    pub next_hop: &'a str,
    pub network: &'a str,
    pub hops: u32,
}

/// Converts one node's routes to rows: one for each destination node and each prefix. Routes to a
/// node's addresses other than its main address are left out.
pub fn rows<'a>(plan: &'a Plan, routes: &[v1::Route]) -> Vec<Row<'a>> {
    let owner = |address: u32| plan.owner(address.into()).map(|node| &plan.nodes[node.index()]);
    let row = |route: &v1::Route| {
        let address = Ipv4Addr::from(route.destination);
        let destination = match owner(route.destination).filter(|_| route.prefix_length == 32) {
            _ if let Some(prefix) = route.ipv6_destination => {
                format!("{}/{}", std::net::Ipv6Addr::from(prefix), route.prefix_length)
            }
            Some(node) if plan.main_address(node.id) == address => node.name.clone(),
            Some(_) => return None,
            None => format!("{address}/{}", route.prefix_length),
        };
        let network = plan.medium.networks.get(route.network as usize);
        Some(Row {
            destination,
            next_hop: owner(route.next_hop).map_or("", |node| &node.name),
            network: network.map_or("", |network| &network.name),
            hops: route.hops,
        })
    };
    routes.iter().filter_map(row).collect()
}

/// Formats the routing tables of some nodes as CSV, as in `routes.csv`.
pub fn csv<'a>(plan: &Plan, tables: impl IntoIterator<Item = (NodeId, &'a [v1::Route])>) -> String {
    csv_of_rows(tables.into_iter().flat_map(|(node, routes)| {
        rows(plan, routes).into_iter().map(move |row| (plan.name_of(node), row))
    }))
}

/// Formats rows as CSV, each with the name of the node that has the route.
pub fn csv_of_rows<'a>(rows: impl Iterator<Item = (&'a str, Row<'a>)>) -> String {
    let mut text = String::from("node,destination,next_hop,network,hops\n");
    for (node, Row { destination, next_hop, network, hops }) in rows {
        writeln!(text, "{node},{destination},{next_hop},{network},{hops}").ok();
    }
    text
}
