//! The breadth-first search behind the routing table (RFC 3626, section 10), over symmetric links,
//! two-hop tuples and topology tuples.
//!
//! Where routes change faster than they are used, most of a table would be wasted, so it goes only as
//! far as it is asked to. It works on a numbered copy of the topology set, which fits in the cache.

use std::cmp::Reverse;
use std::net::Ipv4Addr;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::neighborhood::Neighborhood;
use super::topology::Topology;
use super::wire::WILL_NEVER;
use crate::router::{Identity, Route};

/// The numbers are given out anew when there are so many more than twice as many as the last time.
const SPARE_NUMBERS: usize = 1024;

/// A route in half the room.
#[derive(Debug, Clone, Copy)]
struct Way {
    next_hop: Ipv4Addr,
    interface: u8,
    hops: u16,
}

const UNREACHED: Way = Way { next_hop: Ipv4Addr::UNSPECIFIED, interface: 0, hops: 0 };

impl Way {
    fn route(self) -> Option<Route> {
        let Self { next_hop, interface, hops } = self;
        (hops > 0).then_some(Route { interface: interface.into(), next_hop, hops: hops.into() })
    }
}

#[derive(Debug, Default)]
pub struct Search {
    numbers: FxHashMap<Ipv4Addr, u32>,
    /// By number, as are the ways. The node's own addresses come first.
    advertised: Vec<SmallVec<[u32; 6]>>,
    /// One that has been found is never replaced.
    ways: Vec<Way>,
    own: u32,
    renumber_at: usize,
    /// The nodes to go on from, in order, and how many of them that has been done for.
    frontier: Vec<u32>,
    expanded: usize,
    /// The neighbours at the head of those.
    relays: Vec<(Reverse<(u8, bool)>, Ipv4Addr)>,
}

impl Search {
    #[inline]
    fn number(&mut self, address: Ipv4Addr) -> u32 {
        *self.numbers.entry(address).or_insert_with(|| {
            self.advertised.push(SmallVec::new());
            self.ways.push(UNREACHED);
            self.ways.len() as u32 - 1
        })
    }

    /// Brings the copy up to date.
    fn follow(&mut self, identity: &Identity, topology: &mut Topology) {
        let changed = topology.take_changed().filter(|_| self.ways.len() < self.renumber_at);
        let is_afresh = changed.is_none();
        let changed = changed.unwrap_or_else(|| {
            self.numbers.clear();
            self.advertised.clear();
            self.ways.clear();
            identity.interfaces.iter().for_each(|own| _ = self.number(own.addr()));
            self.own = self.ways.len() as u32;
            topology.originators().collect()
        });
        for originator in changed {
            let number = self.number(originator) as usize;
            self.advertised[number] =
                topology.advertised_by(originator).map(|node| self.number(node)).collect();
        }
        if is_afresh {
            self.renumber_at = 2 * self.ways.len() + SPARE_NUMBERS;
        }
    }

    /// Starts afresh, from the neighbours.
    pub fn begin(
        &mut self,
        identity: &Identity,
        neighborhood: &Neighborhood,
        topology: &mut Topology,
    ) {
        self.follow(identity, topology);
        self.ways.fill(UNREACHED);
        self.relays.clear();
        for (main, neighbor) in neighborhood.symmetric() {
            for &(interface, next_hop) in &neighbor.symmetric_links {
                let (way, number) =
                    (Way { interface: interface as u8, next_hop, hops: 1 }, self.number(next_hop));
                self.ways[number as usize] = way;
                if main != next_hop {
                    self.offer(main, way);
                }
            }
            if neighbor.willingness != WILL_NEVER {
                self.relays.push((Reverse((neighbor.willingness, neighbor.is_selector())), main));
            }
        }
        // Step 3.2: the most willing neighbours, and then MPR selectors, are preferred as next hop.
        self.relays.sort_by_key(|relay| relay.0);
        self.frontier.clear();
        self.frontier.extend(self.relays.iter().map(|(_, main)| self.numbers[main]));
        self.expanded = 0;
    }

    fn offer(&mut self, address: Ipv4Addr, way: Way) {
        let number = self.number(address) as usize;
        if self.ways[number].hops == 0 {
            self.ways[number] = way;
        }
    }

    /// Goes on until it has found `goal`, or all there is.
    pub fn reach(&mut self, goal: Option<Ipv4Addr>, neighborhood: &Neighborhood) -> Option<Route> {
        let goal = goal.map(|goal| self.number(goal) as usize);
        while goal.is_none_or(|goal| self.ways[goal].hops == 0)
            && let Some(&last) = self.frontier.get(self.expanded)
        {
            let before = self.ways[last as usize];
            let onward = Way { hops: before.hops.saturating_add(1), ..before };
            let visit = |own: u32, ways: &mut [Way], frontier: &mut Vec<u32>, next: u32| {
                if ways[next as usize].hops == 0 && next >= own {
                    ways[next as usize] = onward;
                    frontier.push(next);
                }
            };
            let neighbor = self
                .relays
                .get(self.expanded)
                .and_then(|relay| neighborhood.symmetric_neighbor(relay.1));
            for beyond in neighbor.into_iter().flat_map(|neighbor| neighbor.two_hop.keys()) {
                let next = self.number(beyond);
                visit(self.own, &mut self.ways, &mut self.frontier, next);
            }
            for &next in &self.advertised[last as usize] {
                visit(self.own, &mut self.ways, &mut self.frontier, next);
            }
            self.expanded += 1;
        }
        self.ways[goal?].route()
    }

    /// Step 4, once the search is over: each alias gets the route of its main address, unless it has one.
    pub fn add_aliases(&mut self, aliases: impl Iterator<Item = (Ipv4Addr, Ipv4Addr)>) {
        let further = Vec::from_iter(aliases.filter_map(|(alias, main)| {
            Some((alias, self.ways[*self.numbers.get(&main)? as usize]))
        }));
        further.into_iter().for_each(|(alias, way)| self.offer(alias, way));
    }

    /// What has been found.
    pub fn route(&self, address: Ipv4Addr) -> Option<Route> {
        self.ways[*self.numbers.get(&address)? as usize].route()
    }

    /// All of that, in no particular order.
    pub fn routes(&self) -> impl Iterator<Item = (Ipv4Addr, Route)> {
        self.numbers
            .iter()
            .filter_map(|(&address, &number)| Some((address, self.ways[number as usize].route()?)))
    }
}
