//! Joins on-demand routers by links that take a millisecond, and walks data packets across them.

use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;

use hoplab_proto::units::BitRate;
use hoplab_proto::{Duration, Instant, Rng, Seed};
use hoplab_routing::aodv::wire::{Message, Packet};
use hoplab_routing::aodv::{Aodv, AodvConfig, DualPath};
use hoplab_routing::{
    Addressee, LinkReport, Origin, Radio, Router, RouterContext, Traffic, Transmit, Verdict,
};
use ipnet::Ipv4Net;

/// A network and two nodes.
pub type Edge = (u8, usize, usize);

pub fn address(network: u8, node: usize) -> Ipv4Addr {
    Ipv4Addr::new(10, network, 0, node as u8 + 1)
}

pub fn node_of(address: Ipv4Addr) -> usize {
    usize::from(address.octets()[3]) - 1
}

pub trait Kind: Router {
    fn start(now: Instant, config: AodvConfig, context: RouterContext) -> Self;
    /// The next hops to a destination, the master's first.
    fn next_hops(&mut self, destination: Ipv4Addr) -> Vec<usize>;
}

macro_rules! kinds {
    ($($kind:ty),*) => {$(
        impl Kind for $kind {
            fn start(now: Instant, config: AodvConfig, context: RouterContext) -> Self {
                Self::new(now, config, context)
            }

            fn next_hops(&mut self, destination: Ipv4Addr) -> Vec<usize> {
                self.paths(destination).iter().map(|path| node_of(path.0.next_hop)).collect()
            }
        }
    )*};
}
kinds!(Aodv, DualPath);

pub struct Net<R> {
    pub now: Instant,
    pub routers: Vec<R>,
    /// Who hears whom, as (network, sender, receiver).
    pub hears: BTreeSet<Edge>,
    /// Each packet sent, with its time and its sender.
    pub log: Vec<(Instant, usize, Transmit)>,
    /// The searches that have ended: the time, the node and whether it found a route.
    pub searches: Vec<(Instant, usize, bool)>,
    /// The share of packets lost, and the most that one is delayed beyond its millisecond.
    pub noise: (f64, Duration),
    networks: Vec<Vec<u8>>,
    radio: fn(u8) -> Radio,
    config: AodvConfig,
    flying: BTreeMap<(Instant, usize, usize), (Origin, bytes::Bytes)>,
    rng: Rng,
}

pub fn plain_radio(network: u8) -> Radio {
    Radio {
        channel: network,
        rate: BitRate(54e6),
        access_overhead: Duration::from_micros(185),
        ..Radio::default()
    }
}

impl<R: Kind> Net<R> {
    pub fn new(nodes: usize, edges: &[Edge], config: AodvConfig, radio: fn(u8) -> Radio) -> Self {
        let hears: BTreeSet<_> =
            edges.iter().flat_map(|&(net, a, b)| [(net, a, b), (net, b, a)]).collect();
        let own = |node| {
            BTreeSet::from_iter(hears.iter().filter(|edge| edge.1 == node).map(|edge| edge.0))
        };
        let networks = (0..nodes)
            .map(|node| if own(node).is_empty() { vec![0] } else { Vec::from_iter(own(node)) })
            .collect();
        let (log, searches, flying, noise) = Default::default();
        let mut net = Self {
            now: Instant::ZERO,
            routers: Vec::new(),
            hears,
            log,
            searches,
            noise,
            networks,
            radio,
            config,
            flying,
            rng: Seed(1).rng(),
        };
        net.routers = (0..nodes).map(|node| net.boot(node)).collect();
        net
    }

    pub fn chain(nodes: usize, config: AodvConfig) -> Self {
        Self::new(
            nodes,
            &Vec::from_iter((1..nodes).map(|node| (0, node - 1, node))),
            config,
            plain_radio,
        )
    }

    pub fn boot(&self, node: usize) -> R {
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
        R::start(self.now, self.config.clone(), context)
    }

    pub fn main(&self, node: usize) -> Ipv4Addr {
        address(self.networks[node][0], node)
    }

    pub fn interface(&self, node: usize, network: u8) -> usize {
        self.networks[node].iter().position(|&net| net == network).unwrap()
    }

    pub fn next_hops(&mut self, from: usize, to: usize) -> Vec<usize> {
        let destination = self.main(to);
        self.routers[from].handle_timeout(self.now);
        self.routers[from].next_hops(destination)
    }

    pub fn cut(&mut self, a: usize, b: usize) {
        self.hears.retain(|&(_, from, to)| (from, to) != (a, b) && (from, to) != (b, a));
    }

    fn collect(&mut self, node: usize) {
        while let Some(transmit) = self.routers[node].poll_transmit() {
            let network = self.networks[node][transmit.interface];
            for &(_, _, to) in self.hears.range((network, node, 0)..(network, node + 1, 0)) {
                let is_broadcast = transmit.to == Addressee::All;
                if (is_broadcast || transmit.to == Addressee::Neighbor(address(network, to)))
                    && self.rng.unit() >= self.noise.0
                {
                    let origin = Origin {
                        interface: self.interface(to, network),
                        source: address(network, node),
                        ttl: transmit.ttl,
                        is_broadcast,
                    };
                    let at = self.now + Duration::from_millis(1) + self.rng.within(self.noise.1);
                    self.flying
                        .insert((at, self.log.len(), to), (origin, transmit.payload.clone()));
                }
            }
            self.log.push((self.now, node, transmit));
        }
        while let Some((_, found)) = self.routers[node].poll_search() {
            self.searches.push((self.now, node, found));
        }
    }

    pub fn run(&mut self, millis: u64) {
        let end = self.now + Duration::from_millis(millis);
        for _ in 0..1_000_000 {
            (0..self.routers.len()).for_each(|node| self.collect(node));
            let (timeout, node) =
                self.routers.iter().map(Router::poll_timeout).zip(0..).min().unwrap();
            let arrival = self.flying.first_key_value().map_or(Instant::NEVER, |(key, _)| key.0);
            self.now = self.now.max(timeout.min(arrival).min(end));
            if arrival <= self.now {
                let ((.., to), (origin, payload)) = self.flying.pop_first().unwrap();
                self.routers[to].handle_packet(self.now, origin, &payload).unwrap();
            } else if timeout <= self.now {
                self.routers[node].handle_timeout(self.now);
            } else {
                return;
            }
        }
        panic!("the routers never came to rest");
    }

    /// Sends a data packet, and gives the nodes that it visited. A broken link is reported.
    pub fn send(&mut self, from: usize, to: usize) -> Vec<usize> {
        let mut traffic =
            Traffic { source: self.main(from), destination: self.main(to), previous_hop: None };
        let mut path = vec![from];
        while let Some(&node) = path.last().filter(|&&node| node != to) {
            let Verdict::Send(route) = self.routers[node].forward(self.now, &traffic) else {
                return path;
            };
            let (network, next) = (self.networks[node][route.interface], node_of(route.next_hop));
            if !self.hears.contains(&(network, node, next)) {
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

    /// Sends ten packets a second, and gives the path of the last.
    pub fn stream(&mut self, from: usize, to: usize, seconds: u64) -> Vec<usize> {
        for _ in 0..10 * seconds {
            self.send(from, to);
            self.run(100);
        }
        self.send(from, to)
    }

    /// What a node has sent, apart from hellos.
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

    pub fn count(&self, node: usize, is_it: fn(&Message) -> bool) -> usize {
        self.sent(node).iter().filter(|sent| is_it(&sent.2)).count()
    }
}

pub fn is_request(message: &Message) -> bool {
    matches!(message, Message::Request(_))
}

pub fn is_error(message: &Message) -> bool {
    matches!(message, Message::Error { .. })
}
