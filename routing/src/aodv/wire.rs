//! AODV's wire format (RFC 3561, sections 5 and 9), apart from its behaviour.

use std::net::Ipv4Addr;

use bytes::{Buf, BufMut, TryGetError};

use crate::router::Malformed;

/// AODV's UDP port (6).
pub const PORT: u16 = 654;
/// The extension that gives the sender's hello interval in milliseconds (9.1).
pub const HELLO_INTERVAL_EXTENSION: u8 = 1;

/// The payload of one UDP datagram.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Packet {
    /// What it says.
    pub message: Message,
    /// Each extension's type, and its data of at most 255 bytes.
    pub extensions: Vec<(u8, Vec<u8>)>,
}

/// One of the four messages.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Message {
    /// RREQ (5.1).
    Request(Request),
    /// RREP (5.2), which also serves as hello.
    Reply(Reply),
    /// RERR (5.3).
    Error {
        /// N: the link is being repaired, so routes should stay.
        no_delete: bool,
        /// From 1 to 255 destinations, each with its sequence number.
        unreachable: Vec<(Ipv4Addr, u32)>,
    },
    /// RREP-ACK (5.4).
    ReplyAck,
}

/// A route request.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Request {
    /// The constants of this type, or'ed together.
    pub flags: u8,
    /// The hops from the originator.
    pub hop_count: u8,
    /// With the originator, names the request.
    pub id: u32,
    /// Whom a route is wanted to.
    pub destination: Ipv4Addr,
    /// The latest of its sequence numbers known on the way.
    pub destination_sequence: u32,
    /// Who wants it.
    pub originator: Ipv4Addr,
    /// Its own sequence number.
    pub originator_sequence: u32,
}

impl Request {
    /// G: a node that answers for the destination also tells the destination.
    pub const GRATUITOUS: u8 = 0x20;
    /// D: only the destination may answer.
    pub const DESTINATION_ONLY: u8 = 0x10;
    /// U: no sequence number of the destination is known.
    pub const UNKNOWN_SEQUENCE: u8 = 0x08;

    /// The destination's sequence number, if the request has one.
    pub fn wanted_sequence(&self) -> Option<u32> {
        (self.flags & Self::UNKNOWN_SEQUENCE == 0).then_some(self.destination_sequence)
    }
}

/// A route reply.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Reply {
    /// [`Reply::ACKNOWLEDGE`], or nothing.
    pub flags: u8,
    /// If not zero, the route serves the destination's whole subnet.
    pub prefix_size: u8,
    /// The hops to the destination.
    pub hop_count: u8,
    /// Whom the route leads to.
    pub destination: Ipv4Addr,
    /// Its sequence number.
    pub destination_sequence: u32,
    /// Who asked.
    pub originator: Ipv4Addr,
    /// How long the route is valid.
    pub lifetime_ms: u32,
}

impl Reply {
    /// A: the receiver must send a RREP-ACK.
    pub const ACKNOWLEDGE: u8 = 0x40;
}

/// Whether the sequence number `a` is more recent than `b`, across wrap-around (6.1).
pub fn is_newer(a: u32, b: u32) -> bool {
    a.wrapping_sub(b) as i32 > 0
}

impl From<TryGetError> for Malformed {
    fn from(_: TryGetError) -> Self {
        Self("truncated message")
    }
}

impl From<Message> for Packet {
    fn from(message: Message) -> Self {
        Self { message, extensions: Vec::new() }
    }
}

impl Packet {
    /// Reads a packet.
    pub fn decode(mut bytes: &[u8]) -> Result<Self, Malformed> {
        let (kind, flags) = (bytes.try_get_u8()?, bytes.try_get_u8()?);
        let message = match kind {
            1 => Message::Request(Request {
                flags,
                hop_count: bytes.try_get_u16()? as u8,
                id: bytes.try_get_u32()?,
                destination: bytes.try_get_u32()?.into(),
                destination_sequence: bytes.try_get_u32()?,
                originator: bytes.try_get_u32()?.into(),
                originator_sequence: bytes.try_get_u32()?,
            }),
            2 => Message::Reply(Reply {
                flags,
                prefix_size: bytes.try_get_u8()? & 0x1f,
                hop_count: bytes.try_get_u8()?,
                destination: bytes.try_get_u32()?.into(),
                destination_sequence: bytes.try_get_u32()?,
                originator: bytes.try_get_u32()?.into(),
                lifetime_ms: bytes.try_get_u32()?,
            }),
            3 => {
                let count = Some(bytes.try_get_u16()? as u8)
                    .filter(|&count| count > 0)
                    .ok_or(Malformed("an error about nobody"))?;
                let unreachable =
                    (0..count).map(|_| Ok((bytes.try_get_u32()?.into(), bytes.try_get_u32()?)));
                Message::Error {
                    no_delete: flags & 0x80 != 0,
                    unreachable: unreachable.collect::<Result<_, Malformed>>()?,
                }
            }
            4 => Message::ReplyAck,
            _ => return Err(Malformed("unknown message type")),
        };
        let mut extensions = Vec::new();
        while !bytes.is_empty() {
            let (kind, length) = (bytes.try_get_u8()?, bytes.try_get_u8()?);
            let extension;
            (extension, bytes) =
                bytes.split_at_checked(length.into()).ok_or(Malformed("truncated extension"))?;
            if kind >= 128 {
                return Err(Malformed("an extension that may not be skipped"));
            }
            extensions.push((kind, extension.to_vec()));
        }
        Ok(Self { message, extensions })
    }

    /// Writes the packet.
    pub fn encode(&self) -> Vec<u8> {
        let (head, words) = match &self.message {
            Message::Request(it) => (
                vec![1, it.flags, 0, it.hop_count],
                vec![
                    it.id,
                    it.destination.into(),
                    it.destination_sequence,
                    it.originator.into(),
                    it.originator_sequence,
                ],
            ),
            Message::Reply(it) => (
                vec![2, it.flags, it.prefix_size, it.hop_count],
                vec![
                    it.destination.into(),
                    it.destination_sequence,
                    it.originator.into(),
                    it.lifetime_ms,
                ],
            ),
            Message::Error { no_delete, unreachable } => (
                vec![3, u8::from(*no_delete) << 7, 0, unreachable.len() as u8],
                unreachable
                    .iter()
                    .flat_map(|&(destination, sequence)| [destination.into(), sequence])
                    .collect(),
            ),
            Message::ReplyAck => (vec![4, 0], vec![]),
        };
        let mut bytes = head;
        words.into_iter().for_each(|word| bytes.put_u32(word));
        for (kind, data) in &self.extensions {
            bytes.extend([*kind, data.len() as u8]);
            bytes.extend(data);
        }
        bytes
    }

    /// The data of each extension of one type.
    pub fn extensions(&self, kind: u8) -> impl Iterator<Item = &[u8]> {
        self.extensions
            .iter()
            .filter(move |extension| extension.0 == kind)
            .map(|extension| &extension.1[..])
    }
}
