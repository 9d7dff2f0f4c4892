//! `protocol: static`: reads a node's `gateway` and `routes`, and has each gateway announce its hosts.
//!
//! The libraries have no such protocol. A static node runs `protocol: none` with configured routes.

use std::net::Ipv4Addr;

use hoplab_node_agent::{NodeConfig, NodeOptions};
use hoplab_proto::NodeId;
use hoplab_routing::RoutingConfig;
use indexmap::IndexMap;
use ipnet::Ipv4Net;
use schemars::JsonSchema;
use serde::Deserialize;

use super::names::NameTable;
use super::plan::{NetworkPlan, address_in};
use super::spec::Spec;
use super::yaml::Node;
use crate::error::InputError;

/// No routing protocol, but fixed routes: for a host behind a radio, such as a laptop.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct StaticKeys {
    /// The keys stand beside `protocol`, whose value is already known.
    #[serde(rename = "protocol")]
    #[schemars(skip)]
    _protocol: String,
    /// The node that gets the packets for which this node has no other route. It must share a network
    /// with this node, and announces this node to the rest of the network.
    gateway: Option<String>,
    /// The next node for each prefix or node, such as `{ 10.9.0.0/16: hq, van: truck }`.
    #[serde(default)]
    routes: IndexMap<String, String>,
}

fn is_static(routing: &Node) -> bool {
    routing.get("protocol").unwrap_or(routing).text() == Some("static")
}

/// A copy of `document` that has `protocol: none` in place of every static routing, to deserialise.
pub fn without_static(document: &Node) -> Node {
    let mut copy = document.clone();
    let replace = |owner: &mut Node| {
        if let Some(routing) = owner.get_mut("routing").filter(|routing| is_static(routing)) {
            *routing = Node::scalar("none");
        }
    };
    copy.get_mut("nodes").into_iter().flat_map(Node::values_mut).for_each(replace);
    replace(&mut copy);
    copy
}

fn addresses(networks: &[NetworkPlan], node: &NodeConfig) -> impl Iterator<Item = Ipv4Addr> {
    node.interfaces.iter().map(|radio| address_in(networks, radio))
}

/// The address of `other` on the first network of `node` that they share.
fn address_seen_from(
    networks: &[NetworkPlan],
    node: &NodeConfig,
    other: &NodeConfig,
) -> Option<Ipv4Addr> {
    let shared = node
        .interfaces
        .iter()
        .find_map(|own| other.interfaces.iter().find(|radio| radio.network == own.network));
    shared.filter(|_| node.id != other.id).map(|radio| address_in(networks, radio))
}

/// The prefixes that a node announces, if its protocol has HNA messages.
pub fn hna_of(routing: &mut RoutingConfig) -> Option<&mut Vec<Ipv4Net>> {
    match routing {
        RoutingConfig::Olsr(olsr)
        | RoutingConfig::OlsrXl1(olsr)
        | RoutingConfig::OlsrXl2(olsr)
        | RoutingConfig::FastOlsr(olsr)
        | RoutingConfig::StableOlsr(olsr) => Some(&mut olsr.hna),
        _ => None,
    }
}

/// Whether this is a built-in protocol that cannot announce hosts which do not run it.
pub fn lacks_hna(routing: &RoutingConfig) -> bool {
    matches!(routing, RoutingConfig::Holsr(_) | RoutingConfig::Aodv(_) | RoutingConfig::DualPath(_))
}

/// The topology whose static routes are being resolved.
struct Resolver<'a> {
    name_table: &'a NameTable,
    document: &'a Node,
    networks: &'a [NetworkPlan],
    nodes: &'a mut [NodeConfig],
    options: &'a mut [NodeOptions],
}

impl Resolver<'_> {
    /// The node called `name`, which is written at the dotted `path`.
    fn node(&self, path: &str, name: &str) -> Result<NodeId, InputError> {
        let index = self.name_table.nodes.get_index_of(name).ok_or_else(|| {
            self.document
                .locate(path, InputError::unknown("node", name, self.name_table.nodes.keys()))
        })?;
        Ok(NodeId(index as u16))
    }

    /// Adds routes from `host` to `prefixes` through the node `via`, and returns that node.
    fn add(
        &mut self,
        path: &str,
        host: NodeId,
        prefixes: Vec<Ipv4Net>,
        via: &str,
    ) -> Result<NodeId, InputError> {
        let (host, next) = (&self.nodes[host.index()], self.node(path, via)?);
        let next_hop = address_seen_from(self.networks, host, &self.nodes[next.index()])
            .ok_or_else(|| {
                let problem =
                    format!("`{via}` is not another node on a network of `{}`", host.name);
                self.document.locate(path, InputError::new(problem))
            })?;
        let routes = &mut self.options[host.id.index()].routing.static_routes;
        routes.extend(prefixes.into_iter().map(|prefix| (prefix, next_hop)));
        Ok(next)
    }

    /// Gives `gateway` routes to the addresses of `host`, and has it announce them if it runs OLSR.
    fn announce(&mut self, path: &str, gateway: NodeId, host: NodeId) -> Result<(), InputError> {
        let (name, prefixes) = (
            self.nodes[host.index()].name.clone(),
            Vec::from_iter(addresses(self.networks, &self.nodes[host.index()]).map(Ipv4Net::from)),
        );
        let routing = &mut self.nodes[gateway.index()].routing;
        if lacks_hna(routing) {
            let problem = InputError::new("this gateway's protocol cannot announce a static host")
                .help("`holsr`, `aodv` and `dual-path` have no HNA messages: let the host run the protocol too");
            return Err(self.document.locate(path, problem));
        }
        hna_of(routing).into_iter().for_each(|hna| hna.extend(&prefixes));
        self.add(path, gateway, prefixes, &name).map(drop)
    }

    /// Resolves the keys at the dotted `path` for one node.
    fn resolve(&mut self, path: &str, host: NodeId, keys: &StaticKeys) -> Result<(), InputError> {
        for (destination, via) in &keys.routes {
            let path = format!("{path}.routes");
            let prefix = destination
                .parse::<Ipv4Net>()
                .or(destination.parse::<Ipv4Addr>().map(Ipv4Net::from));
            let prefixes = match prefix {
                Ok(prefix) => {
                    let problem =
                        format!("has `{prefix}`, with host bits set: write `{}`", prefix.trunc());
                    self.document
                        .require(prefix == prefix.trunc(), &path, problem)
                        .map(|()| vec![prefix])?
                }
                Err(_) => {
                    addresses(self.networks, &self.nodes[self.node(&path, destination)?.index()])
                        .map(Ipv4Net::from)
                        .collect()
                }
            };
            self.add(&path, host, prefixes, via)?;
        }
        let Some(gateway) = &keys.gateway else { return Ok(()) };
        let path = format!("{path}.gateway");
        let gateway = self.add(&path, host, vec![Ipv4Net::default()], gateway)?;
        self.announce(&path, gateway, host)
    }
}

/// Adds the routes of every static node, and those of its gateway, to `nodes` and `options`.
pub fn assign(
    spec: &Spec,
    name_table: &NameTable,
    document: &Node,
    networks: &[NetworkPlan],
    nodes: &mut [NodeConfig],
    options: &mut [NodeOptions],
) -> Result<(), InputError> {
    let mut resolver = Resolver { name_table, document, networks, nodes, options };
    for (member, host) in name_table.nodes.values().zip((0..).map(NodeId)) {
        let (group, group_spec) =
            spec.nodes.get_index(member.group).expect("members come from groups");
        let path = if group_spec.routing.is_some() {
            format!("nodes.{group}.routing")
        } else {
            "routing".into()
        };
        // The bare name `static` has no routes.
        let routing = document.get_path(&path);
        if let Some(routing) =
            routing.filter(|routing| is_static(routing) && routing.text().is_none())
        {
            resolver.resolve(&path, host, &routing.typed()?)?;
        }
    }
    Ok(())
}
