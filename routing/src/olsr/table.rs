//! The routing table (RFC 3626, sections 10 and 12.6).

use std::cmp::Reverse;
use std::net::Ipv4Addr;

use ipnet::Ipv4Net;

use super::numbering::Numbering;
use super::search::Search;
use crate::router::Route;

#[derive(Debug, Default)]
pub struct RoutingTable {
    pub search: Search,
    /// Longest first. Those that we announce ourselves have no route, and hide shorter ones.
    prefixes: Vec<(Ipv4Net, Option<Route>)>,
}

impl RoutingTable {
    /// Routes each prefix to the nearest of its gateways (12.6).
    pub fn add_prefixes(
        &mut self,
        own: &[Ipv4Net],
        associations: impl Iterator<Item = (Ipv4Net, Ipv4Addr)>,
        numbers: &Numbering,
    ) {
        let routed = associations
            .filter_map(|(net, gateway)| Some((net, Some(self.search.route(gateway, numbers)?))));
        self.prefixes = own.iter().map(|&net| (net, None)).chain(routed).collect();
        self.prefixes.sort_by_key(|&(net, route)| {
            (Reverse(net.prefix_len()), net, route.map(|route| route.hops))
        });
        self.prefixes.dedup_by_key(|(net, _)| *net);
    }

    /// It must be whole, and have been searched with these `numbers`.
    pub fn read<'a>(&'a self, numbers: &'a Numbering) -> Table<'a> {
        Table { search: &self.search, prefixes: &self.prefixes, numbers }
    }
}

/// A whole routing table, for looking things up in.
#[derive(Clone, Copy)]
pub struct Table<'a> {
    search: &'a Search,
    prefixes: &'a [(Ipv4Net, Option<Route>)],
    numbers: &'a Numbering,
}

impl Table<'_> {
    pub fn lookup(self, destination: Ipv4Addr) -> Option<Route> {
        self.search.route(destination, self.numbers).or_else(|| {
            self.prefixes
                .iter()
                .find(|(net, _)| net.contains(&destination))
                .and_then(|(_, route)| *route)
        })
    }

    /// The routes to single addresses, in no particular order.
    pub fn hosts(self) -> impl Iterator<Item = (Ipv4Addr, Route)> {
        self.search.routes(self.numbers)
    }

    /// All routes, in order of destination.
    pub fn rows(self) -> Vec<(Ipv4Net, Route)> {
        let hosts = self.hosts().map(|(host, route)| (host.into(), route));
        let prefixes = self.prefixes.iter().filter_map(|&(net, route)| Some((net, route?)));
        let mut rows: Vec<_> = hosts.chain(prefixes).collect();
        rows.sort_by_key(|(destination, _)| *destination);
        rows
    }
}
