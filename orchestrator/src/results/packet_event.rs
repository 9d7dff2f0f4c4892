//! One thing that has happened to a tracked packet.

use hoplab_proto::contract::v1::Cause;
use hoplab_proto::{Instant, NodeId};

/// The flow, or the part of the applications' traffic, in whose figures a packet counts.
#[derive(Clone, Copy)]
pub enum Subject {
    /// The built-in flow with this index.
    Flow(u16),
    /// The applications' traffic. Bit `n` of `measures` is set if the packet is part of
    /// `Plan::measures[n]`, and `conversation` is an index in the `ConversationTable`.
    Apps { measures: u64, conversation: u32 },
}

/// Where and why a packet was dropped. The node is unknown if its agent died with the packet.
#[derive(Clone, Copy)]
pub struct Loss {
    pub cause: Cause,
    pub node: Option<NodeId>,
}

#[derive(Clone, Copy)]
pub enum Outcome {
    /// The packet was sent to this many receivers. The flags say whether it opens a TCP connection,
    /// is a retransmission, and is a reset.
    Sent { expected: u64, tcp: [bool; 3] },
    /// The packet reached one of its receivers. If it had been counted as lost, a copy has arrived.
    Arrived { sent: Instant, payload_bytes: u32, earlier_loss: Option<Loss> },
    /// A unicast packet was dropped.
    Lost(Loss),
}

#[derive(Clone, Copy)]
pub struct PacketEvent {
    pub at: Instant,
    pub subject: Subject,
    /// Whether the packet is a broadcast or a multicast.
    pub is_flood: bool,
    pub outcome: Outcome,
}

impl PacketEvent {
    /// The time at which the event counts in figures by period: an arrival counts when its packet
    /// was sent.
    pub fn dated(&self) -> Instant {
        match self.outcome {
            Outcome::Arrived { sent, .. } => sent,
            _ => self.at,
        }
    }
}
