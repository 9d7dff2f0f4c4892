//! Built-in traffic flows: the sources that generate their packets, and the sink that counts them.
//!
//! The packets are real UDP datagrams. Each payload starts with a header that gives the flow, a
//! sequence number and the time of sending, from which the sink measures delivery and latency.
//! Flows that follow a script are the exception: see `scripted`.

mod scripted;
mod seen;
mod sink;
mod source;

use std::ops::RangeInclusive;

pub(crate) use hoplab_formats::flow_header::PORT;
use hoplab_formats::flow_header::{self, FlowHeader};
use hoplab_proto::{Class, Envelope, MTU};

use crate::ip::{Packet, UDP_OVERHEAD};
pub(crate) use scripted::ScriptedSource;
pub use scripted::{Script, ScriptSettings, ScriptedPacket};
pub(crate) use sink::Sink;
pub use source::{Arrivals, Bursts, SourceSettings, Target};
pub(crate) use source::{GeneratedPacket, Source};

/// The sizes in bytes that a built-in flow's UDP payload can have. The smallest holds only the flow
/// header, and the largest fills the MTU.
pub const PAYLOAD_BYTES: RangeInclusive<usize> = flow_header::BYTES..=MTU - UDP_OVERHEAD;

/// Whether a packet belongs to a replay or an MGEN script, and so is not for the kernel.
#[inline]
pub(crate) fn is_scripted(envelope: Envelope) -> bool {
    envelope.id.is_some() && envelope.class != Class::Application
}

/// Returns the flow header of a packet that belongs to a built-in flow.
#[inline]
pub(crate) fn header_of(packet: &Packet) -> Option<FlowHeader> {
    let (_, payload) = packet.udp().filter(|(port, _)| *port == PORT)?;
    FlowHeader::of_payload(payload)
}
