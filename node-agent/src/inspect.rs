//! Reads the routes and neighbours of a node's routers into the messages that reports carry.
//! Inspecting a router does not change its behaviour.

use std::net::Ipv4Addr;

use hoplab_proto::Instant;
use hoplab_proto::contract::v1;
use hoplab_routing::Route;
use ipnet::Ipv4Net;
use tracing::span::EnteredSpan;

use crate::logging;
use crate::network::NetworkLayer;
use crate::settings::InterfaceSettings;

/// Access to all the routers of one node.
///
/// The methods identify a router by an `Option<usize>`: `None` is the layer-3 router, and
/// `Some(index)` is the router in the link layer of that interface.
pub struct RouterInspector<'a> {
    pub now: Instant,
    pub interfaces: &'a [InterfaceSettings],
    pub network: &'a mut (dyn NetworkLayer + 'static),
}

impl RouterInspector<'_> {
    fn router_ids(&self) -> impl Iterator<Item = Option<usize>> + use<> {
        std::iter::once(None).chain((0..self.interfaces.len()).map(Some))
    }

    /// Enters the mesh's span if `router` is a link layer's. A router may compute its routes, and
    /// log them, only when it is asked for them.
    fn enter_span(&self, router: Option<usize>) -> Option<EnteredSpan> {
        router.map(|interface| logging::enter_mesh(&self.interfaces[interface]))
    }

    /// Returns the id of the network that `router` means by its interface number `interface`. A
    /// link layer's router has only one interface, so it always means that link layer's network.
    fn network_of(&self, router: Option<usize>, interface: usize) -> u32 {
        self.interfaces[router.unwrap_or(interface)].network.0.into()
    }

    fn route_message(
        &self,
        router: Option<usize>,
        destination: Ipv4Net,
        route: Route,
    ) -> v1::Route {
        v1::Route {
            destination: destination.addr().into(),
            prefix_length: destination.prefix_len().into(),
            next_hop: route.next_hop.into(),
            network: self.network_of(router, route.interface),
            hops: route.hops,
            ipv6_destination: None,
        }
    }

    /// Returns the routing table of `router`, which is empty if there is no such router.
    pub fn routes(&mut self, router: Option<usize>) -> Vec<v1::Route> {
        let _span = self.enter_span(router);
        let routes = self.network.router(router).map(|router| router.routes(self.now));
        routes
            .into_iter()
            .flatten()
            .map(|(destination, route)| self.route_message(router, destination, route))
            .collect()
    }

    fn neighbors(&mut self, router: Option<usize>) -> Vec<v1::Neighbor> {
        let _span = self.enter_span(router);
        let links = self.network.router(router).map(|router| router.neighbors(self.now));
        let neighbors = links.into_iter().flatten().map(|link| v1::Neighbor {
            network: self.network_of(router, link.interface),
            address: link.address.into(),
            is_link_layer: router.is_some(),
            is_symmetric: link.is_symmetric,
            is_mpr: link.is_mpr,
            is_selector: link.is_selector,
        });
        neighbors.collect()
    }

    /// Returns the routes and neighbours of all routers, and the layer-3 route to `destination`.
    pub fn insight(&mut self, destination: Option<Ipv4Addr>) -> v1::Insight {
        let route =
            destination.and_then(|to| Some((to.into(), self.network.router(None)?.route(to)?)));
        v1::Insight {
            way: route.map(|(destination, route)| self.route_message(None, destination, route)),
            routes: self.routes(None),
            link_routes: self.router_ids().skip(1).flat_map(|router| self.routes(router)).collect(),
            neighbors: self.router_ids().flat_map(|router| self.neighbors(router)).collect(),
            ..v1::Insight::default()
        }
    }

    /// Whether a neighbour has selected any of the node's routers as a multipoint relay.
    pub fn is_mpr(&mut self) -> bool {
        self.router_ids().any(|router| {
            let _span = self.enter_span(router);
            self.network.router(router).is_some_and(|router| router.is_mpr())
        })
    }
}
