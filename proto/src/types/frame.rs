//! What passes between a node and the medium.

use bytes::Bytes;
use serde::{Deserialize, Serialize};

/// The largest IP packet that a network carries, in bytes.
pub const MTU: usize = 1500;

macro_rules! index {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        pub struct $name(pub u16);

        impl $name {
            /// The number, for indexing a list.
            pub fn index(self) -> usize {
                self.0.into()
            }
        }
    };
}

index! {
    /// A node's place in the topology. Jammers are numbered on from the last node.
    NodeId
}
index! {
    /// A network's place in the topology.
    NetworkId
}
index! {
    /// A built-in flow's place in the topology.
    FlowId
}
index! {
    /// A radio's place among its network's members: its link address, and its slot in the frame.
    Station
}

/// What a frame's payload is.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Protocol {
    /// An IP packet of either version.
    Ip,
    /// A mesh header and an IP packet.
    Mesh,
    /// An OLSR packet of the layer-2 mesh.
    MeshControl,
    /// A neighbourhood discovery message, which the radio repeats until it gets another.
    Discovery,
}

/// Whose frame it is.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Class {
    /// A real application's.
    Application,
    /// A built-in flow's. A unicast flow is named, so that a loss can be charged to it.
    Traffic(Option<FlowId>),
    /// The layer-3 router's.
    Routing,
    /// The link layer's own.
    LinkControl,
}

impl Class {
    /// Whether it goes before data.
    pub fn is_control(self) -> bool {
        matches!(self, Self::Routing | Self::LinkControl)
    }

    /// The unicast flow that is charged for a loss.
    pub fn flow(self) -> Option<FlowId> {
        match self {
            Self::Traffic(flow) => flow,
            _ => None,
        }
    }
}

/// A link-layer packet.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Frame {
    /// The network it travels on.
    pub network: NetworkId,
    /// The radio that sends it.
    pub from: Station,
    /// The radio it is for, or `None` for all that hear it.
    pub to: Option<Station>,
    /// What the payload is.
    pub protocol: Protocol,
    /// Whose it is.
    pub class: Class,
    /// Shared by all receivers.
    pub payload: Bytes,
}

/// What a MAC with acknowledgements has learnt of one link.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct LinkFeedback {
    /// The network.
    pub network: NetworkId,
    /// The neighbour.
    pub to: Station,
    /// A moving average of the share of attempts that failed.
    pub error_rate: f32,
    /// A frame was given up on.
    pub is_broken: bool,
}

/// Where a node is and how it moves: east, north and up.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Fix {
    /// In metres.
    pub position: [f64; 3],
    /// In metres a second.
    pub velocity: [f64; 3],
}

impl Fix {
    /// The same after `time`, if the node holds its course.
    pub fn after(self, time: crate::Duration) -> Self {
        let moved = |axis: usize| self.position[axis] + self.velocity[axis] * time.as_secs_f64();
        Self { position: [0, 1, 2].map(moved), ..self }
    }
}

/// One thing that the medium tells a node.
#[derive(Debug, Clone, PartialEq)]
pub enum Notice {
    /// A radio received this frame.
    Frame(Frame),
    /// The node was switched on or off.
    Power(bool),
    /// A radio has news of a link.
    Link(LinkFeedback),
    /// The node's position, if it has asked for it.
    Fix(Fix),
}
