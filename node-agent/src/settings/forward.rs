//! The settings of a port that is forwarded between the host and a node.

use std::net::SocketAddr;

use serde::{Deserialize, Serialize};

/// A port that is forwarded between the host and a node, beside the radios.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Forward {
    /// A number that no other forward of the lab has.
    pub id: usize,
    /// Which side has the server.
    pub direction: ForwardDirection,
    /// The address and port on the host.
    pub host: SocketAddr,
    /// The port on the node's loopback address.
    pub node_port: u16,
    /// Whether the protocol is UDP, and not TCP.
    pub is_udp: bool,
}

impl Forward {
    /// Creates the forward of a TCP port.
    pub fn new(id: usize, direction: ForwardDirection, host: SocketAddr, node_port: u16) -> Self {
        Self { id, direction, host, node_port, is_udp: false }
    }
}

/// The direction in which a [`Forward`] passes new connections.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum ForwardDirection {
    /// Clients on the host reach a server on the node.
    ToNode,
    /// Clients on the node reach a server on the host.
    ToHost,
}
