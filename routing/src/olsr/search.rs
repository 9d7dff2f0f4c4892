//! The breadth-first search behind the routing table (RFC 3626, section 10), over symmetric links,
//! two-hop tuples and topology tuples.
//!
//! Where routes change faster than they are used, most of a table would be wasted, so it goes only as
//! far as it is asked to.

use std::hint::select_unpredictable;
use std::net::Ipv4Addr;

use super::doorstep::Doorstep;
use super::graph::Graph;
use super::neighbor::LinkId;
use super::neighborhood::Neighborhood;
use super::numbering::Numbering;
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

    /// Takes `way` unless it is one already.
    fn offer(&mut self, way: Self) {
        if *self == Self::UNREACHED {
            *self = way;
        }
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
    doorstep: Doorstep,
    /// By number. One that has been found is never replaced.
    ways: Vec<Way>,
    /// The first `reached` are the nodes to go on from, in order, and the rest is room for all others.
    frontier: Vec<u32>,
    reached: usize,
    /// How many of them that has been done for.
    expanded: usize,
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
    fn make_room(&mut self, numbers: &Numbering) {
        if self.ways.len() < numbers.end() {
            self.ways.resize(numbers.end(), Way::UNREACHED);
            self.frontier.resize(numbers.end() + 1, 0);
        }
    }

    /// Starts afresh, from the neighbours as they are at `revision`.
    pub fn begin(
        &mut self,
        identity: &Identity,
        neighborhood: &Neighborhood,
        revision: u64,
        graph: &mut Graph,
    ) {
        graph.tidy();
        graph.prefetch();
        self.doorstep.follow(neighborhood, revision, &mut graph.numbers);
        self.ways.clear();
        self.make_room(&graph.numbers);
        for (exit, &[next_hop, main]) in self.doorstep.ends.iter().enumerate() {
            self.ways[next_hop as usize] = Way::by(exit);
            self.ways[main as usize].offer(Way::by(exit));
        }
        for own in &identity.interfaces {
            self.offer(own.addr(), Way::OWN, &mut graph.numbers);
        }
        let relays = &self.doorstep.relays;
        self.frontier[..relays.len()].copy_from_slice(relays);
        (self.reached, self.expanded) = (relays.len(), 0);
    }

    fn offer(&mut self, address: Ipv4Addr, way: Way, numbers: &mut Numbering) {
        let number = numbers.number(address);
        self.make_room(numbers);
        self.ways[number as usize].offer(way);
    }

    /// Goes on until it has found `goal`, or all there is.
    pub fn reach(
        &mut self,
        goal: Option<Ipv4Addr>,
        neighborhood: &Neighborhood,
        graph: &mut Graph,
    ) -> Option<Route> {
        let goal = goal.map(|goal| graph.numbers.number(goal) as usize);
        self.make_room(&graph.numbers);
        while goal.is_none_or(|goal| self.ways[goal] == Way::UNREACHED)
            && self.expanded < self.reached
        {
            let last = self.frontier[self.expanded];
            let onward = self.ways[last as usize].onward();
            if self.expanded < self.doorstep.relays.len() {
                self.doorstep.look_beyond(self.expanded, neighborhood, &mut graph.numbers);
                self.make_room(&graph.numbers);
                let nodes = self.doorstep.beyond(self.expanded);
                self.reached =
                    visit(&mut self.ways, &mut self.frontier, self.reached, nodes, onward);
            }
            let nodes = graph.links(last);
            self.reached = visit(&mut self.ways, &mut self.frontier, self.reached, nodes, onward);
            self.expanded += 1;
        }
        self.ways[goal?].route(&self.doorstep.exits)
    }

    /// Step 4, once the search is over: each alias gets the route of its main address, unless it has one.
    pub fn add_aliases(
        &mut self,
        aliases: impl Iterator<Item = (Ipv4Addr, Ipv4Addr)>,
        numbers: &mut Numbering,
    ) {
        let further = Vec::from_iter(
            aliases.filter_map(|(alias, main)| Some((alias, self.way(main, numbers)?))),
        );
        further.into_iter().for_each(|(alias, way)| self.offer(alias, way, numbers));
    }

    fn way(&self, address: Ipv4Addr, numbers: &Numbering) -> Option<Way> {
        self.ways.get(numbers.get(address)? as usize).copied()
    }

    /// What has been found.
    pub fn route(&self, address: Ipv4Addr, numbers: &Numbering) -> Option<Route> {
        self.way(address, numbers)?.route(&self.doorstep.exits)
    }

    /// All of that, in no particular order.
    pub fn routes(&self, numbers: &Numbering) -> impl Iterator<Item = (Ipv4Addr, Route)> {
        self.ways.iter().zip(0..).filter_map(|(way, number)| {
            way.route(&self.doorstep.exits).map(|route| (numbers.address(number), route))
        })
    }
}
