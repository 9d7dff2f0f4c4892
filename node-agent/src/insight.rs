//! What a node's routers know, in the form that reports take. Looking changes nothing.

use std::net::Ipv4Addr;

use hoplab_proto::{Instant, v1};
use hoplab_routing::Route;
use ipnet::Ipv4Net;

use crate::config::InterfaceConfig;
use crate::network::NetworkLayer;

/// A router is named by the interface whose link layer has it, and layer 3's by `None`.
pub struct Routers<'a> {
    pub now: Instant,
    pub interfaces: &'a [InterfaceConfig],
    pub network: &'a mut (dyn NetworkLayer + 'static),
}

impl Routers<'_> {
    fn all(&self) -> impl Iterator<Item = Option<usize>> + use<> {
        std::iter::once(None).chain((0..self.interfaces.len()).map(Some))
    }

    /// The network of an interface, as a router numbers it.
    fn network_of(&self, router: Option<usize>, interface: usize) -> u32 {
        self.interfaces[router.unwrap_or(interface)].network.0.into()
    }

    fn row(&self, router: Option<usize>, (destination, route): (Ipv4Net, Route)) -> v1::Route {
        v1::Route {
            destination: destination.addr().into(),
            prefix_length: destination.prefix_len().into(),
            next_hop: route.next_hop.into(),
            network: self.network_of(router, route.interface),
            hops: route.hops,
        }
    }

    pub fn routes(&mut self, router: Option<usize>) -> Vec<v1::Route> {
        let routes = self.network.router(router).map(|router| router.routes(self.now));
        routes.into_iter().flatten().map(|route| self.row(router, route)).collect()
    }

    fn neighbors(&mut self, router: Option<usize>) -> Vec<v1::Neighbor> {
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

    pub fn insight(&mut self, destination: Option<Ipv4Addr>) -> v1::Insight {
        let way =
            destination.and_then(|to| Some((to.into(), self.network.router(None)?.route(to)?)));
        v1::Insight {
            way: way.map(|way| self.row(None, way)),
            routes: self.routes(None),
            link_routes: self.all().skip(1).flat_map(|router| self.routes(router)).collect(),
            neighbors: self.all().flat_map(|router| self.neighbors(router)).collect(),
            ..v1::Insight::default()
        }
    }

    pub fn is_mpr(&mut self) -> bool {
        self.all().any(|router| self.network.router(router).is_some_and(|router| router.is_mpr()))
    }
}
