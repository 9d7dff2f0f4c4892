//! The routing table (RFC 3626, sections 10 and 12.6).

use std::cmp::Reverse;
use std::net::Ipv4Addr;

use ipnet::Ipv4Net;

use super::aliases::Aliases;
use super::search::Search;
use crate::router::Route;

#[derive(Debug, Default)]
pub struct RoutingTable {
    pub search: Search,
    /// Longest first. Those that we announce ourselves have no route, and hide shorter ones.
    prefixes: Vec<(Ipv4Net, Option<Route>)>,
}

impl RoutingTable {
    /// Step 4, once the search is over.
    pub fn add_aliases(&mut self, aliases: &Aliases) {
        let hosts = &mut self.search.found;
        let further: Vec<_> =
            aliases.iter().filter_map(|(alias, main)| Some((alias, *hosts.get(&main)?))).collect();
        for (alias, way) in further {
            hosts.entry(alias).or_insert(way);
        }
    }

    fn host(&self, address: Ipv4Addr) -> Option<Route> {
        self.search.found.get(&address).map(|&way| way.into())
    }

    /// Routes each prefix to the nearest of its gateways (12.6).
    pub fn add_prefixes(
        &mut self,
        own: &[Ipv4Net],
        associations: impl Iterator<Item = (Ipv4Net, Ipv4Addr)>,
    ) {
        let routed =
            associations.filter_map(|(net, gateway)| Some((net, Some(self.host(gateway)?))));
        self.prefixes = own.iter().map(|&net| (net, None)).chain(routed).collect();
        self.prefixes.sort_by_key(|&(net, route)| {
            (Reverse(net.prefix_len()), net, route.map(|route| route.hops))
        });
        self.prefixes.dedup_by_key(|(net, _)| *net);
    }

    pub fn lookup(&self, destination: Ipv4Addr) -> Option<Route> {
        self.host(destination).or_else(|| {
            self.prefixes
                .iter()
                .find(|(net, _)| net.contains(&destination))
                .and_then(|(_, route)| *route)
        })
    }

    /// The routes to single addresses, in no particular order.
    pub fn hosts(&self) -> impl Iterator<Item = (Ipv4Addr, Route)> {
        self.search.found.iter().map(|(&host, &way)| (host, way.into()))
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
