//! The parts of frames and notices: ids, payload formats, classes, link feedback and fixes.

use serde::{Deserialize, Serialize};

use super::dscp::Dscp;

/// The largest IP packet that a network carries, in bytes.
pub const MTU: usize = 1500;

macro_rules! index {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        pub struct $name(pub u16);

        impl $name {
            /// Returns the id as a `usize`, for indexing a list.
            pub fn index(self) -> usize {
                self.0.into()
            }
        }
    };
}

index! {
    /// A node's index in the topology. Jammers have ids too, which follow the last node's.
    NodeId
}
index! {
    /// A network's index in the topology.
    NetworkId
}
index! {
    /// A built-in traffic flow's index in the topology.
    FlowId
}
index! {
    /// A radio's index among its network's members. The index is the radio's link address, and also
    /// its slot in a TDMA frame.
    Station
}

/// The format of a frame's payload, like an EtherType.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Protocol {
    /// An IPv4 or IPv6 packet.
    Ip,
    /// A layer-2 mesh header, followed by an IP packet.
    Mesh,
    /// An OLSR packet of the layer-2 mesh, without IP or UDP headers.
    MeshControl,
    /// A neighbourhood discovery message. The radio repeats the message until it is given another.
    Discovery,
}

/// What kind of sender produced a frame. The class decides the frame's priority and how it is
/// counted.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Class {
    /// Data from a real application.
    Application,
    /// Data from a built-in traffic flow. A unicast flow gives its id, so that a loss can be
    /// counted against the flow.
    Traffic(Option<FlowId>),
    /// A control message from the layer-3 router.
    Routing,
    /// A control message from the link layer.
    LinkControl,
}

impl Class {
    /// Whether frames of this class are control traffic, which a radio sends before data.
    pub fn is_control(self) -> bool {
        matches!(self, Self::Routing | Self::LinkControl)
    }

    /// The unicast flow against which the loss of such a frame is counted, if there is one.
    pub fn flow(self) -> Option<FlowId> {
        match self {
            Self::Traffic(flow) => flow,
            _ => None,
        }
    }
}

/// The size of the header in front of the IP packet in a frame of [`Protocol::Mesh`], in bytes.
pub const MESH_HEADER_BYTES: usize = 6;

/// The first byte of a payload that has a whole Ethernet frame in place of an IP packet. The second
/// byte is a type of service, and the frame follows.
pub const WRAPPED_ETHERNET: u8 = 0;

impl Protocol {
    /// The IP packet in a payload of this format, if the format carries one.
    pub(crate) fn ip_packet(self, payload: &[u8]) -> Option<&[u8]> {
        match self {
            Self::Ip => Some(payload),
            Self::Mesh => payload.get(MESH_HEADER_BYTES..),
            Self::MeshControl | Self::Discovery => None,
        }
    }

    /// The code point of the IP packet in a payload of this format, or zero if it has no packet.
    pub(crate) fn dscp(self, payload: &[u8]) -> Dscp {
        Dscp::from_tos(match self.ip_packet(payload) {
            Some(&[first, tos, ..]) if first >> 4 == 4 || first == WRAPPED_ETHERNET => tos,
            // IPv6's traffic class follows the four bits of the version (RFC 8200, section 3).
            Some(&[first, second, ..]) if first >> 4 == 6 => first << 4 | second >> 4,
            _ => 0,
        })
    }
}

/// What a MAC with acknowledgements has learnt about the link to one neighbour.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct LinkFeedback {
    /// The network that the link is on.
    pub network: NetworkId,
    /// The neighbour at the other end of the link.
    pub to: Station,
    /// A moving average of the fraction of transmission attempts that failed, from 0 to 1.
    pub error_rate: f32,
    /// Whether the MAC has given up on a frame to this neighbour.
    pub is_broken: bool,
}

/// A node's position and velocity, like a GPS fix.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Fix {
    /// The coordinates east, north and up, in metres.
    pub position: [f64; 3],
    /// The velocity east, north and up, in metres per second.
    pub velocity: [f64; 3],
}

impl Fix {
    /// Predicts the fix `time` later, assuming that the node keeps its velocity.
    pub fn after(self, time: crate::Duration) -> Self {
        let moved = |axis: usize| self.position[axis] + self.velocity[axis] * time.as_secs_f64();
        Self { position: [0, 1, 2].map(moved), ..self }
    }
}
