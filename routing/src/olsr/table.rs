//! The routing table (RFC 3626, sections 10 and 12.6).

use std::cmp::Reverse;
use std::net::Ipv4Addr;

use ipnet::Ipv4Net;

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
    ) {
        let routed = associations
            .filter_map(|(net, gateway)| Some((net, Some(self.search.route(gateway)?))));
        self.prefixes = own.iter().map(|&net| (net, None)).chain(routed).collect();
        self.prefixes.sort_by_key(|&(net, route)| {
            (Reverse(net.prefix_len()), net, route.map(|route| route.hops))
        });
        self.prefixes.dedup_by_key(|(net, _)| *net);
    }

    pub fn lookup(&self, destination: Ipv4Addr) -> Option<Route> {
        self.search.route(destination).or_else(|| {
            self.prefixes
                .iter()
                .find(|(net, _)| net.contains(&destination))
                .and_then(|(_, route)| *route)
        })
    }

    /// The routes to single addresses, in no particular order.
    pub fn hosts(&self) -> impl Iterator<Item = (Ipv4Addr, Route)> {
        self.search.routes()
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
