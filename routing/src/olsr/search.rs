//! The breadth-first search behind the routing table (RFC 3626, section 10), over symmetric links,
//! two-hop tuples and topology tuples.
//!
//! Where routes change faster than they are used, most of a table would be wasted, so it goes only as
//! far as it is asked to.

use std::cmp::Reverse;
use std::hint::select_unpredictable;
use std::net::Ipv4Addr;

use super::graph::Graph;
use super::neighbor::LinkId;
use super::neighborhood::Neighborhood;
use super::topology::Topology;
use super::wire::WILL_NEVER;
use crate::router::{Identity, Route};

/// A route in one word: the place of its first link among the exits, and above that its hops.
#[derive(Debug, Clone, Copy, PartialEq)]
struct Way(u32);

impl Way {
    const UNREACHED: Self = Self(0);
    /// To one of the node's own addresses.
    const OWN: Self = Self(1);
    const HOP: u32 = 1 << 16;

    fn by(exit: usize) -> Self {
        Self(Self::HOP + exit as u32)
    }

    fn onward(self) -> Self {
        Self(self.0.checked_add(Self::HOP).unwrap_or(self.0))
    }

    fn route(self, exits: &[LinkId]) -> Option<Route> {
        let hops = Some(self.0 / Self::HOP).filter(|&hops| hops > 0)?;
        let (interface, next_hop) = exits[(self.0 % Self::HOP) as usize];
        Some(Route { interface, next_hop, hops })
    }
}

#[derive(Debug, Default)]
pub struct Search {
    graph: Graph,
    /// The symmetric links.
    exits: Vec<LinkId>,
    /// By number. One that has been found is never replaced.
    ways: Vec<Way>,
    /// The first `reached` are the nodes to go on from, in order, and the rest is room for all others.
    frontier: Vec<u32>,
    reached: usize,
    /// How many of them that has been done for.
    expanded: usize,
    /// The neighbours at their head.
    relays: Vec<(Reverse<(u8, bool)>, Ipv4Addr)>,
}

/// Goes on to those of `nodes` that have no way yet, and gives the new length of the frontier. Half
/// of them have none, and a branch on that would be mispredicted as often.
#[inline]
fn visit(
    ways: &mut [Way],
    frontier: &mut [u32],
    mut reached: usize,
    nodes: &[u32],
    onward: Way,
) -> usize {
    for &node in nodes {
        let way = &mut ways[node as usize];
        let is_new = *way == Way::UNREACHED;
        *way = select_unpredictable(is_new, onward, *way);
        frontier[reached] = node;
        reached += usize::from(is_new);
    }
    reached
}

impl Search {
    #[inline]
    fn number(&mut self, address: Ipv4Addr) -> usize {
        let number = self.graph.number(address) as usize;
        if number >= self.ways.len() {
            self.make_room();
        }
        number
    }

    fn make_room(&mut self) {
        self.ways.resize(self.graph.numbers().end(), Way::UNREACHED);
        self.frontier.resize(self.ways.len() + 1, 0);
    }

    /// Starts afresh, from the neighbours.
    pub fn begin(
        &mut self,
        identity: &Identity,
        neighborhood: &Neighborhood,
        topology: &mut Topology,
    ) {
        self.graph.follow(topology);
        self.ways.clear();
        self.make_room();
        self.exits.clear();
        self.relays.clear();
        for (main, neighbor) in neighborhood.symmetric() {
            for &(interface, next_hop) in &neighbor.symmetric_links {
                let (way, number) = (Way::by(self.exits.len()), self.number(next_hop));
                self.exits.push((interface, next_hop));
                self.ways[number] = way;
                if main != next_hop {
                    self.offer(main, way);
                }
            }
            if neighbor.willingness != WILL_NEVER {
                self.relays.push((Reverse((neighbor.willingness, neighbor.is_selector())), main));
            }
        }
        identity.interfaces.iter().for_each(|own| self.offer(own.addr(), Way::OWN));
        // Step 3.2: the most willing neighbours, and then MPR selectors, are preferred as next hop.
        self.relays.sort_by_key(|relay| relay.0);
        for (place, (_, main)) in self.frontier.iter_mut().zip(&self.relays) {
            *place = self.graph.number(*main);
        }
        (self.reached, self.expanded) = (self.relays.len(), 0);
    }

    fn offer(&mut self, address: Ipv4Addr, way: Way) {
        let number = self.number(address);
        if self.ways[number] == Way::UNREACHED {
            self.ways[number] = way;
        }
    }

    /// Goes on until it has found `goal`, or all there is.
    pub fn reach(&mut self, goal: Option<Ipv4Addr>, neighborhood: &Neighborhood) -> Option<Route> {
        let goal = goal.map(|goal| self.number(goal));
        while goal.is_none_or(|goal| self.ways[goal] == Way::UNREACHED)
            && self.expanded < self.reached
        {
            let last = self.frontier[self.expanded];
            let onward = self.ways[last as usize].onward();
            if let Some(&(_, main)) = self.relays.get(self.expanded)
                && let Some(neighbor) = neighborhood.symmetric_neighbor(main)
            {
                for beyond in neighbor.two_hop.keys() {
                    let nodes = [self.number(beyond) as u32];
                    self.reached =
                        visit(&mut self.ways, &mut self.frontier, self.reached, &nodes, onward);
                }
            }
            let nodes = self.graph.advertised_by(last);
            self.reached = visit(&mut self.ways, &mut self.frontier, self.reached, nodes, onward);
            self.expanded += 1;
        }
        self.ways[goal?].route(&self.exits)
    }

    /// Step 4, once the search is over: each alias gets the route of its main address, unless it has one.
    pub fn add_aliases(&mut self, aliases: impl Iterator<Item = (Ipv4Addr, Ipv4Addr)>) {
        let further =
            Vec::from_iter(aliases.filter_map(|(alias, main)| Some((alias, self.way(main)?))));
        further.into_iter().for_each(|(alias, way)| self.offer(alias, way));
    }

    fn way(&self, address: Ipv4Addr) -> Option<Way> {
        Some(self.ways[self.graph.numbers().get(address)? as usize])
    }

    /// What has been found.
    pub fn route(&self, address: Ipv4Addr) -> Option<Route> {
        self.way(address)?.route(&self.exits)
    }

    /// All of that, in no particular order.
    pub fn routes(&self) -> impl Iterator<Item = (Ipv4Addr, Route)> {
        (self.graph.numbers().iter()).filter_map(|(address, number)| {
            Some((address, self.ways[number as usize].route(&self.exits)?))
        })
    }
}
