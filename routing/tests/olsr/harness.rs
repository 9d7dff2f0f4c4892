//! A test network that joins routers by instant, lossless links, and advances time from one timeout
//! to the next.

use std::collections::{BTreeSet, VecDeque};
use std::net::Ipv4Addr;

use hoplab_proto::{Duration, Instant, Seed};
use hoplab_routing::olsr::wire::{Body, Header, Packet};
use hoplab_routing::olsr::{Olsr, OlsrSettings};
use hoplab_routing::{Radio, Route, Router, RouterContext, Traffic, Verdict};
use ipnet::Ipv4Net;

/// An undirected link, as (network, node, node).
pub type Edge = (u8, usize, usize);

/// A packet that a node has sent.
pub struct Sent {
    pub at: Instant,
    pub node: usize,
    pub network: u8,
    pub payload: bytes::Bytes,
}

/// The constructor of the router under test.
pub type Constructor<R> = fn(Instant, OlsrSettings, RouterContext) -> R;

/// A set of routers and the links between them. For hierarchical OLSR, a network's level is the
/// last digit of its number.
pub struct Net<R = Olsr> {
    pub now: Instant,
    pub routers: Vec<R>,
    /// A message type and a node. That node's next packet with a message of that type is lost.
    pub lose_next: Option<(u8, usize)>,
    start: Constructor<R>,
    /// The directed links, as (network, sender, receiver).
    pub hears: BTreeSet<Edge>,
    pub log: Vec<Sent>,
    /// Each node's networks, in the order of its interfaces.
    networks: Vec<Vec<u8>>,
    settings: Vec<OlsrSettings>,
}

pub fn address(network: u8, node: usize) -> Ipv4Addr {
    Ipv4Addr::from(u32::from(Ipv4Addr::new(10, network, 0, 1)) + node as u32)
}

pub fn node_of(address: Ipv4Addr) -> usize {
    (u32::from(address) & 0xffff) as usize - 1
}

impl Net {
    pub fn new(nodes: usize, edges: &[Edge], settings: impl Fn(usize) -> OlsrSettings) -> Self {
        Self::of(Olsr::from_settings, nodes, edges, settings)
    }

    /// Builds a chain of nodes on one network.
    pub fn chain(nodes: usize, settings: impl Fn(usize) -> OlsrSettings) -> Self {
        Self::new(nodes, &Vec::from_iter((1..nodes).map(|node| (0, node - 1, node))), settings)
    }
}

impl<R: Router> Net<R> {
    pub fn of(
        start: Constructor<R>,
        nodes: usize,
        edges: &[Edge],
        settings: impl Fn(usize) -> OlsrSettings,
    ) -> Self {
        crate::log_capture::install();
        let hears: BTreeSet<_> =
            edges.iter().flat_map(|&(net, a, b)| [(net, a, b), (net, b, a)]).collect();
        let networks = (0..nodes).map(|node| {
            let own: BTreeSet<_> =
                hears.iter().filter(|edge| edge.1 == node).map(|edge| edge.0).collect();
            if own.is_empty() { vec![0] } else { own.into_iter().collect() }
        });
        let mut net = Self {
            now: Instant::ZERO,
            routers: Vec::new(),
            lose_next: None,
            start,
            log: Vec::new(),
            networks: networks.collect(),
            settings: (0..nodes).map(settings).collect(),
            hears,
        };
        net.routers = (0..nodes).map(|node| net.boot(node)).collect();
        net
    }

    /// Creates the router of `node` at the current time. Assign it to `routers[node]` to restart
    /// the node.
    pub fn boot(&self, node: usize) -> R {
        let aliases = self.networks.iter().enumerate().flat_map(|(node, networks)| {
            networks[1..].iter().map(move |&net| (address(net, node), address(networks[0], node)))
        });
        let interface = |&net: &u8| Ipv4Net::new(address(net, node), 16).unwrap();
        let context = RouterContext {
            interfaces: self.networks[node].iter().map(interface).collect(),
            radios: self.networks[node]
                .iter()
                .map(|net| Radio { level: net % 10, ..Radio::default() })
                .collect(),
            aliases: aliases.collect(),
            seed: Seed(node as u64).numbered(self.now.as_nanos()),
        };
        (self.start)(self.now, self.settings[node].clone(), context)
    }

    pub fn addresses(&self, node: usize) -> Vec<Ipv4Addr> {
        self.networks[node].iter().map(|&net| address(net, node)).collect()
    }

    pub fn network(&self, node: usize, interface: usize) -> u8 {
        self.networks[node][interface]
    }

    pub fn route(&mut self, from: usize, to: usize) -> Option<Route> {
        let destination = self.addresses(to)[0];
        self.routers[from].route(destination)
    }

    pub fn hops(&mut self, from: usize, to: usize) -> Option<u32> {
        self.route(from, to).map(|route| route.hops)
    }

    pub fn cut(&mut self, a: usize, b: usize) {
        self.hears.retain(|&(_, from, to)| (from, to) != (a, b) && (from, to) != (b, a));
    }

    pub fn join(&mut self, network: u8, a: usize, b: usize) {
        self.hears.extend([(network, a, b), (network, b, a)]);
    }

    /// Returns the nodes that a data packet visits, up to its destination or the node that drops
    /// it.
    pub fn path(&mut self, from: usize, to: usize) -> Vec<usize> {
        let source = self.addresses(from)[0];
        let destination = self.addresses(to)[0];
        let mut path = vec![from];
        let mut previous_hop = None;
        while let Some(&node) = path.last().filter(|&&node| node != to)
            && let Verdict::Send(route) =
                self.routers[node].forward(self.now, &Traffic { source, destination, previous_hop })
        {
            let network = self.networks[node][route.interface];
            let next = node_of(route.next_hop);
            if !self.hears.contains(&(network, node, next)) {
                break;
            }
            assert!(path.len() < 64, "a loop: {path:?}");
            let interface = self.networks[next].iter().position(|&net| net == network).unwrap();
            previous_hop = Some((interface, address(network, node)));
            path.push(next);
        }
        path
    }

    pub fn run(&mut self, seconds: u64) {
        self.run_for(Duration::from_secs(seconds));
    }

    pub fn run_for(&mut self, time: Duration) {
        // Layer 2 reports every link change at once.
        for (node, networks) in self.networks.iter().enumerate() {
            for (interface, &net) in networks.iter().enumerate() {
                let heard = self.hears.range((net, node, 0)..(net, node + 1, 0));
                let peers: Vec<_> = heard.map(|edge| address(net, edge.2)).collect();
                self.routers[node].handle_peers(self.now, interface, &peers);
            }
        }
        let end = self.now + time;
        for _ in 0..10_000_000 {
            let wake_ups = self.routers.iter().map(Router::poll_timeout).zip(0..);
            let Some((at, node)) = wake_ups.min().filter(|&(at, _)| at <= end) else {
                self.now = end;
                return;
            };
            self.now = self.now.max(at);
            self.routers[node].handle_timeout(self.now);
            self.deliver_packets(node);
        }
        panic!("the routers keep setting timeouts without time advancing");
    }

    fn deliver_packets(&mut self, first: usize) {
        let mut senders = VecDeque::from([first]);
        while let Some(node) = senders.pop_front() {
            while let Some(transmit) = self.routers[node].poll_transmit() {
                let network = self.networks[node][transmit.interface];
                let holds = |kind| {
                    Packet::decode(&transmit.payload)
                        .unwrap()
                        .messages
                        .iter()
                        .any(|message| message.header.kind == kind)
                };
                if self
                    .lose_next
                    .take_if(|(kind, sender)| *sender == node && holds(*kind))
                    .is_some()
                {
                    continue;
                }
                for &(_, _, to) in self.hears.range((network, node, 0)..(network, node + 1, 0)) {
                    let interface =
                        self.networks[to].iter().position(|&net| net == network).unwrap();
                    let source = address(network, node);
                    self.routers[to]
                        .handle_packet(
                            self.now,
                            hoplab_routing::Origin::neighbor(interface, source),
                            &transmit.payload,
                        )
                        .unwrap();
                    senders.push_back(to);
                }
                self.log.push(Sent { at: self.now, node, network, payload: transmit.payload });
            }
        }
    }

    /// Returns the messages that `node` has originated or forwarded, each with the time at which it
    /// was sent.
    pub fn messages(&self, node: usize) -> Vec<(Instant, Header, Option<Body>)> {
        let mut messages = Vec::new();
        for sent in self.log.iter().filter(|sent| sent.node == node) {
            for message in Packet::decode(&sent.payload).unwrap().messages {
                let body = Body::decode(message.header.kind, &message.body).unwrap();
                messages.push((sent.at, message.header, body));
            }
        }
        messages
    }
}
