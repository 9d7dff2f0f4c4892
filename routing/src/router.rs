//! The seam between a node and its routing protocol.

use std::net::Ipv4Addr;

use bytes::Bytes;
use hoplab_proto::units::{BitRate, Meters};
use hoplab_proto::{Duration, Fix, Instant, Seed};
use ipnet::Ipv4Net;

#[allow(deprecated, unused_imports)]
pub(crate) use crate::compat::{Identity, Recall};

/// What a router knows before it has heard anybody.
#[derive(Debug, Clone)]
pub struct RouterContext {
    /// Each interface's address and subnet. The first holds the main address; there must be one.
    /// Interfaces are named everywhere by their place in this list.
    pub interfaces: Vec<Ipv4Net>,
    /// The radio of each interface, for the protocols that weigh links. It may be left empty.
    pub radios: Vec<Radio>,
    /// The address plan: every node's further addresses, each with that node's main address.
    pub aliases: Vec<(Ipv4Addr, Ipv4Addr)>,
    /// The source of its jitter. It should differ between nodes and between restarts.
    pub seed: Seed,
}

/// What a router may know of one of its radios.
#[derive(Debug, Clone, Copy, Default, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct Radio {
    /// Radios with different numbers do not interfere.
    pub channel: u8,
    /// Its rate for unicast.
    pub rate: BitRate,
    /// What it costs to get at the channel.
    pub access_overhead: Duration,
    /// Its network's place in a hierarchy.
    pub level: u8,
    /// How far it reaches on a quiet band, where that depends on distance alone.
    pub range: Option<Meters>,
}

impl RouterContext {
    /// The address that names the node.
    pub fn main(&self) -> Ipv4Addr {
        self.interfaces[0].addr()
    }

    /// Whether one of the node's interfaces has this address.
    pub fn owns(&self, address: Ipv4Addr) -> bool {
        self.interfaces.iter().any(|interface| interface.addr() == address)
    }
}

/// The way to a destination.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Route {
    /// The interface to send on.
    pub interface: usize,
    /// The address, on that interface's network, of the node to send to.
    pub next_hop: Ipv4Addr,
    /// The distance.
    pub hops: u32,
}

/// A link with a neighbour.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Adjacency {
    /// Our end.
    pub interface: usize,
    /// The other.
    pub address: Ipv4Addr,
    /// It is known to work both ways.
    pub is_symmetric: bool,
    /// We have chosen the neighbour to relay our floods.
    pub is_mpr: bool,
    /// It has chosen us.
    pub is_selector: bool,
}

/// Where a routing packet came from.
#[derive(Debug, Clone, Copy)]
pub struct Origin {
    /// The interface it came in on.
    pub interface: usize,
    /// The neighbour that sent it.
    pub source: Ipv4Addr,
    /// The time to live of its IP packet.
    pub ttl: u8,
    /// Whether it was for all.
    pub is_broadcast: bool,
}

impl Origin {
    /// A broadcast that goes one hop.
    pub fn neighbor(interface: usize, source: Ipv4Addr) -> Self {
        Self { interface, source, ttl: 1, is_broadcast: true }
    }
}

/// What the link layer has learnt of a link.
#[derive(Debug, Clone, Copy)]
pub struct LinkReport {
    /// Our end.
    pub interface: usize,
    /// The other.
    pub neighbor: Ipv4Addr,
    /// The share of attempts that fail.
    pub error_rate: f64,
    /// A frame was given up on.
    pub is_broken: bool,
}

/// A unicast data packet, as far as a router cares.
#[derive(Debug, Clone, Copy)]
pub struct Traffic {
    /// Its IP source.
    pub source: Ipv4Addr,
    /// Its IP destination.
    pub destination: Ipv4Addr,
    /// The interface and the neighbour that it came from, unless it starts here.
    pub previous_hop: Option<(usize, Ipv4Addr)>,
}

/// What to do with a data packet.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Verdict {
    /// Send it this way.
    Send(Route),
    /// Send it this way, and keep a copy for this long in case of a [`SalvageRequest`].
    SendAndKeep(Route, Duration),
    /// Keep it until [`Router::poll_search`] gives this address.
    Wait(Ipv4Addr),
    /// Drop it.
    NoRoute,
}

/// A link has turned out to be broken, and the copies of what went over it are to be routed anew.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct SalvageRequest {
    /// Our end.
    pub interface: usize,
    /// The other.
    pub next_hop: Ipv4Addr,
    /// For how long it may have been.
    pub doubt: Duration,
}

/// Who a routing packet is for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Addressee {
    /// All neighbours, at the subnet's broadcast address.
    Subnet,
    /// All neighbours, at 255.255.255.255.
    All,
    /// One neighbour.
    Neighbor(Ipv4Addr),
}

/// A routing packet to send.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Transmit {
    /// The interface to send on.
    pub interface: usize,
    /// Who it is for.
    pub to: Addressee,
    /// The time to live of its IP packet.
    pub ttl: u8,
    /// The UDP payload.
    pub payload: Bytes,
    /// How much of it is hellos. The packet's header counts with its first message.
    pub hello_bytes: usize,
    /// How much of it is TCs.
    pub tc_bytes: usize,
}

/// Bytes that are not a packet of the protocol.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("malformed packet: {0}")]
pub struct Malformed(pub &'static str);

/// A routing protocol. The times passed to it must never go backwards.
pub trait Router {
    /// The UDP port that its packets use, if it has any.
    fn port(&self) -> Option<u16> {
        None
    }

    /// Takes the payload of a UDP packet to its port.
    fn handle_packet(
        &mut self,
        _now: Instant,
        _origin: Origin,
        _payload: &[u8],
    ) -> Result<(), Malformed> {
        Ok(())
    }

    /// Takes the link layer's word on a link.
    fn handle_link_report(&mut self, _now: Instant, _report: LinkReport) {}

    /// Takes the node's position and velocity.
    fn handle_fix(&mut self, _now: Instant, _fix: Fix) {}

    /// Decides on a data packet for another node.
    fn forward(&mut self, _now: Instant, traffic: &Traffic) -> Verdict {
        self.route(traffic.destination).map_or(Verdict::NoRoute, Verdict::Send)
    }

    /// Takes note of a data packet for this node.
    fn handle_delivery(&mut self, _now: Instant, _traffic: &Traffic) {}

    /// The next search that has ended, and whether it found a route.
    fn poll_search(&mut self) -> Option<(Ipv4Addr, bool)> {
        None
    }

    /// The next link whose recent packets may have been lost.
    fn poll_recall(&mut self) -> Option<SalvageRequest> {
        None
    }

    /// Whether it wants [`Router::handle_peers`], which costs the link layer some work.
    fn uses_peers(&self) -> bool {
        false
    }

    /// Takes the addresses, in order, of all that the link layer now reaches on an interface.
    fn handle_peers(&mut self, _now: Instant, _interface: usize, _peers: &[Ipv4Addr]) {}

    /// Does what is due. Call it once [`Router::poll_timeout`] has been reached.
    fn handle_timeout(&mut self, _now: Instant) {}

    /// When it next has something to do.
    fn poll_timeout(&self) -> Instant {
        Instant::NEVER
    }

    /// The next packet to send. Call it until it is empty after every call that takes the time.
    fn poll_transmit(&mut self) -> Option<Transmit> {
        None
    }

    /// The way to `destination`, as of the last call that took the time. Asking changes nothing.
    fn route(&mut self, destination: Ipv4Addr) -> Option<Route>;

    /// The whole routing table, in order of destination.
    fn routes(&mut self, now: Instant) -> Vec<(Ipv4Net, Route)>;

    /// Its links, for people to look at. By default, those of its routes to hosts one hop away.
    fn neighbors(&mut self, now: Instant) -> Vec<Adjacency> {
        let routes = self.routes(now).into_iter();
        let direct = routes.filter(|(to, route)| to.prefix_len() == 32 && route.hops == 1);
        direct
            .map(|(_, Route { interface, next_hop: address, .. })| Adjacency {
                interface,
                address,
                is_symmetric: true,
                is_mpr: false,
                is_selector: false,
            })
            .collect()
    }

    /// Whether some neighbour has chosen this node to relay its floods.
    fn is_mpr(&self) -> bool {
        false
    }

    /// Whether this node relays a flood that first reached it from `neighbor` on interface `from`,
    /// and does so on interface `onto`.
    fn relays(&self, _from: usize, _neighbor: Ipv4Addr, _onto: usize) -> bool {
        false
    }
}
