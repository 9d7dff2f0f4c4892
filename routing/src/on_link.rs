//! Routing without a protocol. Every member of the node's own networks is assumed to be one hop
//! away.

use std::net::Ipv4Addr;

use ipnet::Ipv4Net;

use crate::router::{Route, Router, RouterContext};

/// The router of `protocol: none`. It sends no packets, and routes only to the node's own subnets.
#[derive(Debug)]
pub struct OnLink {
    context: RouterContext,
}

impl OnLink {
    /// Creates the router for the node that `context` describes.
    pub fn new(context: RouterContext) -> Self {
        Self { context }
    }

    /// The one-hop route to `next_hop`, if that address is on one of the node's subnets.
    fn direct(&self, next_hop: Ipv4Addr) -> Option<Route> {
        let interface = self.context.interfaces.iter().position(|net| net.contains(&next_hop))?;
        Some(Route { interface, next_hop, hops: 1 })
    }
}

impl Router for OnLink {
    fn route(&mut self, destination: Ipv4Addr) -> Option<Route> {
        // The destination's main address may be on a network that this node is not on. The
        // destination can still be reached if it has a secondary address on a network that they
        // share.
        self.direct(destination).or_else(|| {
            let aliases = self.context.aliases.iter().filter(|(_, main)| *main == destination);
            aliases.filter_map(|(alias, _)| self.direct(*alias)).next()
        })
    }

    fn routes(&mut self, _: hoplab_proto::Instant) -> Vec<(Ipv4Net, Route)> {
        let route = |(interface, net): (usize, &Ipv4Net)| {
            (net.trunc(), Route { interface, next_hop: Ipv4Addr::UNSPECIFIED, hops: 1 })
        };
        let mut routes: Vec<_> = self.context.interfaces.iter().enumerate().map(route).collect();
        routes.sort_by_key(|(destination, _)| *destination);
        routes
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_gateway_is_reached_through_its_address_on_a_shared_network() {
        let main = Ipv4Addr::new(10, 1, 0, 1);
        let alias = Ipv4Addr::new(10, 2, 0, 1);
        let mut router = OnLink::new(RouterContext {
            interfaces: vec!["10.2.0.2/16".parse().unwrap()],
            radios: vec![],
            aliases: vec![(alias, main)],
            seed: hoplab_proto::Seed(0),
        });
        assert_eq!(router.route(main), Some(Route { interface: 0, next_hop: alias, hops: 1 }));
        assert_eq!(router.route(Ipv4Addr::new(10, 1, 0, 2)), None);
    }
}
