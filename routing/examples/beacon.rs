//! A complete routing protocol in about a hundred lines. Every node floods a numbered beacon, and
//! the route to a node leads through the neighbour that delivered the first copy of its latest
//! beacon. `docs/developing/adding-a-protocol.md` walks through the code.

use std::collections::{BTreeMap, VecDeque};
use std::net::Ipv4Addr;

use hoplab_proto::{Duration, Instant, Rng, Seed};
use hoplab_routing::{Addressee, Malformed, Origin, Route, Router, RouterContext, Transmit};
use ipnet::Ipv4Net;

/// The longest time between a node's beacons.
const BEACON_INTERVAL: Duration = Duration::from_secs(2);
/// How long a route stays valid after the beacon that created it.
const ROUTE_LIFETIME: Duration = Duration::from_secs(6);

/// The routing table's entry for one destination.
struct Entry {
    route: Route,
    sequence: u32,
    expires_at: Instant,
}

struct Beacon {
    context: RouterContext,
    rng: Rng,
    next_beacon: Instant,
    table: BTreeMap<Ipv4Addr, Entry>,
    outbox: VecDeque<Transmit>,
}

impl Beacon {
    fn new(now: Instant, context: RouterContext) -> Self {
        let mut rng = context.seed.rng();
        let next_beacon = now + rng.within(BEACON_INTERVAL);
        Self { context, rng, next_beacon, table: BTreeMap::new(), outbox: VecDeque::new() }
    }

    /// Queues a beacon on every interface. Its payload is the originator's address (4 bytes), the
    /// sequence number (4 bytes) and the hop count so far (1 byte).
    fn broadcast(&mut self, originator: Ipv4Addr, sequence: u32, hops: u8) {
        let payload = [&originator.octets()[..], &sequence.to_be_bytes(), &[hops]].concat();
        self.outbox.extend((0..self.context.interfaces.len()).map(|interface| Transmit {
            interface,
            to: Addressee::Subnet,
            ttl: 1,
            payload: payload.clone().into(),
            hello_bytes: 0,
            tc_bytes: 0,
        }));
    }
}

impl Router for Beacon {
    fn port(&self) -> Option<u16> {
        Some(49_152)
    }

    fn handle_packet(
        &mut self,
        now: Instant,
        origin: Origin,
        payload: &[u8],
    ) -> Result<(), Malformed> {
        let &[a, b, c, d, n0, n1, n2, n3, hops] = payload else {
            return Err(Malformed("a beacon must have 9 bytes"));
        };
        let originator = Ipv4Addr::new(a, b, c, d);
        let sequence = u32::from_be_bytes([n0, n1, n2, n3]);
        let is_new = self.table.get(&originator).is_none_or(|entry| sequence > entry.sequence);
        if is_new && !self.context.owns(originator) && hops < u8::MAX {
            let route = Route {
                interface: origin.interface,
                next_hop: origin.source,
                hops: u32::from(hops) + 1,
            };
            self.table
                .insert(originator, Entry { route, sequence, expires_at: now + ROUTE_LIFETIME });
            self.broadcast(originator, sequence, hops + 1);
        }
        Ok(())
    }

    fn handle_timeout(&mut self, now: Instant) {
        self.table.retain(|_, entry| entry.expires_at > now);
        if self.next_beacon <= now {
            // The sequence number comes from the clock, so that it keeps increasing after a
            // restart.
            self.broadcast(self.context.main(), now.as_secs() as u32, 0);
            self.next_beacon = now + (BEACON_INTERVAL - self.rng.within(BEACON_INTERVAL / 4));
        }
    }

    fn poll_timeout(&self) -> Instant {
        self.table.values().map(|entry| entry.expires_at).fold(self.next_beacon, Instant::min)
    }

    fn poll_transmit(&mut self) -> Option<Transmit> {
        self.outbox.pop_front()
    }

    fn route(&mut self, destination: Ipv4Addr) -> Option<Route> {
        Some(self.table.get(&destination)?.route)
    }

    fn routes(&mut self, _: Instant) -> Vec<(Ipv4Net, Route)> {
        self.table.iter().map(|(&node, entry)| (node.into(), entry.route)).collect()
    }
}

/// Runs a chain of four nodes for ten seconds of model time, and returns the first node's routes.
fn routes_of_a_chain() -> Result<Vec<(Ipv4Net, Route)>, Malformed> {
    let address = |node: usize| Ipv4Addr::new(10, 0, 0, node as u8 + 1);
    let mut routers = Vec::from_iter((0..4).map(|node| {
        let interfaces = vec![Ipv4Net::new_assert(address(node), 24)];
        let seed = Seed(node as u64);
        Beacon::new(
            Instant::ZERO,
            RouterContext { interfaces, seed, radios: vec![], aliases: vec![] },
        )
    }));
    let end = Instant::from_secs(10);
    while let Some((now, first)) = routers.iter().map(Router::poll_timeout).zip(0..).min()
        && now < end
    {
        routers[first].handle_timeout(now);
        let mut senders = vec![first];
        while let Some(node) = senders.pop() {
            while let Some(transmit) = routers[node].poll_transmit() {
                for neighbor in (0..routers.len()).filter(|other| other.abs_diff(node) == 1) {
                    let origin = Origin::neighbor(0, address(node));
                    routers[neighbor].handle_packet(now, origin, &transmit.payload)?;
                    senders.push(neighbor);
                }
            }
        }
    }
    Ok(routers[0].routes(end))
}

fn main() -> Result<(), Malformed> {
    for (destination, route) in routes_of_a_chain()? {
        println!("{destination} via {}, {} hops", route.next_hop, route.hops);
    }
    Ok(())
}

#[test]
fn the_end_of_a_chain_reaches_every_node_through_its_neighbour() {
    let routes = routes_of_a_chain().unwrap();
    let found = routes.iter().map(|(_, route)| (route.next_hop.octets()[3], route.hops));
    assert_eq!(Vec::from_iter(found), [(2, 1), (2, 2), (2, 3)]);
}
