//! Routes that are configured, and not learnt. They stand in front of any router's own routes.

use std::net::Ipv4Addr;

use hoplab_proto::{Fix, Instant};
use indexmap::IndexMap;
use ipnet::Ipv4Net;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::router::{
    Adjacency, LinkReport, Malformed, Origin, Route, Router, SalvageRequest, Traffic, Transmit,
    Verdict,
};

/// The fixed routes of a node that runs no routing protocol, by the names of nodes.
// Only a topology knows the names. The orchestrator turns them into the addresses that
// `RoutingSettings::build` takes.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct StaticSettings {
    /// The node that gets the packets for which this node has no other route. It must share a
    /// network with this node, and announces this node to the rest of the network.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub gateway: Option<String>,
    /// The next node for each prefix or node, such as `{ 10.9.0.0/16: hq, van: truck }`.
    #[serde(skip_serializing_if = "IndexMap::is_empty")]
    pub routes: IndexMap<String, String>,
}

/// A router with configured routes in front of it.
pub struct StaticRoutes {
    router: Box<dyn Router>,
    /// The address and subnet of each interface.
    interfaces: Vec<Ipv4Net>,
    routes: Vec<(Ipv4Net, Route)>,
}

impl StaticRoutes {
    /// Adds routes, as pairs of a prefix and a next hop, to `router`. A next hop that is on none of
    /// `interfaces` gives no route.
    pub fn new(
        router: Box<dyn Router>,
        interfaces: Vec<Ipv4Net>,
        routes: &[(Ipv4Net, Ipv4Addr)],
    ) -> Self {
        let route = |&(prefix, next_hop): &(Ipv4Net, Ipv4Addr)| {
            let interface = interfaces.iter().position(|subnet| subnet.contains(&next_hop))?;
            // The true distance is unknown unless the next hop is the destination.
            let hops = if prefix == next_hop.into() { 1 } else { 2 };
            Some((prefix, Route { interface, next_hop, hops }))
        };
        Self { router, routes: routes.iter().filter_map(route).collect(), interfaces }
    }

    /// The configured route with the longest prefix, unless one of the node's own subnets is as
    /// long.
    fn configured(&self, destination: Ipv4Addr) -> Option<Route> {
        let matching = self.routes.iter().filter(|(prefix, _)| prefix.contains(&destination));
        let (prefix, route) = matching.max_by_key(|(prefix, _)| prefix.prefix_len())?;
        let is_closer = |subnet: &Ipv4Net| {
            subnet.contains(&destination) && subnet.prefix_len() >= prefix.prefix_len()
        };
        (!self.interfaces.iter().any(is_closer)).then_some(*route)
    }
}

impl Router for StaticRoutes {
    fn route(&mut self, destination: Ipv4Addr) -> Option<Route> {
        self.configured(destination).or_else(|| self.router.route(destination))
    }

    fn routes(&mut self, now: Instant) -> Vec<(Ipv4Net, Route)> {
        let mut routes = self.routes.clone();
        routes.extend(self.router.routes(now));
        routes.sort_by_key(|(prefix, _)| *prefix);
        routes.dedup_by_key(|(prefix, _)| *prefix);
        routes
    }

    fn forward(&mut self, now: Instant, traffic: &Traffic) -> Verdict {
        self.configured(traffic.destination)
            .map_or_else(|| self.router.forward(now, traffic), Verdict::Send)
    }

    fn port(&self) -> Option<u16> {
        self.router.port()
    }

    fn set_mtu(&mut self, bytes: usize) {
        self.router.set_mtu(bytes)
    }

    fn handle_packet(
        &mut self,
        now: Instant,
        origin: Origin,
        payload: &[u8],
    ) -> Result<(), Malformed> {
        self.router.handle_packet(now, origin, payload)
    }

    fn handle_link_report(&mut self, now: Instant, report: LinkReport) {
        self.router.handle_link_report(now, report)
    }

    fn handle_fix(&mut self, now: Instant, fix: Fix) {
        self.router.handle_fix(now, fix)
    }

    fn handle_delivery(&mut self, now: Instant, traffic: &Traffic) {
        self.router.handle_delivery(now, traffic)
    }

    fn poll_search(&mut self) -> Option<(Ipv4Addr, bool)> {
        self.router.poll_search()
    }

    fn poll_recall(&mut self) -> Option<SalvageRequest> {
        self.router.poll_recall()
    }

    fn uses_peers(&self) -> bool {
        self.router.uses_peers()
    }

    fn handle_peers(&mut self, now: Instant, interface: usize, peers: &[Ipv4Addr]) {
        self.router.handle_peers(now, interface, peers)
    }

    fn handle_timeout(&mut self, now: Instant) {
        self.router.handle_timeout(now)
    }

    fn poll_timeout(&self) -> Instant {
        self.router.poll_timeout()
    }

    fn poll_transmit(&mut self) -> Option<Transmit> {
        self.router.poll_transmit()
    }

    fn neighbors(&mut self, now: Instant) -> Vec<Adjacency> {
        self.router.neighbors(now)
    }

    fn is_mpr(&self) -> bool {
        self.router.is_mpr()
    }

    fn accepts_floods_from(&self, from: usize, neighbor: Ipv4Addr) -> bool {
        self.router.accepts_floods_from(from, neighbor)
    }

    fn relays(&self, from: usize, neighbor: Ipv4Addr, onto: usize) -> bool {
        self.router.relays(from, neighbor, onto)
    }
}
