//! Routing without a protocol: every member of the node's own networks is taken to be one hop away.

use std::net::Ipv4Addr;

use ipnet::Ipv4Net;

use crate::router::{Route, Router, RouterContext};

/// The router of `protocol: none`.
#[derive(Debug)]
pub struct OnLink {
    context: RouterContext,
}

impl OnLink {
    /// A router for the node `context`.
    pub fn new(context: RouterContext) -> Self {
        Self { context }
    }

    fn direct(&self, next_hop: Ipv4Addr) -> Option<Route> {
        let interface = self.context.interfaces.iter().position(|net| net.contains(&next_hop))?;
        Some(Route { interface, next_hop, hops: 1 })
    }
}

impl Router for OnLink {
    fn route(&mut self, destination: Ipv4Addr) -> Option<Route> {
        // A node's main address may lie on a network we are not on, although we share another.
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
    fn a_gateway_is_reached_on_the_network_it_shares_with_us() {
        let (main, alias) = (Ipv4Addr::new(10, 1, 0, 1), Ipv4Addr::new(10, 2, 0, 1));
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
