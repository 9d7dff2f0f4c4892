//! Routing tables as CSV, with nodes by name.

use std::collections::HashMap;
use std::net::Ipv4Addr;

use hoplab_proto::{NodeId, v1};

use crate::topology::Plan;

/// A row for each destination node and each prefix. Routes to a node's further addresses are left out.
pub fn csv<'a>(plan: &Plan, tables: impl IntoIterator<Item = (NodeId, &'a [v1::Route])>) -> String {
    let mut owners = HashMap::new();
    for node in &plan.nodes {
        for (number, radio) in node.interfaces.iter().enumerate() {
            owners.insert(u32::from(radio.address().addr()), (node.name.as_str(), number == 0));
        }
    }
    let mut text = String::from("node,destination,next_hop,network,hops\n");
    for (node, routes) in tables {
        for route in routes {
            let destination = match owners
                .get(&route.destination)
                .filter(|_| route.prefix_length == 32)
            {
                Some((name, true)) => (*name).to_owned(),
                Some((_, false)) => continue,
                None => format!("{}/{}", Ipv4Addr::from(route.destination), route.prefix_length),
            };
            let next_hop = owners.get(&route.next_hop).map_or("", |owner| owner.0);
            let network = plan
                .medium
                .networks
                .get(route.network as usize)
                .map_or("", |network| &network.name);
            text += &format!(
                "{},{destination},{next_hop},{network},{}\n",
                plan.nodes[node.index()].name,
                route.hops
            );
        }
    }
    text
}
