//! The breadth-first search behind the routing table (RFC 3626, section 10), over symmetric links,
//! two-hop tuples and topology tuples. Where routes change faster than they are used, most of a
//! table would be wasted, so it goes only as far as it is asked to.

use std::cmp::Reverse;
use std::collections::hash_map::Entry;
use std::net::Ipv4Addr;

use rustc_hash::FxHashMap;

use super::neighborhood::Neighborhood;
use super::topology::Topology;
use super::wire::WILL_NEVER;
use crate::router::{Identity, Route};

/// A route in half the room.
#[derive(Debug, Clone, Copy)]
pub struct Way {
    next_hop: Ipv4Addr,
    interface: u8,
    hops: u16,
}

impl From<Way> for Route {
    fn from(Way { next_hop, interface, hops }: Way) -> Self {
        Self { interface: interface.into(), next_hop, hops: hops.into() }
    }
}

#[derive(Debug, Default)]
pub struct Search {
    /// A route that has been found is never replaced.
    pub found: FxHashMap<Ipv4Addr, Way>,
    /// The nodes to go on from, in order, and how many of them that has been done for.
    frontier: Vec<(Ipv4Addr, Way)>,
    expanded: usize,
}

impl Search {
    /// Starts afresh, from the neighbours.
    pub fn begin(&mut self, neighborhood: &Neighborhood) {
        self.found.clear();
        let mut relays = Vec::with_capacity(32);
        for (main, neighbor) in neighborhood.symmetric() {
            for &(interface, next_hop) in &neighbor.symmetric_links {
                let way = Way { interface: interface as u8, next_hop, hops: 1 };
                self.found.insert(next_hop, way);
                self.found.entry(main).or_insert(way);
            }
            if neighbor.willingness != WILL_NEVER {
                relays.push((
                    Reverse((neighbor.willingness, neighbor.is_selector())),
                    main.to_bits(),
                ));
            }
        }
        // Step 3.2: the most willing neighbours, and then MPR selectors, are preferred as next hop.
        relays.sort_unstable();
        self.frontier.clear();
        self.frontier
            .extend(relays.into_iter().map(|(_, main)| (main.into(), self.found[&main.into()])));
        self.expanded = 0;
    }

    /// Goes on until it has found `goal`, or all there is.
    pub fn reach(
        &mut self,
        goal: Option<Ipv4Addr>,
        identity: &Identity,
        neighborhood: &Neighborhood,
        topology: &Topology,
    ) -> Option<Way> {
        let mut way = goal.and_then(|goal| self.found.get(&goal).copied());
        while way.is_none()
            && let Some(&(last, before)) = self.frontier.get(self.expanded)
        {
            self.expanded += 1;
            let onward = Way { hops: before.hops.saturating_add(1), ..before };
            let mut visit = |next: Ipv4Addr| {
                if let Entry::Vacant(entry) = self.found.entry(next)
                    && !identity.owns(next)
                {
                    entry.insert(onward);
                    self.frontier.push((next, onward));
                    way = way.or((goal == Some(next)).then_some(onward));
                }
            };
            if before.hops == 1
                && let Some(neighbor) = neighborhood.symmetric_neighbor(last)
            {
                neighbor.two_hop.keys().for_each(&mut visit);
            }
            topology.advertised_by(last).for_each(visit);
        }
        way
    }
}
