//! Resolves the `gateway` and `routes` of the nodes with `protocol: static` to addresses, and has
//! each gateway announce its hosts.

use std::net::Ipv4Addr;

use hoplab_node_agent::NodeSettings;
use hoplab_proto::NodeId;
use hoplab_routing::{RoutingSettings, StaticSettings};
use ipnet::Ipv4Net;

use super::names::NameTable;
use super::yaml::Locations;
use crate::error::InputError;

/// Adds the routes of every static node, and those of its gateway, to `nodes`.
pub fn assign(
    name_table: &NameTable,
    locations: &Locations,
    nodes: &mut [NodeSettings],
) -> Result<(), InputError> {
    let mut resolver = Resolver { name_table, locations, nodes };
    for (member, host) in name_table.nodes.values().zip((0..).map(NodeId)) {
        if let RoutingSettings::Static(keys) = &resolver.nodes[host.index()].routing {
            resolver.resolve(&member.routing_path(), host, &keys.clone())?;
        }
    }
    Ok(())
}

/// A host route's prefix for each address of `node`.
fn host_prefixes(node: &NodeSettings) -> Vec<Ipv4Net> {
    node.addresses().map(|address| address.addr().into()).collect()
}

/// The address of `other` on the first network of `node` that they share.
fn address_seen_from(node: &NodeSettings, other: &NodeSettings) -> Option<Ipv4Addr> {
    let shared = node
        .interfaces
        .iter()
        .find_map(|own| other.interfaces.iter().find(|radio| radio.network == own.network));
    shared.filter(|_| node.id != other.id).map(|radio| radio.address().addr())
}

/// The topology whose static routes are being resolved.
struct Resolver<'a> {
    name_table: &'a NameTable,
    locations: &'a Locations,
    nodes: &'a mut [NodeSettings],
}

impl Resolver<'_> {
    /// Resolves the keys at the dotted `path` for one node.
    fn resolve(
        &mut self,
        path: &str,
        host: NodeId,
        keys: &StaticSettings,
    ) -> Result<(), InputError> {
        for (destination, via) in &keys.routes {
            let path = format!("{path}.routes");
            let prefixes = self.prefixes(&path, destination)?;
            let via = self.node(&path, via)?;
            self.add_routes(&path, host, prefixes, via)?;
        }
        let Some(gateway) = &keys.gateway else { return Ok(()) };
        let path = format!("{path}.gateway");
        let gateway = self.node(&path, gateway)?;
        self.add_routes(&path, host, vec![Ipv4Net::default()], gateway)?;
        self.announce(&path, gateway, host)
    }

    /// The node called `name`, which is written at the dotted `path`.
    fn node(&self, path: &str, name: &str) -> Result<NodeId, InputError> {
        let nodes = &self.name_table.nodes;
        let index = nodes.get_index_of(name).ok_or_else(|| {
            self.locations.locate(path, InputError::unknown("node", name, nodes.keys()))
        })?;
        Ok(NodeId(index as u16))
    }

    /// The prefixes that a key of `routes` stands for. The key is a prefix, an address or a node.
    fn prefixes(&self, path: &str, destination: &str) -> Result<Vec<Ipv4Net>, InputError> {
        if let Ok(prefix) = destination.parse::<Ipv4Net>() {
            let problem = format!("has `{prefix}`, with host bits set: write `{}`", prefix.trunc());
            self.locations.require(prefix == prefix.trunc(), path, problem)?;
            return Ok(vec![prefix]);
        }
        if let Ok(address) = destination.parse::<Ipv4Addr>() {
            return Ok(vec![address.into()]);
        }
        Ok(host_prefixes(&self.nodes[self.node(path, destination)?.index()]))
    }

    /// Gives the node `from` routes to `prefixes` through its neighbour `via`.
    fn add_routes(
        &mut self,
        path: &str,
        from: NodeId,
        prefixes: Vec<Ipv4Net>,
        via: NodeId,
    ) -> Result<(), InputError> {
        let node = &self.nodes[from.index()];
        let via = &self.nodes[via.index()];
        let Some(next_hop) = address_seen_from(node, via) else {
            let problem =
                format!("`{}` is not another node on a network of `{}`", via.name, node.name);
            return Err(self.locations.locate(path, InputError::new(problem)));
        };
        let routes = prefixes.into_iter().map(|prefix| (prefix, next_hop));
        self.nodes[from.index()].static_routes.extend(routes);
        Ok(())
    }

    /// Gives `gateway` routes to the addresses of `host`, and has its router announce them.
    fn announce(&mut self, path: &str, gateway: NodeId, host: NodeId) -> Result<(), InputError> {
        let prefixes = host_prefixes(&self.nodes[host.index()]);
        let routing = &mut self.nodes[gateway.index()].routing;
        if hides_hosts(routing) {
            let problem = InputError::new("this gateway's protocol cannot announce a static host")
                .help("the protocol has no HNA messages: let the host run the protocol too");
            return Err(self.locations.locate(path, problem));
        }
        if let Some(announced) = routing.announced_mut() {
            announced.extend(&prefixes);
        }
        self.add_routes(path, gateway, prefixes, host)
    }
}

/// Whether this is a built-in protocol that cannot announce hosts which do not run it.
pub fn hides_hosts(routing: &RoutingSettings) -> bool {
    routing.runs_protocol() && !routing.is_external() && !routing.can_announce()
}
