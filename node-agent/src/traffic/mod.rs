//! Built-in flows: real UDP datagrams whose first bytes say which flow they are of and when they left.

mod sink;
mod source;

use std::ops::RangeInclusive;

use hoplab_proto::{FlowId, Instant, MTU};

use crate::ip::{Packet, UDP_OVERHEAD};
pub(crate) use sink::Sink;
pub use source::{Arrivals, SourceConfig, Target};
pub(crate) use source::{Emission, Source};

/// The sizes that a flow's payload can have: from its stamp alone to what fills the MTU.
pub const PAYLOAD_BYTES: RangeInclusive<usize> = STAMP_BYTES..=MTU - UDP_OVERHEAD;

/// The discard port, which no application on a node is likely to want.
pub(crate) const PORT: u16 = 9;
const MAGIC: [u8; 2] = *b"hl";
const STAMP_BYTES: usize = 16;

/// The built-in flow that a packet is of, if any.
pub(crate) fn flow_of(packet: &Packet) -> Option<FlowId> {
    Stamp::decode(packet).map(|stamp| stamp.flow)
}

/// When a packet of a built-in flow left.
pub(crate) fn sent_at(packet: &Packet) -> Option<Instant> {
    Stamp::decode(packet).map(|stamp| stamp.sent)
}

/// On the wire: the magic, the flow, the sequence number and the time, all big-endian.
struct Stamp {
    flow: FlowId,
    sequence: u32,
    sent: Instant,
}

impl Stamp {
    /// A payload of `size` bytes that starts with the stamp.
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
