//! The breadth-first search that computes the routing table (RFC 3626, section 10) from symmetric
//! links, two-hop tuples and topology tuples.
//!
//! The search stops at the destination that was asked for, and can resume later. Where routes
//! change faster than they are used, computing the whole table each time would be mostly wasted.

use std::hint::select_unpredictable;
use std::net::Ipv4Addr;

use super::graph::Graph;
use super::neighbor::LinkId;
use super::neighbor_index::NeighborIndex;
use super::neighborhood::Neighborhood;
use super::numbering::Numbering;
use crate::router::{Route, RouterContext};

/// A route packed into 32 bits. The low half is the index of its first link in
/// [`NeighborIndex::links`], and the high half is its hop count.
#[derive(Debug, Clone, Copy, PartialEq)]
struct PackedRoute(u32);

impl PackedRoute {
    const UNREACHED: Self = Self(0);
    /// Marks one of the node's own addresses, which needs no route.
    const OWN: Self = Self(1);
    const HOP: u32 = 1 << 16;

    fn via_link(link_index: usize) -> Self {
        Self(Self::HOP + link_index as u32)
    }

    /// Stores `route`, unless a route has been found already.
    fn set_if_unreached(&mut self, route: Self) {
        if *self == Self::UNREACHED {
            *self = route;
        }
    }

    fn plus_one_hop(self) -> Self {
        Self(self.0.checked_add(Self::HOP).unwrap_or(self.0))
    }

    fn unpack(self, links: &[LinkId]) -> Option<Route> {
        let hops = Some(self.0 / Self::HOP).filter(|&hops| hops > 0)?;
        let (interface, next_hop) = links[(self.0 % Self::HOP) as usize];
        Some(Route { interface, next_hop, hops })
    }
}

/// The state of a resumable search for shortest routes.
#[derive(Debug, Default)]
pub struct RouteSearch {
    neighbors: NeighborIndex,
    /// The route to each address, indexed by the address's number. A route is never replaced once
    /// found.
    routes: Vec<PackedRoute>,
    /// The search queue. Its first `reached` entries are the nodes found so far, and the rest is
    /// space for all other nodes.
    queue: Vec<u32>,
    reached: usize,
    /// How many nodes at the front of the queue have had their links followed.
    expanded: usize,
}

/// Gives the route `onward` to each of `nodes` that has no route yet, and queues that node. Returns
/// the new length of the queue.
///
/// The loop has no branch, because about half of the nodes are new and a branch would often be
/// mispredicted.
#[inline]
fn visit(
    routes: &mut [PackedRoute],
    queue: &mut [u32],
    mut reached: usize,
    nodes: &[u32],
    onward: PackedRoute,
) -> usize {
    for &node in nodes {
        let route = &mut routes[node as usize];
        let is_new = *route == PackedRoute::UNREACHED;
        *route = select_unpredictable(is_new, onward, *route);
        queue[reached] = node;
        reached += usize::from(is_new);
    }
    reached
}

impl RouteSearch {
    #[inline]
    fn grow_to_fit(&mut self, numbers: &Numbering) {
        if self.routes.len() < numbers.end() {
            self.routes.resize(numbers.end(), PackedRoute::UNREACHED);
            self.queue.resize(numbers.end() + 1, 0);
        }
    }

    /// Starts a new search from the neighbourhood, whose current revision is `revision`.
    pub fn begin(
        &mut self,
        context: &RouterContext,
        neighborhood: &Neighborhood,
        revision: u64,
        graph: &mut Graph,
    ) {
        graph.compact();
        graph.prefetch();
        self.neighbors.refresh(neighborhood, revision, &mut graph.numbers);
        self.routes.clear();
        self.grow_to_fit(&graph.numbers);
        for (link_index, &[next_hop, main]) in self.neighbors.link_numbers.iter().enumerate() {
            self.routes[next_hop as usize] = PackedRoute::via_link(link_index);
            self.routes[main as usize].set_if_unreached(PackedRoute::via_link(link_index));
        }
        for own in &context.interfaces {
            self.set_if_unreached(own.addr(), PackedRoute::OWN, &mut graph.numbers);
        }
        let relays = &self.neighbors.relays;
        self.queue[..relays.len()].copy_from_slice(relays);
        self.reached = relays.len();
        self.expanded = 0;
        for &[relay, node] in &self.neighbors.ranked_links {
            let onward = self.routes[relay as usize].plus_one_hop();
            self.reached = visit(&mut self.routes, &mut self.queue, self.reached, &[node], onward);
        }
    }

    fn set_if_unreached(&mut self, address: Ipv4Addr, route: PackedRoute, numbers: &mut Numbering) {
        let number = numbers.number(address);
        self.grow_to_fit(numbers);
        self.routes[number as usize].set_if_unreached(route);
    }

    /// Continues the search until it finds `goal`, or until it has found every reachable node.
    /// Returns the route to `goal`.
    pub fn run_until(
        &mut self,
        goal: Option<Ipv4Addr>,
        neighborhood: &Neighborhood,
        graph: &mut Graph,
    ) -> Option<Route> {
        let goal = goal.map(|goal| graph.numbers.number(goal) as usize);
        self.grow_to_fit(&graph.numbers);
        while goal.is_none_or(|goal| self.routes[goal] == PackedRoute::UNREACHED)
            && self.expanded < self.reached
        {
            let last = self.queue[self.expanded];
            let onward = self.routes[last as usize].plus_one_hop();
            if self.expanded < self.neighbors.relays.len() {
                self.neighbors.index_two_hop(self.expanded, neighborhood, &mut graph.numbers);
                self.grow_to_fit(&graph.numbers);
                let nodes = self.neighbors.two_hop_via(self.expanded);
                self.reached =
                    visit(&mut self.routes, &mut self.queue, self.reached, nodes, onward);
            }
            let nodes = graph.links(last);
            self.reached = visit(&mut self.routes, &mut self.queue, self.reached, nodes, onward);
            self.expanded += 1;
        }
        self.routes[goal?].unpack(&self.neighbors.links)
    }

    /// Gives each alias that has no route the route of its main address (RFC 3626, section 10, step
    /// 4). Call it once the search is complete.
    pub fn add_aliases(
        &mut self,
        aliases: impl Iterator<Item = (Ipv4Addr, Ipv4Addr)>,
        numbers: &mut Numbering,
    ) {
        let alias_routes = Vec::from_iter(
            aliases.filter_map(|(alias, main)| Some((alias, self.packed_route(main, numbers)?))),
        );
        for (alias, route) in alias_routes {
            self.set_if_unreached(alias, route, numbers);
        }
    }

    fn packed_route(&self, address: Ipv4Addr, numbers: &Numbering) -> Option<PackedRoute> {
        self.routes.get(numbers.get(address)? as usize).copied()
    }

    /// Returns the route to `address`, if the search has found one so far.
    pub fn route(&self, address: Ipv4Addr, numbers: &Numbering) -> Option<Route> {
        self.packed_route(address, numbers)?.unpack(&self.neighbors.links)
    }

    /// Iterates over the routes found so far, in no particular order.
    pub fn routes(&self, numbers: &Numbering) -> impl Iterator<Item = (Ipv4Addr, Route)> {
        self.routes.iter().zip(0..).filter_map(|(route, number)| {
            route.unpack(&self.neighbors.links).map(|route| (numbers.address(number), route))
        })
    }
}
