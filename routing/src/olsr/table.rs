//! The routing table: routes to hosts (RFC 3626, section 10) and to HNA prefixes (section 12.6).

use std::cmp::Reverse;
use std::net::Ipv4Addr;

use ipnet::Ipv4Net;

use super::numbering::Numbering;
use super::search::RouteSearch;
use crate::router::Route;

/// The storage of the routing table. Look routes up through [`RoutingTable::view`].
#[derive(Debug, Default)]
pub struct RoutingTable {
    pub search: RouteSearch,
    /// The prefix routes, longest prefix first. A prefix that this node announces itself has no
    /// route, and hides shorter prefixes.
    prefixes: Vec<(Ipv4Net, Option<Route>)>,
}

impl RoutingTable {
    /// Routes each prefix to the nearest of its gateways (RFC 3626, section 12.6).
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

    /// Returns a view for looking up routes. The search must be complete, and must have used these
    /// `numbers`.
    pub fn view<'a>(&'a self, numbers: &'a Numbering) -> TableView<'a> {
        TableView { search: &self.search, prefixes: &self.prefixes, numbers }
    }
}

/// A read-only view of a complete routing table.
#[derive(Clone, Copy)]
pub struct TableView<'a> {
    search: &'a RouteSearch,
    prefixes: &'a [(Ipv4Net, Option<Route>)],
    numbers: &'a Numbering,
}

impl TableView<'_> {
    /// Returns the host route to `destination`, or else the route of the longest matching prefix.
    pub fn lookup(self, destination: Ipv4Addr) -> Option<Route> {
        self.search.route(destination, self.numbers).or_else(|| {
            self.prefixes
                .iter()
                .find(|(net, _)| net.contains(&destination))
                .and_then(|(_, route)| *route)
        })
    }

    /// Whether there is a host route to `destination`.
    pub fn has_host(self, destination: Ipv4Addr) -> bool {
        self.search.route(destination, self.numbers).is_some()
    }

    /// Iterates over the host routes, in no particular order.
    pub fn hosts(self) -> impl Iterator<Item = (Ipv4Addr, Route)> {
        self.search.routes(self.numbers)
    }

    /// Returns all host and prefix routes, sorted by destination.
    pub fn rows(self) -> Vec<(Ipv4Net, Route)> {
        let hosts = self.hosts().map(|(host, route)| (host.into(), route));
        let prefixes = self.prefixes.iter().filter_map(|&(net, route)| Some((net, route?)));
        let mut rows: Vec<_> = hosts.chain(prefixes).collect();
        rows.sort_by_key(|(destination, _)| *destination);
        rows
    }
}
