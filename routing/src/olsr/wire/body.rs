//! The bodies of the four messages of RFC 3626, and the compressed forms of two of them.

use std::net::Ipv4Addr;

use super::packet::MAX_BODY_BYTES;
use super::runs;
use super::vtime::Vtime;
use crate::router::Malformed;

/// Message types (18.4). Ours are from the range that section 22 leaves for private use.
pub mod kind {
    /// Link sensing, neighbour detection and MPR signalling.
    pub const HELLO: u8 = 1;
    /// Topology control.
    pub const TC: u8 = 2;
    /// Multiple interface declaration.
    pub const MID: u8 = 3;
    /// Host and network association.
    pub const HNA: u8 = 4;
    /// A hello with four bits for each address.
    pub const COMPRESSED_HELLO: u8 = 161;
    /// A TC with one bit for each address.
    pub const COMPRESSED_TC: u8 = 162;
    /// Asks every MPR for its TC.
    pub const TC_REQUEST: u8 = 163;
    /// A cluster ID announcement.
    pub const CIA: u8 = 164;
    /// A hierarchical TC.
    pub const HTC: u8 = 165;
    /// A hello of Fast-OLSR.
    pub const FAST_HELLO: u8 = 166;
    /// Position, velocity and stability.
    pub const MOTION: u8 = 167;
}

/// How many addresses always fit in a body beside `headers` bytes.
fn room(headers: usize, compressed: bool) -> usize {
    (MAX_BODY_BYTES - headers) / if compressed { runs::MOST_BYTES_AN_ADDRESS } else { 4 }
}

impl Tc {
    /// The most addresses that we put in one.
    pub fn room(compressed: bool) -> usize {
        room(4, compressed)
    }
}

/// What a message says.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Body {
    /// The sender's links and neighbours (6.1).
    Hello(Hello),
    /// The originator's advertised neighbours (9.1).
    Tc(Tc),
    /// The originator's further addresses (5.1).
    Mid(Vec<Ipv4Addr>),
    /// Network addresses and netmasks that the originator is a gateway to (12.1).
    Hna(Vec<(Ipv4Addr, Ipv4Addr)>),
    /// The originator has restarted, and has no TCs.
    TcRequest,
}

/// Anything that can be sent as a message.
pub trait Content {
    /// Its message type and its bytes, compressed if that is asked for and possible.
    fn write(&self, compress: bool) -> (u8, Vec<u8>);
}

impl Content for Body {
    fn write(&self, compress: bool) -> (u8, Vec<u8>) {
        if compress { self.encode_compressed() } else { self.encode() }
    }
}

/// The type and the bytes of a message that an extension has written.
#[derive(Debug)]
pub struct Foreign(pub u8, pub Vec<u8>);

impl Content for Foreign {
    fn write(&self, _: bool) -> (u8, Vec<u8>) {
        (self.0, self.1.clone())
    }
}

impl super::packet::Header {
    /// Whether its message is a hello, in either form.
    pub fn is_hello(&self) -> bool {
        matches!(self.kind, kind::HELLO | kind::COMPRESSED_HELLO)
    }
}

/// The body of a hello.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Hello {
    /// The sender's hello interval.
    pub htime: Vtime,
    /// The sender's willingness to relay.
    pub willingness: u8,
    /// Its neighbours, grouped by link code.
    pub links: Vec<LinkMessage>,
}

/// The neighbour interfaces that share a link code.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct LinkMessage {
    /// Their state.
    pub code: LinkCode,
    /// Their addresses.
    pub addresses: Vec<Ipv4Addr>,
}

/// The body of a TC.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Tc {
    /// Rises when the advertised set changes.
    pub ansn: u16,
    /// Main addresses.
    pub advertised: Vec<Ipv4Addr>,
}

/// The state of a link on the interface that a hello is sent on (18.5).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum LinkType {
    /// The neighbour is on another interface.
    Unspecified = 0,
    /// Heard.
    Asymmetric = 1,
    /// Works both ways.
    Symmetric = 2,
    /// Gone.
    Lost = 3,
}

/// The state of a neighbour over all its links (18.6).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum NeighborType {
    /// It has no symmetric link.
    NotNeighbor = 0,
    /// It has one.
    Symmetric = 1,
    /// It has one, and the sender has chosen it as MPR.
    Mpr = 2,
}

/// A link type and a neighbour type in one byte (6.1.1).
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct LinkCode(pub u8);

impl LinkCode {
    /// The code of this pair.
    pub fn new(link: LinkType, neighbor: NeighborType) -> Self {
        Self((neighbor as u8) << 2 | link as u8)
    }

    /// The pair, or `None` for a code that the RFC says to discard.
    pub fn meaning(self) -> Option<(LinkType, NeighborType)> {
        use {LinkType as L, NeighborType as N};
        let link = [L::Unspecified, L::Asymmetric, L::Symmetric, L::Lost][usize::from(self.0 & 3)];
        let neighbor = *[N::NotNeighbor, N::Symmetric, N::Mpr].get(usize::from(self.0 >> 2))?;
        ((link, neighbor) != (L::Symmetric, N::NotNeighbor)).then_some((link, neighbor))
    }
}

impl Hello {
    /// A hello that lists `entries`, which must be sorted by code.
    pub fn new(htime: Vtime, willingness: u8, entries: &[(LinkCode, Ipv4Addr)]) -> Self {
        let links = entries.chunk_by(|a, b| a.0 == b.0).map(|group| LinkMessage {
            code: group[0].0,
            addresses: group.iter().map(|(_, address)| *address).collect(),
        });
        Self { htime, willingness, links: links.collect() }
    }

    /// The most addresses that we put in one, leaving room for each of the eleven valid codes.
    pub fn room(compressed: bool) -> usize {
        room(4 + 11 * 4, compressed)
    }

    /// Whether it is the whole of a hello of ours, or its last part.
    pub fn is_last(&self, compressed: bool) -> bool {
        self.links.iter().map(|group| group.addresses.len()).sum::<usize>() < Self::room(compressed)
    }

    /// The groups whose codes are valid.
    pub fn groups(&self) -> impl Iterator<Item = (LinkType, NeighborType, &[Ipv4Addr])> {
        self.links.iter().filter_map(|group| {
            let (link, neighbor) = group.code.meaning()?;
            Some((link, neighbor, &group.addresses[..]))
        })
    }

    fn decode(bytes: &[u8]) -> Result<Self, Malformed> {
        let (&[_, _, htime, willingness], mut rest) =
            bytes.split_first_chunk().ok_or(Malformed("truncated hello"))?;
        let mut links = Vec::new();
        while !rest.is_empty() {
            let &[code, _, s0, s1] =
                rest.first_chunk().ok_or(Malformed("truncated link message"))?;
            let size = u16::from_be_bytes([s0, s1]).into();
            let listed = rest.get(4..size).ok_or(Malformed("wrong link message size"))?;
            links.push(LinkMessage { code: LinkCode(code), addresses: addresses(listed)? });
            rest = &rest[size..];
        }
        Ok(Self { htime: Vtime(htime), willingness, links })
    }
}

pub(super) fn addresses(bytes: &[u8]) -> Result<Vec<Ipv4Addr>, Malformed> {
    match bytes.as_chunks::<4>() {
        (whole, []) => Ok(whole.iter().map(|&octets| octets.into()).collect()),
        _ => Err(Malformed("truncated address")),
    }
}

pub(super) fn put(bytes: &mut Vec<u8>, addresses: &[Ipv4Addr]) {
    bytes.extend(addresses.iter().flat_map(Ipv4Addr::octets));
}

impl Body {
    /// Reads the body of a message of type `kind`, or gives `None` for a type it does not know.
    pub fn decode(kind: u8, bytes: &[u8]) -> Result<Option<Self>, Malformed> {
        Ok(Some(match kind {
            kind::HELLO => Self::Hello(Hello::decode(bytes)?),
            kind::TC => {
                let (&[a0, a1, _, _], rest) =
                    bytes.split_first_chunk().ok_or(Malformed("truncated TC"))?;
                Self::Tc(Tc { ansn: u16::from_be_bytes([a0, a1]), advertised: addresses(rest)? })
            }
            kind::MID => Self::Mid(addresses(bytes)?),
            kind::HNA => match addresses(bytes)?.as_chunks() {
                (pairs, []) => Self::Hna(pairs.iter().map(|&[net, mask]| (net, mask)).collect()),
                _ => return Err(Malformed("network without netmask")),
            },
            kind::COMPRESSED_HELLO => {
                let (&[htime, willingness], rest) =
                    bytes.split_first_chunk().ok_or(Malformed("truncated hello"))?;
                let listed = runs::decode::<4>(rest)?.into_iter();
                let mut entries: Vec<_> =
                    listed.map(|(address, code)| (LinkCode(code), address)).collect();
                entries.sort_unstable();
                Self::Hello(Hello::new(Vtime(htime), willingness, &entries))
            }
            kind::COMPRESSED_TC => {
                let (&ansn, rest) = bytes.split_first_chunk().ok_or(Malformed("truncated TC"))?;
                let advertised =
                    runs::decode::<1>(rest)?.into_iter().map(|(address, _)| address).collect();
                Self::Tc(Tc { ansn: u16::from_be_bytes(ansn), advertised })
            }
            kind::TC_REQUEST => Self::TcRequest,
            _ => return Ok(None),
        }))
    }

    /// As [`Body::encode`], in the compressed form where there is one. That form has no order, and
    /// holds each address once.
    pub fn encode_compressed(&self) -> (u8, Vec<u8>) {
        let sorted = |mut entries: Vec<(Ipv4Addr, u8)>| {
            entries.sort_unstable();
            entries.dedup_by_key(|entry| entry.0);
            entries
        };
        match self {
            Self::Hello(hello) => {
                let valid = hello.links.iter().filter(|group| group.code.meaning().is_some());
                let entries = valid.flat_map(|group| {
                    group.addresses.iter().map(|&address| (address, group.code.0))
                });
                let mut bytes = vec![hello.htime.0, hello.willingness];
                runs::encode::<4>(&sorted(entries.collect()), &mut bytes);
                (kind::COMPRESSED_HELLO, bytes)
            }
            Self::Tc(tc) => {
                let mut bytes = tc.ansn.to_be_bytes().to_vec();
                runs::encode::<1>(
                    &sorted(tc.advertised.iter().map(|&address| (address, 0)).collect()),
                    &mut bytes,
                );
                (kind::COMPRESSED_TC, bytes)
            }
            _ => self.encode(),
        }
    }

    /// Its message type and its bytes.
    pub fn encode(&self) -> (u8, Vec<u8>) {
        let mut bytes = Vec::new();
        let kind = match self {
            Self::Hello(hello) => {
                bytes.extend([0, 0, hello.htime.0, hello.willingness]);
                for group in &hello.links {
                    bytes.extend([group.code.0, 0]);
                    bytes.extend((4 + 4 * group.addresses.len() as u16).to_be_bytes());
                    put(&mut bytes, &group.addresses);
                }
                kind::HELLO
            }
            Self::Tc(tc) => {
                bytes.extend(tc.ansn.to_be_bytes());
                bytes.extend([0, 0]);
                put(&mut bytes, &tc.advertised);
                kind::TC
            }
            Self::TcRequest => kind::TC_REQUEST,
            Self::Mid(interfaces) => {
                put(&mut bytes, interfaces);
                kind::MID
            }
            Self::Hna(networks) => {
                networks.iter().for_each(|&(net, mask)| put(&mut bytes, &[net, mask]));
                kind::HNA
            }
        };
        (kind, bytes)
    }
}
