//! What the agent needs to know of a packet that has arrived, to find out whether it is read.

use std::net::IpAddr;

use hoplab_formats::ip::{Headers, UDP};
use hoplab_proto::PacketId;

/// A tracked packet that has reached the node whole, and that a program has yet to read.
#[derive(Clone, Copy)]
#[cfg_attr(not(feature = "service"), expect(dead_code, reason = "only the agent has a kernel"))]
pub struct Arrival {
    pub id: PacketId,
    pub service: Service,
}

/// What a packet is addressed to. Packets for one service fare alike in the kernel.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Service {
    pub destination: IpAddr,
    /// Whether the destination is a broadcast address or a multicast group.
    pub is_flood: bool,
    /// The destination port. It is unknown for a datagram in fragments.
    pub port: Option<u16>,
    pub socket: SocketKind,
}

/// The kind of socket that must be open for a packet to be read.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum SocketKind {
    Udp,
    /// A TCP socket that listens for connections.
    TcpListener,
    /// None, or one that the kernel answers for, as for ICMP and within a TCP connection.
    Other,
}

impl Service {
    pub fn of(headers: &Headers, is_flood: bool) -> Self {
        let socket = if headers.protocol == UDP {
            SocketKind::Udp
        } else if headers.tcp().is_some_and(|segment| segment.syn && !segment.ack) {
            SocketKind::TcpListener
        } else {
            SocketKind::Other
        };
        let port = headers.ports().map(|(_, to)| to);
        Self { destination: headers.destination, is_flood, port, socket }
    }
}
