//! The routing table (RFC 3626, sections 10 and 12.6).

use std::cmp::Reverse;
use std::collections::VecDeque;
use std::collections::hash_map::Entry;
use std::net::Ipv4Addr;

use ipnet::Ipv4Net;
use rustc_hash::FxHashMap;

use super::aliases::Aliases;
use super::neighborhood::Neighborhood;
use super::topology::Topology;
use super::wire::WILL_NEVER;
use crate::router::{Identity, Route};

#[derive(Debug)]
pub struct RoutingTable {
    hosts: FxHashMap<Ipv4Addr, Route>,
    /// Longest first. Those that we announce ourselves have no route, and hide shorter ones.
    prefixes: Vec<(Ipv4Net, Option<Route>)>,
}

impl RoutingTable {
    /// A breadth-first search over symmetric links, two-hop tuples and topology tuples.
    pub fn compute(
        identity: &Identity,
        neighborhood: &Neighborhood,
        topology: &Topology,
        aliases: &Aliases,
    ) -> Self {
        let mut hosts = FxHashMap::default();
        let mut relays = Vec::new();
        for (main, neighbor) in neighborhood.symmetric() {
            for &(interface, next_hop) in &neighbor.symmetric_links {
                let route = Route { interface, next_hop, hops: 1 };
                hosts.insert(next_hop, route);
                hosts.entry(main).or_insert(route);
            }
            if neighbor.willingness != WILL_NEVER {
                relays.push((Reverse((neighbor.willingness, neighbor.is_selector())), main));
            }
        }
        // Step 3.2: the most willing neighbours, and then MPR selectors, are preferred as next hop.
        relays.sort_unstable();
        let mut frontier: VecDeque<_> = relays.into_iter().map(|(_, main)| main).collect();
        while let Some(last) = frontier.pop_front() {
            let route = Route { hops: hosts[&last].hops + 1, ..hosts[&last] };
            let two_hop =
                neighborhood.symmetric_neighbor(last).map(|neighbor| neighbor.two_hop.keys());
            for next in two_hop.into_iter().flatten().chain(topology.advertised_by(last)) {
                if let Entry::Vacant(entry) = hosts.entry(next)
                    && !identity.owns(next)
                {
                    entry.insert(route);
                    frontier.push_back(next);
                }
            }
        }
        // Step 4.
        let further: Vec<_> =
            aliases.iter().filter_map(|(alias, main)| Some((alias, *hosts.get(&main)?))).collect();
        for (alias, route) in further {
            hosts.entry(alias).or_insert(route);
        }
        Self { hosts, prefixes: Vec::new() }
    }

    /// Routes each prefix to the nearest of its gateways (12.6).
    pub fn add_prefixes(
        &mut self,
        own: &[Ipv4Net],
        associations: impl Iterator<Item = (Ipv4Net, Ipv4Addr)>,
    ) {
        let routed =
            associations.filter_map(|(net, gateway)| Some((net, Some(*self.hosts.get(&gateway)?))));
        self.prefixes = own.iter().map(|&net| (net, None)).chain(routed).collect();
        self.prefixes.sort_by_key(|&(net, route)| {
            (Reverse(net.prefix_len()), net, route.map(|route| route.hops))
        });
        self.prefixes.dedup_by_key(|(net, _)| *net);
    }

    pub fn lookup(&self, destination: Ipv4Addr) -> Option<Route> {
        self.hosts.get(&destination).copied().or_else(|| {
            self.prefixes
                .iter()
                .find(|(net, _)| net.contains(&destination))
                .and_then(|(_, route)| *route)
        })
    }

    /// The routes to single addresses, in no particular order.
    pub fn hosts(&self) -> impl Iterator<Item = (Ipv4Addr, Route)> {
        self.hosts.iter().map(|(&host, &route)| (host, route))
    }

    /// All routes, in order of destination.
    pub fn rows(&self) -> Vec<(Ipv4Net, Route)> {
        let hosts = self.hosts().map(|(host, route)| (host.into(), route));
        let prefixes = self.prefixes.iter().filter_map(|&(net, route)| Some((net, route?)));
        let mut rows: Vec<_> = hosts.chain(prefixes).collect();
        rows.sort_by_key(|(destination, _)| *destination);
        rows
    }
}
