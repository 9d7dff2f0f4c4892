//! The header at the start of a built-in flow's UDP payload. Only hoplab's own crates use it, and
//! it is not promised.

use hoplab_proto::{FlowId, Instant};

use crate::ip::{Headers, UDP};

/// The UDP port of built-in flows. It is the discard port, which no application on a node is likely
/// to use.
pub const PORT: u16 = 9;
/// The size of a flow header, in bytes.
pub const BYTES: usize = 16;
/// The first bytes of a flow header, which tell it from other traffic to the discard port.
const MAGIC: [u8; 2] = *b"hl";

/// The start of a built-in flow's payload. On the wire it is `hl`, the flow (2 bytes), the sequence
/// number (4 bytes) and the send time in nanoseconds (8 bytes), all big-endian.
#[derive(Clone, Copy, Hash)]
pub struct FlowHeader {
    /// The flow that the packet belongs to.
    pub flow: FlowId,
    /// The number of packets of the flow that were due at this sender before this one.
    pub sequence: u32,
    /// The model time at which the packet was sent.
    pub sent: Instant,
}

impl FlowHeader {
    /// Returns a payload of `size` bytes: this header, followed by zeros.
    pub fn encode(&self, size: usize) -> Vec<u8> {
        let mut payload = Vec::with_capacity(size);
        payload.extend(MAGIC);
        payload.extend(self.flow.0.to_be_bytes());
        payload.extend(self.sequence.to_be_bytes());
        payload.extend(self.sent.as_nanos().to_be_bytes());
        payload.resize(size, 0);
        payload
    }

    /// Reads the header of a UDP payload, if it has one.
    #[inline]
    pub fn of_payload(payload: &[u8]) -> Option<Self> {
        let (flow, rest) = payload.strip_prefix(&MAGIC)?.split_first_chunk()?;
        let (sequence, rest) = rest.split_first_chunk()?;
        Some(Self {
            flow: FlowId(u16::from_be_bytes(*flow)),
            sequence: u32::from_be_bytes(*sequence),
            sent: Instant::from_nanos(u64::from_be_bytes(*rest.first_chunk()?)),
        })
    }

    /// Reads the header of an IP packet, if the packet belongs to a built-in flow.
    pub fn of_packet(headers: &Headers) -> Option<Self> {
        let (_, port) = headers.ports()?;
        if headers.protocol != UDP || port != PORT {
            return None;
        }
        Self::of_payload(headers.body.get(etherparse::UdpHeader::LEN..)?)
    }

    /// Returns when an IP packet was sent, if it belongs to a built-in flow.
    pub fn sent_at(packet: &[u8]) -> Option<Instant> {
        Some(Self::of_packet(&Headers::parse(packet)?)?.sent)
    }
}
