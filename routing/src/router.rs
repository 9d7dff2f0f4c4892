//! The [`Router`] trait, which is the interface between a node and its routing protocol, and the
//! types that pass through it.

use std::net::Ipv4Addr;

use bytes::Bytes;
use hoplab_proto::units::{BitRate, Meters};
use hoplab_proto::{Duration, Fix, Instant, Seed};
use ipnet::Ipv4Net;

/// What a router is told about its node when it starts: addresses, radios and a random seed.
#[derive(Debug, Clone)]
pub struct RouterContext {
    /// The address and subnet of each interface. There must be at least one, and the first holds
    /// the node's main address. Everywhere else, an interface is identified by its index in this
    /// list.
    pub interfaces: Vec<Ipv4Net>,
    /// The radio of each interface, in the order of `interfaces`. Only protocols that weigh links
    /// need the radios, so the list may be empty.
    pub radios: Vec<Radio>,
    /// The address plan of the whole network, as pairs of a node's secondary address and that
    /// node's main address.
    pub aliases: Vec<(Ipv4Addr, Ipv4Addr)>,
    /// The seed for the router's random jitter. It should differ between nodes, and between
    /// restarts of one node.
    pub seed: Seed,
}

/// The properties of a radio that a router may use to weigh links.
#[derive(Debug, Clone, Copy, Default, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct Radio {
    /// The radio's channel number. Radios on different channels do not interfere with each other.
    pub channel: u8,
    /// The bit rate at which the radio sends unicast frames.
    pub rate: BitRate,
    /// The time that each frame spends on gaining access to the channel, on top of its own airtime.
    pub access_overhead: Duration,
    /// The level of the radio's network in the hierarchy of hierarchical OLSR.
    pub level: u8,
    /// The radio's range without interference. This is `None` unless the range depends on distance
    /// alone.
    pub range: Option<Meters>,
}

impl RouterContext {
    /// The node's main address, which identifies the node: the address of its first interface.
    pub fn main(&self) -> Ipv4Addr {
        self.interfaces[0].addr()
    }

    /// Whether `address` belongs to one of the node's interfaces.
    pub fn owns(&self, address: Ipv4Addr) -> bool {
        self.interfaces.iter().any(|interface| interface.addr() == address)
    }
}

/// A route to a destination: where to send a packet next, and how far it has to go.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Route {
    /// The index of the interface to send on.
    pub interface: usize,
    /// The address of the neighbour to send to, on that interface's network.
    pub next_hop: Ipv4Addr,
    /// The number of hops to the destination.
    pub hops: u32,
}

/// A link to a neighbour, as [`Router::neighbors`] reports it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Adjacency {
    /// The index of the local interface.
    pub interface: usize,
    /// The neighbour's address on that interface's network.
    pub address: Ipv4Addr,
    /// Whether the link is known to work in both directions.
    pub is_symmetric: bool,
    /// Whether this node has selected the neighbour as a multipoint relay (MPR) for its floods.
    pub is_mpr: bool,
    /// Whether the neighbour has selected this node as an MPR.
    pub is_selector: bool,
}

/// How a routing packet arrived: its interface, and the fields of its IP header that routers use.
#[derive(Debug, Clone, Copy)]
pub struct Origin {
    /// The index of the interface on which the packet arrived.
    pub interface: usize,
    /// The address of the neighbour that sent the packet.
    pub source: Ipv4Addr,
    /// The TTL in the packet's IP header.
    pub ttl: u8,
    /// Whether the packet was broadcast rather than unicast to this node.
    pub is_broadcast: bool,
}

impl Origin {
    /// The origin of a broadcast with a TTL of 1 from the neighbour `source`, such as a hello.
    pub fn neighbor(interface: usize, source: Ipv4Addr) -> Self {
        Self { interface, source, ttl: 1, is_broadcast: true }
    }
}

/// The link layer's feedback on the link to one neighbour, from the frames that it has sent there.
#[derive(Debug, Clone, Copy)]
pub struct LinkReport {
    /// The index of the local interface.
    pub interface: usize,
    /// The neighbour's address on that interface's network.
    pub neighbor: Ipv4Addr,
    /// The fraction of transmissions to the neighbour that fail, from 0 to 1.
    pub error_rate: f64,
    /// Whether the link layer has given up on a frame to the neighbour.
    pub is_broken: bool,
}

/// The facts about a unicast data packet that a router needs in order to forward it.
#[derive(Debug, Clone, Copy)]
pub struct Traffic {
    /// The source address in the packet's IP header.
    pub source: Ipv4Addr,
    /// The destination address in the packet's IP header.
    pub destination: Ipv4Addr,
    /// The interface on which the packet arrived, and the neighbour that sent it. This is `None` if
    /// the packet originates at this node.
    pub previous_hop: Option<(usize, Ipv4Addr)>,
}

/// A router's decision on what the node should do with a data packet.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Verdict {
    /// Send the packet along this route.
    Send(Route),
    /// Send the packet along this route, and keep a copy for this long. If the link turns out to be
    /// broken, a [`SalvageRequest`] has the copy sent again.
    SendAndKeep(Route, Duration),
    /// Buffer the packet while the router discovers a route. [`Router::poll_search`] returns this
    /// address when the discovery has finished.
    Wait(Ipv4Addr),
    /// Drop the packet, because there is no route.
    NoRoute,
}

/// A router's request to salvage the packets that were recently sent over a link that has turned
/// out to be broken. The node routes the copies that it kept for [`Verdict::SendAndKeep`] again.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct SalvageRequest {
    /// The index of the broken link's local interface.
    pub interface: usize,
    /// The address of the neighbour at the far end of the broken link.
    pub next_hop: Ipv4Addr,
    /// How long the link may already have been broken. Packets that were sent longer ago than this
    /// are assumed to have arrived.
    pub doubt: Duration,
}

/// The destination of a routing packet.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Addressee {
    /// All neighbours, through the subnet's broadcast address.
    Subnet,
    /// All neighbours, through the limited broadcast address 255.255.255.255.
    All,
    /// The one neighbour that has this address.
    Neighbor(Ipv4Addr),
}

/// A routing packet that a router wants sent. The node adds the UDP and IP headers.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Transmit {
    /// The index of the interface to send on.
    pub interface: usize,
    /// The neighbour or neighbours to send to.
    pub to: Addressee,
    /// The TTL for the packet's IP header.
    pub ttl: u8,
    /// The UDP payload.
    pub payload: Bytes,
    /// How many bytes of the payload are hello messages, for the statistics on overhead. A packet's
    /// header counts as part of its first message.
    pub hello_bytes: usize,
    /// How many bytes of the payload are OLSR's topology control (TC) messages, for the statistics
    /// on overhead.
    pub tc_bytes: usize,
}

/// The error for a payload that is not a valid packet of the protocol. The string says what is
/// wrong.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("malformed packet: {0}")]
pub struct Malformed(pub &'static str);

/// A routing protocol, as a state machine without I/O.
///
/// The node gives the router its inputs through the `handle_*` methods and [`Router::forward`], and
/// collects the outputs through the `poll_*` methods. The times that it passes must never go
/// backwards. Only [`Router::route`] and [`Router::routes`] have to be implemented.
pub trait Router {
    /// The UDP port on which the protocol sends and receives, or `None` if it has no packets.
    fn port(&self) -> Option<u16> {
        None
    }

    /// Tells the router the size of the largest IP packet that it may send, including the 28 bytes
    /// of the IPv4 and UDP headers. The node calls this before any other input, with a size from
    /// 576 to 1,500 that is the same throughout a topology. A larger packet is dropped.
    fn set_mtu(&mut self, _bytes: usize) {}

    /// Handles the payload of a UDP datagram that has arrived on [`Router::port`].
    fn handle_packet(
        &mut self,
        _now: Instant,
        _origin: Origin,
        _payload: &[u8],
    ) -> Result<(), Malformed> {
        Ok(())
    }

    /// Handles the link layer's feedback on a link, such as a frame that could not be delivered.
    fn handle_link_report(&mut self, _now: Instant, _report: LinkReport) {}

    /// Handles an update of the node's position and velocity.
    fn handle_fix(&mut self, _now: Instant, _fix: Fix) {}

    /// Decides what to do with a data packet that is addressed to another node. The default looks
    /// the destination up with [`Router::route`]. An on-demand protocol starts its route discovery
    /// here.
    fn forward(&mut self, _now: Instant, traffic: &Traffic) -> Verdict {
        self.route(traffic.destination).map_or(Verdict::NoRoute, Verdict::Send)
    }

    /// Tells the router that a data packet has been delivered to this node, so that it can keep the
    /// reverse route alive.
    fn handle_delivery(&mut self, _now: Instant, _traffic: &Traffic) {}

    /// Returns the destination of the next route discovery that has finished, and whether it found
    /// a route. The node then sends or drops the packets that it buffered for [`Verdict::Wait`].
    fn poll_search(&mut self) -> Option<(Ipv4Addr, bool)> {
        None
    }

    /// Returns the next broken link whose recent packets the node should send again.
    fn poll_recall(&mut self) -> Option<SalvageRequest> {
        None
    }

    /// Whether the router wants calls to [`Router::handle_peers`]. The node asks first because the
    /// list of peers costs the link layer some work.
    fn uses_peers(&self) -> bool {
        false
    }

    /// Handles a change in the nodes that the link layer can reach on an interface. `peers` holds
    /// the addresses of all of them, in ascending order.
    fn handle_peers(&mut self, _now: Instant, _interface: usize, _peers: &[Ipv4Addr]) {}

    /// Runs the timers that are due. Call this when the time from [`Router::poll_timeout`] is
    /// reached.
    fn handle_timeout(&mut self, _now: Instant) {}

    /// The time at which [`Router::handle_timeout`] should next be called, or [`Instant::NEVER`] if
    /// no timer is running.
    fn poll_timeout(&self) -> Instant {
        Instant::NEVER
    }

    /// Returns the next routing packet to send. After calling any method that takes the time, call
    /// this until it returns `None`.
    fn poll_transmit(&mut self) -> Option<Transmit> {
        None
    }

    /// The route to `destination`, as of the last time that was passed to the router. Unlike
    /// [`Router::forward`], this lookup neither refreshes a route nor starts a discovery.
    fn route(&mut self, destination: Ipv4Addr) -> Option<Route>;

    /// The whole routing table, in order of destination.
    fn routes(&mut self, now: Instant) -> Vec<(Ipv4Net, Route)>;

    /// The router's links to its neighbours, for display. The default derives them from the one-hop
    /// host routes.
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

    /// Whether any neighbour has selected this node as a multipoint relay (MPR) for its floods.
    fn is_mpr(&self) -> bool {
        false
    }

    /// Whether a copy of a flooded packet from `neighbor` on the interface `from` decides whether
    /// this node relays the packet. If not, the node delivers the copy, and asks [`Router::relays`]
    /// about a later one. OLSR accepts only symmetric neighbours.
    fn accepts_floods_from(&self, _from: usize, _neighbor: Ipv4Addr) -> bool {
        true
    }

    /// Whether this node should retransmit a flooded packet on the interface `onto`, given that the
    /// packet first arrived from `neighbor` on the interface `from`. The node asks this for
    /// multicast.
    fn relays(&self, _from: usize, _neighbor: Ipv4Addr, _onto: usize) -> bool {
        false
    }
}
