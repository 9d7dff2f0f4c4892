//! Built-in traffic flows: the sources that generate their packets, and the sink that counts them.
//!
//! The packets are real UDP datagrams. Each payload starts with a header that gives the flow, a
//! sequence number and the time of sending, from which the sink measures delivery and latency.
//! Flows that follow a script are the exception: see `scripted`.

mod scripted;
mod sink;
mod source;

use std::ops::RangeInclusive;

use hoplab_proto::{FlowId, Instant, MTU};

use crate::ip::{Packet, UDP_OVERHEAD};
pub(crate) use scripted::ScriptedSource;
pub use scripted::{Script, ScriptSettings, ScriptedPacket};
pub(crate) use sink::Sink;
pub use source::{Arrivals, Bursts, SourceSettings, Target};
pub(crate) use source::{GeneratedPacket, Source};

/// The sizes in bytes that a built-in flow's UDP payload can have. The smallest holds only the flow
/// header, and the largest fills the MTU.
pub const PAYLOAD_BYTES: RangeInclusive<usize> = HEADER_BYTES..=MTU - UDP_OVERHEAD;

/// The UDP port of built-in flows. It is the discard port, which no application on a node is likely
/// to use.
pub(crate) const PORT: u16 = 9;
/// The first bytes of a flow header, which tell it from other traffic to the discard port.
const MAGIC: [u8; 2] = *b"hl";
const HEADER_BYTES: usize = 16;

/// Returns the built-in flow that a packet belongs to, if any.
pub(crate) fn flow_of(packet: &Packet) -> Option<FlowId> {
    FlowHeader::decode(packet).map(|header| header.flow)
}

/// Returns the model time at which a packet was sent, if it belongs to a built-in flow.
pub(crate) fn sent_at(packet: &Packet) -> Option<Instant> {
    FlowHeader::decode(packet).map(|header| header.sent)
}

/// The start of a built-in flow's payload. On the wire it is `MAGIC`, the flow (2 bytes), the
/// sequence number (4 bytes) and the send time in nanoseconds (8 bytes), all big-endian.
struct FlowHeader {
    flow: FlowId,
    sequence: u32,
    sent: Instant,
}

impl FlowHeader {
    /// Returns a payload of `size` bytes: this header, followed by zeros.
    fn encode(&self, size: usize) -> Vec<u8> {
        let mut payload = Vec::with_capacity(size);
        payload.extend(MAGIC);
        payload.extend(self.flow.0.to_be_bytes());
        payload.extend(self.sequence.to_be_bytes());
        payload.extend(self.sent.as_nanos().to_be_bytes());
        payload.resize(size, 0);
        payload
    }

    fn decode(packet: &Packet) -> Option<Self> {
        let (_, payload) = packet.udp().filter(|(port, _)| *port == PORT)?;
        let (flow, rest) = payload.strip_prefix(&MAGIC)?.split_first_chunk()?;
        let (sequence, rest) = rest.split_first_chunk()?;
        Some(Self {
            flow: FlowId(u16::from_be_bytes(*flow)),
            sequence: u32::from_be_bytes(*sequence),
            sent: Instant::from_nanos(u64::from_be_bytes(*rest.first_chunk()?)),
        })
    }
}

/// The flow that a built-in packet's UDP payload belongs to.
#[cfg(feature = "service")]
pub(crate) fn flow_of_payload(payload: &[u8]) -> Option<FlowId> {
    Some(FlowId(u16::from_be_bytes(*payload.strip_prefix(&MAGIC)?.first_chunk()?)))
}
