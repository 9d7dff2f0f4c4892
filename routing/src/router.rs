//! The seam between a node and its routing protocol.

use std::net::Ipv4Addr;

use bytes::Bytes;
use hoplab_proto::{Instant, Seed};
use ipnet::Ipv4Net;

/// What a router knows before it has heard anybody.
#[derive(Debug, Clone)]
pub struct Identity {
    /// Each interface's address and subnet. The first holds the main address; there must be one.
    /// Interfaces are named everywhere by their place in this list.
    pub interfaces: Vec<Ipv4Net>,
    /// The address plan: every node's further addresses, each with that node's main address.
    pub aliases: Vec<(Ipv4Addr, Ipv4Addr)>,
    /// The source of its jitter. It should differ between nodes and between restarts.
    pub seed: Seed,
}

impl Identity {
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

/// A routing packet to broadcast.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Transmit {
    /// The interface to send on.
    pub interface: usize,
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

    /// Takes the payload of a UDP packet that came from the neighbour `source`.
    fn handle_packet(
        &mut self,
        _now: Instant,
        _interface: usize,
        _source: Ipv4Addr,
        _payload: &[u8],
    ) -> Result<(), Malformed> {
        Ok(())
    }

    /// Takes the link layer's word that it cannot reach a neighbour.
    fn handle_link_failure(&mut self, _now: Instant, _interface: usize, _neighbor: Ipv4Addr) {}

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

    /// The next packet to send. Call it until it is empty after every `handle_*`.
    fn poll_transmit(&mut self) -> Option<Transmit> {
        None
    }

    /// The way to `destination`.
    fn route(&mut self, destination: Ipv4Addr) -> Option<Route>;

    /// The whole routing table, in order of destination.
    fn routes(&mut self) -> Vec<(Ipv4Net, Route)>;

    /// Whether this node relays a flood that first reached it from `neighbor` on interface `from`,
    /// and does so on interface `onto`.
    fn relays(&self, _from: usize, _neighbor: Ipv4Addr, _onto: usize) -> bool {
        false
    }
}
