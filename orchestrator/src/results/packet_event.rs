//! The stream of outcomes that every figure on packets is added up from.
//!
//! Built-in flows report counters, and applications' packets are reported one by one. `packets`
//! turns both into [`PacketEvent`]s, each of which stands for one or more packets that fared alike.

use hoplab_proto::contract::v1::Cause;
use hoplab_proto::{Instant, NodeId};
use serde::{Deserialize, Serialize};

/// The flow, or the part of the applications' traffic, in whose figures a packet counts.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Subject {
    /// The built-in flow with this index.
    Flow(usize),
    /// The applications' traffic. Bit `n` of `measures` is set if the packet is part of
    /// `Plan::measures[n]`. `conversation` is the index of the row in the `ConversationTable` that
    /// counts the packet, if any does.
    Apps { measures: u64, conversation: Option<u32> },
}

/// Traffic that has figures of its own.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Debug)]
pub enum Stream {
    /// The built-in flow with this index.
    Flow(usize),
    /// The part of the applications' traffic with this index in `Plan::measures`.
    Apps(usize),
}

/// Where and why a packet was dropped. The node is unknown if nothing was heard of the packet.
#[derive(Clone, Copy)]
pub struct Loss {
    pub cause: Cause,
    pub node: Option<NodeId>,
}

/// Counts of the TCP segments that the nodes' kernels sent.
#[derive(Serialize, Deserialize, Clone, Copy, Default, Debug)]
#[non_exhaustive]
pub struct TcpCounts {
    /// The number of connections that clients tried to open.
    pub connections: u64,
    /// The number of segments whose first byte had been sent before.
    pub retransmissions: u64,
    /// The number of segments with the RST flag.
    pub resets: u64,
}

/// What has happened to some packets.
#[derive(Clone, Copy)]
pub enum Outcome<'a> {
    /// `count` packets were sent, and should give `expected` arrivals in all.
    Sent { count: u64, expected: u64, tcp: TcpCounts },
    /// Packets with this much payload each have reached a receiver, one for each latency.
    Arrived { latencies_ns: &'a [u64], payload_bytes: u64 },
    /// Unicast packets were dropped.
    Lost { count: u64, loss: Loss },
    /// Packets that were counted as lost are not, because a copy has arrived.
    Recovered { count: u64, loss: Loss },
    /// A packet has reached a node on which no program could read it. A further event says whether
    /// it counts as arrived or as lost.
    Unread,
    /// Of the packets that were sent and lost, these were counted by a kernel and never seen.
    Unidentified { count: u64 },
}

/// An outcome, with the traffic and the times at which it counts.
#[derive(Clone, Copy)]
pub struct PacketEvent<'a> {
    pub subject: Subject,
    /// Whether the packets are broadcasts or multicasts.
    pub is_flood: bool,
    /// When the packets were sent. Windows, outages and delivery go by this time.
    pub sent: Instant,
    /// When the outcome came about, to the second or better.
    pub at: Instant,
    pub outcome: Outcome<'a>,
}

/// Takes the events that the reports of the nodes and the medium amount to.
pub type EventSink<'a> = dyn FnMut(&PacketEvent) + 'a;
