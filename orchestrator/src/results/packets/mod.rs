//! Turns the reports of the nodes and the medium into one stream of
//! [`PacketEvent`](super::packet_event::PacketEvent)s, which say once for each packet and receiver
//! what has happened.
//!
//! [`FlowLedger`] reads the counters of the built-in flows that have a `rate`. [`TrackedPackets`]
//! reads the reports on single packets, and the counters of the nodes' kernels.

mod conversations;
mod flows;
mod groups;
mod kernels;
mod recording;
mod table;
mod tracked;

pub use conversations::{CONVERSATIONS, Conversation, Conversations};
pub use flows::FlowLedger;
pub use kernels::Devices;
pub use tracked::TrackedPackets;
