//! Encodes and decodes AODV's messages (RFC 3561, sections 5 and 9). This module holds no protocol
//! behaviour, so it can also be used to inspect captured packets.

use std::net::Ipv4Addr;

use bytes::{Buf, BufMut, TryGetError};

use crate::router::Malformed;

/// The UDP port that AODV sends from and listens on (section 6).
pub const PORT: u16 = 654;
/// The type of the extension that gives the sender's hello interval in milliseconds (section 9.1).
pub const HELLO_INTERVAL_EXTENSION: u8 = 1;

/// An AODV message with its extensions: the payload of one UDP datagram.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Packet {
    /// The message at the start of the datagram.
    pub message: Message,
    /// The extensions that follow the message. Each is a type and at most 255 bytes of data.
    pub extensions: Vec<(u8, Vec<u8>)>,
}

/// One of AODV's four types of message.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Message {
    /// A route request, or RREQ (section 5.1).
    Request(Request),
    /// A route reply, or RREP (section 5.2). A RREP that is broadcast is a hello.
    Reply(Reply),
    /// A route error, or RERR (section 5.3), which lists destinations that have become unreachable.
    Error {
        /// The N flag: the sender has repaired the link locally, so receivers should keep their
        /// routes.
        no_delete: bool,
        /// The unreachable destinations, each with its sequence number. There are from 1 to 255.
        unreachable: Vec<(Ipv4Addr, u32)>,
    },
    /// A route reply acknowledgement, or RREP-ACK (section 5.4).
    ReplyAck,
}

/// A route request (RREQ), which a node floods to find a route to a destination.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Request {
    /// A bitwise OR of [`Request::GRATUITOUS`], [`Request::DESTINATION_ONLY`] and
    /// [`Request::UNKNOWN_SEQUENCE`].
    pub flags: u8,
    /// The number of hops from the originator to the node that sent this copy.
    pub hop_count: u8,
    /// The RREQ ID, which together with `originator` identifies the request.
    pub id: u32,
    /// The node to which a route is wanted.
    pub destination: Ipv4Addr,
    /// The newest sequence number of the destination that the originator or a relay knew. It has no
    /// meaning if [`Request::UNKNOWN_SEQUENCE`] is set.
    pub destination_sequence: u32,
    /// The node that wants the route.
    pub originator: Ipv4Addr,
    /// The originator's own sequence number, for the reverse route.
    pub originator_sequence: u32,
}

impl Request {
    /// The G flag: a relay that answers the request also sends a RREP to the destination.
    pub const GRATUITOUS: u8 = 0x20;
    /// The D flag: only the destination may answer the request.
    pub const DESTINATION_ONLY: u8 = 0x10;
    /// The U flag: the destination's sequence number is unknown.
    pub const UNKNOWN_SEQUENCE: u8 = 0x08;

    /// The oldest destination sequence number that a reply may have, or `None` if the U flag is
    /// set.
    pub fn wanted_sequence(&self) -> Option<u32> {
        (self.flags & Self::UNKNOWN_SEQUENCE == 0).then_some(self.destination_sequence)
    }
}

/// A route reply (RREP), which advertises a route to a destination.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Reply {
    /// The flags: [`Reply::ACKNOWLEDGE`] or zero.
    pub flags: u8,
    /// If not zero, the length in bits of a prefix of `destination`, all of which the route serves.
    pub prefix_size: u8,
    /// The number of hops from the node that sent this copy to the destination.
    pub hop_count: u8,
    /// The node to which the route leads.
    pub destination: Ipv4Addr,
    /// The destination's sequence number, which tells how fresh the route is.
    pub destination_sequence: u32,
    /// The node that asked for the route, and to which the reply travels.
    pub originator: Ipv4Addr,
    /// How long the route stays valid after the reply is received, in milliseconds.
    pub lifetime_ms: u32,
}

impl Reply {
    /// The A flag: the neighbour that receives the reply must return a RREP-ACK.
    pub const ACKNOWLEDGE: u8 = 0x40;
}

/// Whether sequence number `a` is newer than `b`, allowing for wrap-around (section 6.1).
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
    /// Decodes a UDP payload. Fails if the payload is truncated, has an unknown message type, is a
    /// RERR without destinations, or has unknown extension that may not be skipped (type 128 or
    /// above).
    pub fn decode(mut bytes: &[u8]) -> Result<Self, Malformed> {
        let kind = bytes.try_get_u8()?;
        let flags = bytes.try_get_u8()?;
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
                    .ok_or(Malformed("RERR without destinations"))?;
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
            let kind = bytes.try_get_u8()?;
            let length = bytes.try_get_u8()?;
            let extension;
            (extension, bytes) =
                bytes.split_at_checked(length.into()).ok_or(Malformed("truncated extension"))?;
            if kind >= 128 {
                return Err(Malformed("unknown extension that may not be skipped"));
            }
            extensions.push((kind, extension.to_vec()));
        }
        Ok(Self { message, extensions })
    }

    /// Encodes the packet as a UDP payload.
    pub fn encode(&self) -> Vec<u8> {
        let (head, words) = match &self.message {
            Message::Request(message) => (
                vec![1, message.flags, 0, message.hop_count],
                vec![
                    message.id,
                    message.destination.into(),
                    message.destination_sequence,
                    message.originator.into(),
                    message.originator_sequence,
                ],
            ),
            Message::Reply(message) => (
                vec![2, message.flags, message.prefix_size, message.hop_count],
                vec![
                    message.destination.into(),
                    message.destination_sequence,
                    message.originator.into(),
                    message.lifetime_ms,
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
        for word in words {
            bytes.put_u32(word);
        }
        for (kind, data) in &self.extensions {
            bytes.extend([*kind, data.len() as u8]);
            bytes.extend(data);
        }
        bytes
    }

    /// Returns the data of every extension of the type `kind`.
    pub fn extensions(&self, kind: u8) -> impl Iterator<Item = &[u8]> {
        self.extensions
            .iter()
            .filter(move |extension| extension.0 == kind)
            .map(|extension| &extension.1[..])
    }
}
