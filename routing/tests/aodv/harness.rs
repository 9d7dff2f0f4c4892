//! A test network of on-demand routers. Control packets take a millisecond to cross a link, and
//! data packets are followed from hop to hop at once.

use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;

use hoplab_proto::units::BitRate;
use hoplab_proto::{Duration, Instant, Rng, Seed};
use hoplab_routing::aodv::wire::{Message, Packet};
use hoplab_routing::aodv::{Aodv, AodvSettings, DualPath};
use hoplab_routing::{
    Addressee, LinkReport, Origin, Radio, Router, RouterContext, Traffic, Transmit, Verdict,
};
use ipnet::Ipv4Net;

/// A link: the number of its network, and the indexes of its two nodes.
pub type Edge = (u8, usize, usize);

pub fn address(network: u8, node: usize) -> Ipv4Addr {
    Ipv4Addr::new(10, network, 0, node as u8 + 1)
}

pub fn node_of(address: Ipv4Addr) -> usize {
    usize::from(address.octets()[3]) - 1
}

/// What the tests need from [`Aodv`] and [`DualPath`] beyond [`Router`].
pub trait TestRouter: Router {
    fn start(now: Instant, settings: AodvSettings, context: RouterContext) -> Self;
    /// The nodes that are next hops to `destination`, starting with the master route's.
    fn next_hops(&mut self, destination: Ipv4Addr) -> Vec<usize>;
}

macro_rules! impl_test_router {
    ($($router:ty),*) => {$(
        impl TestRouter for $router {
            fn start(now: Instant, settings: AodvSettings, context: RouterContext) -> Self {
                Self::from_settings(now, settings, context)
            }

            fn next_hops(&mut self, destination: Ipv4Addr) -> Vec<usize> {
                self.paths(destination).iter().map(|path| node_of(path.0.next_hop)).collect()
            }
        }
    )*};
}
impl_test_router!(Aodv, DualPath);

pub struct TestNetwork<R> {
    pub now: Instant,
    pub routers: Vec<R>,
    /// The links that work, in one direction each, as (network, sender, receiver).
    pub links: BTreeSet<Edge>,
    /// Every control packet that has been sent, with its time and its sender.
    pub log: Vec<(Instant, usize, Transmit)>,
    /// The route discoveries that have finished: the time, the node and whether it found a route.
    pub discoveries: Vec<(Instant, usize, bool)>,
    /// The fraction of control packets that are lost, and the longest random delay that is added to
    /// a packet's millisecond.
    pub impairment: (f64, Duration),
    /// For each node, the network of each of its interfaces.
    networks: Vec<Vec<u8>>,
    radio: fn(u8) -> Radio,
    settings: AodvSettings,
    in_flight: BTreeMap<(Instant, usize, usize), (Origin, bytes::Bytes)>,
    rng: Rng,
}

/// An 802.11a radio at 54 Mbit/s, on a channel that only `network` uses.
pub fn wifi_radio(network: u8) -> Radio {
    Radio {
        channel: network,
        rate: BitRate(54e6),
        access_overhead: Duration::from_micros(185),
        ..Radio::default()
    }
}

impl<R: TestRouter> TestNetwork<R> {
    pub fn new(
        nodes: usize,
        edges: &[Edge],
        settings: AodvSettings,
        radio: fn(u8) -> Radio,
    ) -> Self {
        let links: BTreeSet<_> =
            edges.iter().flat_map(|&(net, a, b)| [(net, a, b), (net, b, a)]).collect();
        let own = |node| {
            BTreeSet::from_iter(links.iter().filter(|edge| edge.1 == node).map(|edge| edge.0))
        };
        let networks = (0..nodes)
            .map(|node| if own(node).is_empty() { vec![0] } else { Vec::from_iter(own(node)) })
            .collect();
        let (log, discoveries, in_flight, impairment) = Default::default();
        let mut net = Self {
            now: Instant::ZERO,
            routers: Vec::new(),
            links,
            log,
            discoveries,
            impairment,
            networks,
            radio,
            settings,
            in_flight,
            rng: Seed(1).rng(),
        };
        net.routers = (0..nodes).map(|node| net.new_router(node)).collect();
        net
    }

    pub fn chain(nodes: usize, settings: AodvSettings) -> Self {
        Self::new(
            nodes,
            &Vec::from_iter((1..nodes).map(|node| (0, node - 1, node))),
            settings,
            wifi_radio,
        )
    }

    /// Creates a new router for `node`, which starts at the current time.
    pub fn new_router(&self, node: usize) -> R {
        let aliases = self.networks.iter().enumerate().flat_map(|(node, all)| {
            all[1..].iter().map(move |&net| (address(net, node), address(all[0], node)))
        });
        let context = RouterContext {
            interfaces: self.networks[node]
                .iter()
                .map(|&net| Ipv4Net::new_assert(address(net, node), 16))
                .collect(),
            radios: self.networks[node].iter().map(|&net| (self.radio)(net)).collect(),
            aliases: aliases.collect(),
            seed: Seed(node as u64).numbered(self.now.as_nanos()),
        };
        R::start(self.now, self.settings.clone(), context)
    }

    pub fn main_address(&self, node: usize) -> Ipv4Addr {
        address(self.networks[node][0], node)
    }

    pub fn interface(&self, node: usize, network: u8) -> usize {
        self.networks[node].iter().position(|&net| net == network).unwrap()
    }

    pub fn next_hops(&mut self, from: usize, to: usize) -> Vec<usize> {
        let destination = self.main_address(to);
        self.routers[from].handle_timeout(self.now);
        self.routers[from].next_hops(destination)
    }

    /// Breaks every link between two nodes, in both directions.
    pub fn cut(&mut self, a: usize, b: usize) {
        self.links.retain(|&(_, from, to)| (from, to) != (a, b) && (from, to) != (b, a));
    }

    /// Links each node of `path` to the next on network 0, in both directions.
    pub fn join(&mut self, path: &[usize]) {
        for pair in path.windows(2) {
            self.links.extend([(0, pair[0], pair[1]), (0, pair[1], pair[0])]);
        }
    }

    /// Puts the packets that `node` wants to send in flight, and records its finished discoveries.
    fn poll_outputs(&mut self, node: usize) {
        while let Some(transmit) = self.routers[node].poll_transmit() {
            let network = self.networks[node][transmit.interface];
            for &(_, _, to) in self.links.range((network, node, 0)..(network, node + 1, 0)) {
                let is_broadcast = transmit.to == Addressee::All;
                if (is_broadcast || transmit.to == Addressee::Neighbor(address(network, to)))
                    && self.rng.unit() >= self.impairment.0
                {
                    let origin = Origin {
                        interface: self.interface(to, network),
                        source: address(network, node),
                        ttl: transmit.ttl,
                        is_broadcast,
                    };
                    let at =
                        self.now + Duration::from_millis(1) + self.rng.within(self.impairment.1);
                    self.in_flight
                        .insert((at, self.log.len(), to), (origin, transmit.payload.clone()));
                }
            }
            self.log.push((self.now, node, transmit));
        }
        while let Some((_, found)) = self.routers[node].poll_search() {
            self.discoveries.push((self.now, node, found));
        }
    }

    /// Advances the time by `millis` milliseconds, delivering packets and running timers.
    pub fn run(&mut self, millis: u64) {
        let end = self.now + Duration::from_millis(millis);
        for _ in 0..1_000_000 {
            for node in 0..self.routers.len() {
                self.poll_outputs(node);
            }
            let (timeout, node) =
                self.routers.iter().map(Router::poll_timeout).zip(0..).min().unwrap();
            let arrival = self.in_flight.first_key_value().map_or(Instant::NEVER, |(key, _)| key.0);
            self.now = self.now.max(timeout.min(arrival).min(end));
            if arrival <= self.now {
                let ((.., to), (origin, payload)) = self.in_flight.pop_first().unwrap();
                self.routers[to].handle_packet(self.now, origin, &payload).unwrap();
            } else if timeout <= self.now {
                self.routers[node].handle_timeout(self.now);
            } else {
                return;
            }
        }
        panic!("the routers never became idle");
    }

    /// Sends a data packet, and returns the nodes that it visited. If the packet meets a broken
    /// link, the router that chose the link gets link-layer feedback.
    pub fn send(&mut self, from: usize, to: usize) -> Vec<usize> {
        let mut traffic = Traffic {
            source: self.main_address(from),
            destination: self.main_address(to),
            previous_hop: None,
        };
        let mut path = vec![from];
        while let Some(&node) = path.last().filter(|&&node| node != to) {
            let Verdict::Send(route) = self.routers[node].forward(self.now, &traffic) else {
                return path;
            };
            let network = self.networks[node][route.interface];
            let next = node_of(route.next_hop);
            if !self.links.contains(&(network, node, next)) {
                let report = LinkReport {
                    interface: route.interface,
                    neighbor: route.next_hop,
                    error_rate: 0.0,
                    is_broken: true,
                };
                self.routers[node].handle_link_report(self.now, report);
                return path;
            }
            assert!(!path.contains(&next), "a loop: {path:?}, and then {next}");
            traffic.previous_hop = Some((self.interface(next, network), address(network, node)));
            path.push(next);
        }
        self.routers[to].handle_delivery(self.now, &traffic);
        path
    }

    /// Sends ten data packets a second, and returns the nodes that the last packet visited.
    pub fn stream(&mut self, from: usize, to: usize, seconds: u64) -> Vec<usize> {
        for _ in 0..10 * seconds {
            self.send(from, to);
            self.run(100);
        }
        self.send(from, to)
    }

    /// The control packets other than hellos that `node` has sent.
    pub fn sent(&self, node: usize) -> Vec<(Instant, &Transmit, Message)> {
        let own = self
            .log
            .iter()
            .filter(|(_, sender, transmit)| *sender == node && transmit.hello_bytes == 0);
        own.map(|(at, _, transmit)| {
            (*at, transmit, Packet::decode(&transmit.payload).unwrap().message)
        })
        .collect()
    }

    /// Counts the messages other than hellos that `node` has sent and that `matches` accepts.
    pub fn count(&self, node: usize, matches: fn(&Message) -> bool) -> usize {
        self.sent(node).iter().filter(|sent| matches(&sent.2)).count()
    }
}

pub fn is_request(message: &Message) -> bool {
    matches!(message, Message::Request(_))
}

pub fn is_reply(message: &Message) -> bool {
    matches!(message, Message::Reply(_))
}

pub fn is_error(message: &Message) -> bool {
    matches!(message, Message::Error { .. })
}
