//! Decides from the nodes' own routing tables whether the network is *routed*: whether every two
//! nodes that are switched on, and that the radios connect, have a working route. Under an
//! on-demand router, only the link layers must be ready.
//!
//! Each node is asked once for its tables, and the paths are followed here. While a pair is known
//! to lack a route, only the nodes on that pair's path are asked.

use std::collections::{BTreeMap, BTreeSet};

use hoplab_proto::contract::v1;
use hoplab_proto::{NetworkId, NodeId};

use super::state::NetworkView;

/// One node's routing tables.
struct Tables {
    /// The layer-3 routes to single addresses, sorted by destination.
    hosts: Vec<v1::Route>,
    prefixes: Vec<v1::Route>,
    /// The next hop to each address in the node's layer-2 meshes.
    mesh: BTreeMap<u32, u32>,
}

impl Tables {
    fn route(&self, address: u32) -> Option<v1::Route> {
        let host = self.hosts.get(self.hosts.partition_point(|route| route.destination < address));
        v1::Route::look_up(host.into_iter().chain(&self.prefixes), address)
    }
}

/// What a [`RoutedCheck`] has found, or needs.
pub enum Step {
    Routed,
    /// The first of these nodes has no working route to the second.
    Unrouted([NodeId; 2]),
    /// The check needs the tables of these nodes.
    Needs(Vec<NodeId>),
}

/// A check that can be repeated until it succeeds. Each repetition uses fresh tables.
#[derive(Default)]
pub struct RoutedCheck {
    /// The only two nodes that must have routes to each other, if it is not the whole network.
    only: Option<[NodeId; 2]>,
    /// The pair that failed last time.
    suspect: Option<[NodeId; 2]>,
    tables: BTreeMap<NodeId, Tables>,
}

impl RoutedCheck {
    pub fn new(only: Option<[NodeId; 2]>) -> Self {
        Self { only, ..Self::default() }
    }

    /// Supplies tables that [`Step::Needs`] has asked for.
    pub fn supply(&mut self, node: NodeId, insight: v1::Insight) {
        let (mut hosts, prefixes): (Vec<_>, _) =
            insight.routes.into_iter().partition(|route| route.prefix_length == 32);
        hosts.sort_by_key(|route| route.destination);
        let mesh =
            insight.link_routes.iter().map(|route| (route.destination, route.next_hop)).collect();
        self.tables.insert(node, Tables { hosts, prefixes, mesh });
    }

    pub fn step(&mut self, view: &mut NetworkView) -> Step {
        let mut paths =
            Paths { view, tables: &self.tables, hops: BTreeMap::new(), islands: BTreeMap::new() };
        let outcome = paths.find_unrouted(self.only, self.suspect);
        match outcome {
            Err(nodes) => Step::Needs(nodes),
            Ok(unrouted) => {
                self.suspect = unrouted;
                self.tables = BTreeMap::new();
                unrouted.map_or(Step::Routed, Step::Unrouted)
            }
        }
    }
}

/// A result, or else the nodes whose tables are needed for it.
type Answer<T> = Result<T, Vec<NodeId>>;

/// Follows paths through the tables at one moment.
struct Paths<'p, 'a> {
    view: &'p mut NetworkView<'a>,
    tables: &'p BTreeMap<NodeId, Tables>,
    /// Whether each node receives a node's frames on a network, as far as that has been computed.
    hops: BTreeMap<(NetworkId, NodeId), Vec<Option<bool>>>,
    /// The lowest node that each node is connected to, through one network or with `None` through
    /// all.
    islands: BTreeMap<Option<NetworkId>, Vec<Option<NodeId>>>,
}

impl Paths<'_, '_> {
    fn find_unrouted(
        &mut self,
        only: Option<[NodeId; 2]>,
        suspect: Option<[NodeId; 2]>,
    ) -> Answer<Option<[NodeId; 2]>> {
        let plan = self.view.plan;
        let fresh = || vec![false; plan.nodes.len()];
        if let Some([a, b]) = only {
            for [from, to] in [[a, b], [b, a]] {
                let is_connected = !self.is_on_demand(from) || self.are_connected(None, from, to);
                if !(is_connected
                    && self.view.channel.is_on(from)
                    && self.reaches(from, to, &mut fresh())?)
                {
                    return Ok(Some([from, to]));
                }
            }
            if !(self.is_on_demand(a) || self.is_on_demand(b)) {
                return Ok(None);
            }
        }
        if let Some([from, to]) = suspect
            && !self.reaches(from, to, &mut fresh())?
            && self.are_connected(None, from, to)
        {
            return Ok(suspect);
        }
        let on = Vec::from_iter(
            plan.nodes.iter().map(|node| node.id).filter(|&node| self.view.channel.is_on(node)),
        );
        let missing =
            Vec::from_iter(on.iter().copied().filter(|node| !self.tables.contains_key(node)));
        if !missing.is_empty() {
            return Err(missing);
        }
        for &to in &on {
            let mut is_known_to_reach = fresh();
            for &from in &on {
                if !self.reaches(from, to, &mut is_known_to_reach)?
                    && self.are_connected(None, from, to)
                {
                    return Ok(Some([from, to]));
                }
            }
        }
        self.find_unannounced_plug(&on)
    }

    /// Finds a node that runs OLSR and has yet to learn of a plugged wire's subnet, and a node that
    /// announces it.
    fn find_unannounced_plug(&mut self, on: &[NodeId]) -> Answer<Option<[NodeId; 2]>> {
        let plan = self.view.plan;
        for network in plan.plugs.iter().map(|plug| plug.network.index()) {
            let members = &plan.medium.networks[network].members;
            let subnet = plan.networks[network].subnet;
            let announces =
                |node: &&NodeId| plan.nodes[node.index()].routing.announced().contains(&subnet);
            for &gateway in members.iter().filter(announces) {
                for &from in on.iter().filter(|node| !members.contains(node)) {
                    let learns = plan.nodes[from.index()].routing.can_announce();
                    let has_route = self.tables_of(from)?.route(subnet.network().into()).is_some();
                    if learns && !has_route && self.are_connected(None, from, gateway) {
                        return Ok(Some([from, gateway]));
                    }
                }
            }
        }
        Ok(None)
    }

    fn is_on_demand(&self, node: NodeId) -> bool {
        self.view.plan.nodes[node.index()].routing.is_on_demand()
    }

    fn are_connected(&mut self, network: Option<NetworkId>, a: NodeId, b: NodeId) -> bool {
        let islands =
            self.islands.entry(network).or_insert_with(|| vec![None; self.view.plan.nodes.len()]);
        if islands[a.index()].is_none() {
            let island = self
                .view
                .connected_nodes_on(a, |radio| network.is_none_or(|only| only == radio.network));
            for node in island.iter() {
                islands[node.index()] = island.first().copied();
            }
        }
        islands[a.index()] == islands[b.index()]
    }

    fn tables_of(&self, node: NodeId) -> Answer<&Tables> {
        self.tables.get(&node).ok_or_else(|| vec![node])
    }

    /// Whether a packet from `from` reaches `to`. `is_known_to_reach` remembers the nodes from
    /// which one does.
    fn reaches(
        &mut self,
        from: NodeId,
        to: NodeId,
        is_known_to_reach: &mut [bool],
    ) -> Answer<bool> {
        let plan = self.view.plan;
        let mut at = from;
        let mut path = BTreeSet::new();
        while at != to && !is_known_to_reach[at.index()] {
            if self.is_on_demand(at) {
                return self.are_link_layers_ready(at, to);
            }
            let Some((network, next)) = self.next_hop(at, to)? else { return Ok(false) };
            let is_valid = network.index() < plan.networks.len() && path.insert(at);
            if !(is_valid && self.carries(network, at, next)?) {
                return Ok(false);
            }
            at = next;
        }
        for node in path.iter() {
            is_known_to_reach[node.index()] = true;
        }
        Ok(true)
    }

    fn next_hop(&self, at: NodeId, to: NodeId) -> Answer<Option<(NetworkId, NodeId)>> {
        let plan = self.view.plan;
        let route = self.tables_of(at)?.route(plan.main_address(to).into());
        let routed = route.and_then(|route| {
            Some((NetworkId(route.network as u16), plan.owner(route.next_hop.into())?))
        });
        // Without a protocol, a node also reaches a main address through its owner's other radios.
        let node = &plan.nodes[at.index()];
        let mut shared = node.interfaces.iter().filter(|own| {
            !node.routing.runs_protocol()
                && plan.nodes[to.index()]
                    .interfaces
                    .iter()
                    .any(|other| other.network == own.network)
        });
        Ok(routed.or_else(|| Some((shared.next()?.network, to))))
    }

    /// Whether every mesh that could carry a packet from `from` to `to` does.
    fn are_link_layers_ready(&mut self, from: NodeId, to: NodeId) -> Answer<bool> {
        let nodes = &self.view.plan.nodes;
        for radio in nodes[from.index()].interfaces.iter().filter(|radio| radio.link.is_mesh()) {
            let is_shared =
                nodes[to.index()].interfaces.iter().any(|other| other.network == radio.network);
            if is_shared
                && !self.carries(radio.network, from, to)?
                && self.are_connected(Some(radio.network), from, to)
            {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Whether the link layer of `network` carries a packet from `from` to `to`.
    fn carries(&mut self, network: NetworkId, from: NodeId, to: NodeId) -> Answer<bool> {
        let plan = self.view.plan;
        let members = &plan.medium.networks[network.index()].members;
        let settings = &plan.networks[network.index()];
        let Ok(station) = members.binary_search(&to) else { return Ok(false) };
        if !settings.link.is_mesh() {
            return Ok(self.is_received(network, from, to));
        }
        let mut at = from;
        // A path that is longer than the network has members is a loop.
        for _ in members {
            let next_hop = self.tables_of(at)?.mesh.get(&settings.addresses[station].into());
            match next_hop.and_then(|&address| plan.owner(address.into())) {
                Some(next) if !self.is_received(network, at, next) => break,
                Some(next) if next == to => return Ok(true),
                Some(next) => at = next,
                None => break,
            }
        }
        Ok(false)
    }

    /// Whether a frame from `from` reaches `to`, through relays if the MAC is SCB.
    fn is_received(&mut self, network: NetworkId, from: NodeId, to: NodeId) -> bool {
        let plan = self.view.plan;
        let view = &mut *self.view;
        let known = self.hops.entry((network, from)).or_insert_with(|| {
            let is_scb = plan.medium.networks[network.index()].mac.relays_cooperatively();
            let mut known = vec![is_scb.then_some(false); plan.nodes.len()];
            if is_scb {
                for (node, _) in view.receivers(network, from).iter() {
                    known[node.index()] = Some(true);
                }
            }
            known
        });
        *known[to.index()].get_or_insert_with(|| view.link(network, from, to).obstacle.is_none())
    }
}
