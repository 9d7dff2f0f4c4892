//! The packet and message headers (RFC 3626, section 3.3).

use std::borrow::Cow;
use std::net::Ipv4Addr;

use super::runs;
use super::vtime::Vtime;
use crate::router::Malformed;

/// The size of a packet's header.
pub const PACKET_HEADER_BYTES: usize = 4;
/// The size of a message's header.
pub const MESSAGE_HEADER_BYTES: usize = 12;

/// The largest OLSR packet: the MTU less the IPv4 and UDP headers.
pub const MAX_PACKET_BYTES: usize = hoplab_proto::MTU - 28;
/// The size of the largest message body that fits in a packet.
pub const MAX_BODY_BYTES: usize = MAX_PACKET_BYTES - PACKET_HEADER_BYTES - MESSAGE_HEADER_BYTES;

/// The size in bytes that a message body may have, and how many addresses that leaves room for.
#[derive(Debug, Clone, Copy)]
pub(crate) struct BodyLimit(usize);

impl BodyLimit {
    pub const LARGEST: Self = Self(MAX_BODY_BYTES);

    /// Returns the limit for IP packets of `mtu` bytes, but at least for 576 bytes.
    pub fn for_mtu(mtu: usize) -> Self {
        Self(MAX_BODY_BYTES - (hoplab_proto::MTU - mtu.clamp(576, hoplab_proto::MTU)))
    }

    pub fn packet_bytes(self) -> usize {
        PACKET_HEADER_BYTES + MESSAGE_HEADER_BYTES + self.0
    }

    /// Returns how many addresses are sure to fit beside `fixed` bytes of other fields.
    const fn addresses(self, fixed: usize, compressed: bool) -> usize {
        (self.0 - fixed) / if compressed { runs::MAX_BYTES_PER_ADDRESS } else { 4 }
    }

    /// A hello leaves space for a link message header for each of the eleven valid link codes.
    pub const fn hello(self, compressed: bool) -> usize {
        self.addresses(4 + 11 * 4, compressed)
    }

    pub const fn tc(self, compressed: bool) -> usize {
        self.addresses(4, compressed)
    }

    /// An HNA has an address and a netmask for each network.
    pub const fn hna(self) -> usize {
        self.addresses(0, false) / 2
    }

    pub const fn htc(self) -> usize {
        self.addresses(8, false)
    }

    pub const fn fast_hello(self) -> usize {
        self.addresses(4, false)
    }

    pub const fn motion(self) -> usize {
        self.addresses(28, true)
    }
}

/// An OLSR packet, which is the payload of one UDP datagram.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Packet<'a> {
    /// The packet sequence number, which counts the packets sent on one interface.
    pub sequence: u16,
    /// The packet's messages. A valid packet has at least one.
    pub messages: Vec<Message<'a>>,
}

/// A message whose body has not been decoded.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Message<'a> {
    /// The fields that every type of message has.
    pub header: Header,
    /// The encoded body, whose format depends on the message type.
    pub body: Cow<'a, [u8]>,
}

/// The message header, which every type of message has.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Header {
    /// The message type, usually one of the constants in [`kind`](super::kind).
    pub kind: u8,
    /// How long the message's information stays valid after it is received.
    pub vtime: Vtime,
    /// The main address of the node that created the message.
    pub originator: Ipv4Addr,
    /// How many more hops the message may travel.
    pub ttl: u8,
    /// How many hops the message has travelled.
    pub hop_count: u8,
    /// The message sequence number, which counts the originator's messages.
    pub sequence: u16,
}

impl Message<'_> {
    /// Returns the message's size on the wire in bytes, including its header.
    pub fn size(&self) -> usize {
        MESSAGE_HEADER_BYTES + self.body.len()
    }

    pub(crate) fn write(&self, bytes: &mut Vec<u8>) {
        let Header { kind, vtime, originator, ttl, hop_count, sequence } = self.header;
        let [z0, z1] = (self.size() as u16).to_be_bytes();
        let [q0, q1] = sequence.to_be_bytes();
        let [a, b, c, d] = originator.octets();
        bytes.extend_from_slice(&[kind, vtime.0, z0, z1, a, b, c, d, ttl, hop_count, q0, q1]);
        bytes.extend_from_slice(&self.body);
    }
}

/// Splits `bytes` into its first message and the bytes that follow.
#[inline]
fn split(bytes: &[u8]) -> Result<(Message<'_>, &[u8]), Malformed> {
    let &[kind, vtime, z0, z1, a, b, c, d, ttl, hop_count, q0, q1] =
        bytes.first_chunk().ok_or(Malformed("truncated message header"))?;
    let size = u16::from_be_bytes([z0, z1]).into();
    let body = bytes.get(MESSAGE_HEADER_BYTES..size).ok_or(Malformed("wrong message size"))?;
    let originator = Ipv4Addr::new(a, b, c, d);
    let sequence = u16::from_be_bytes([q0, q1]);
    let header = Header { kind, vtime: Vtime(vtime), originator, ttl, hop_count, sequence };
    Ok((Message { header, body: body.into() }, &bytes[size..]))
}

impl<'a> Packet<'a> {
    /// Decodes a packet. Bytes beyond its stated length are ignored.
    pub fn decode(bytes: &'a [u8]) -> Result<Self, Malformed> {
        Self::open(bytes)
            .map(|(sequence, messages)| Self { sequence, messages: messages.collect() })
    }

    /// Checks a packet as [`Packet::decode`] does, but without allocating. Returns the packet's
    /// sequence number and an iterator over its messages.
    pub fn open(
        bytes: &'a [u8],
    ) -> Result<(u16, impl Iterator<Item = Message<'a>> + Clone), Malformed> {
        let &[l0, l1, s0, s1] = bytes.first_chunk().ok_or(Malformed("no packet header"))?;
        let mut rest = bytes
            .get(PACKET_HEADER_BYTES..u16::from_be_bytes([l0, l1]).into())
            .filter(|rest| !rest.is_empty())
            .ok_or(Malformed("wrong packet length"))?;
        let mut unchecked = rest;
        while !unchecked.is_empty() {
            unchecked = split(unchecked)?.1;
        }
        let messages = std::iter::from_fn(move || {
            let message;
            (message, rest) = split(rest).ok()?;
            Some(message)
        });
        Ok((u16::from_be_bytes([s0, s1]), messages))
    }

    pub(crate) fn header(length: usize, sequence: u16) -> [u8; PACKET_HEADER_BYTES] {
        ((length as u32) << 16 | u32::from(sequence)).to_be_bytes()
    }

    /// Encodes the packet, which must be smaller than 64 KiB.
    pub fn encode(&self) -> Vec<u8> {
        let length = PACKET_HEADER_BYTES + self.messages.iter().map(Message::size).sum::<usize>();
        let mut bytes = Vec::with_capacity(length);
        bytes.extend(Self::header(length, self.sequence));
        for message in &self.messages {
            message.write(&mut bytes);
        }
        bytes
    }
}
