//! The bodies of the four message types of RFC 3626, the compressed forms of hellos and TCs, and
//! the TC request.

use std::net::Ipv4Addr;

use super::packet::BodyLimit;
use super::runs;
use super::vtime::Vtime;
use crate::router::Malformed;

/// The values of the message type field (RFC 3626, section 18.4). The types that hoplab adds come
/// from the range that section 22 leaves for private use.
pub mod kind {
    /// A hello, for link sensing, neighbour detection and MPR signalling.
    pub const HELLO: u8 = 1;
    /// A topology control (TC) message, which advertises the originator's links.
    pub const TC: u8 = 2;
    /// A multiple interface declaration (MID), which lists the originator's additional addresses.
    pub const MID: u8 = 3;
    /// A host and network association (HNA), which lists the prefixes that the originator is a
    /// gateway to.
    pub const HNA: u8 = 4;
    /// A compressed hello, with four bits for each address.
    pub const COMPRESSED_HELLO: u8 = 161;
    /// A compressed TC, with one bit for each address.
    pub const COMPRESSED_TC: u8 = 162;
    /// A request that every MPR send its TC.
    pub const TC_REQUEST: u8 = 163;
    /// A cluster ID announcement (CIA) of hierarchical OLSR.
    pub const CIA: u8 = 164;
    /// A hierarchical TC (HTC), which lists a cluster head's members.
    pub const HTC: u8 = 165;
    /// A fast hello of Fast-OLSR.
    pub const FAST_HELLO: u8 = 166;
    /// A motion message of stable OLSR, with the sender's position, velocity and stability.
    pub const MOTION: u8 = 167;
    /// A summary of the hellos and TCs that the sender holds, for noticing lost ones.
    pub const SUMMARY: u8 = 168;
    /// A request for the TCs that the originator lacks, with a list of those that it holds.
    pub const TC_QUERY: u8 = 169;
}

impl Tc {
    /// Returns the most addresses that hoplab puts in one TC, at the largest MTU. A longer list is
    /// split over several TCs.
    pub fn room(compressed: bool) -> usize {
        BodyLimit::LARGEST.tc(compressed)
    }
}

/// The decoded body of a message.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Body {
    /// A hello, which lists the sender's links and neighbours (RFC 3626, section 6.1).
    Hello(Hello),
    /// A TC, which lists the originator's advertised neighbours (RFC 3626, section 9.1).
    Tc(Tc),
    /// A MID, which lists the originator's interface addresses other than its main address (RFC
    /// 3626, section 5.1).
    Mid(Vec<Ipv4Addr>),
    /// An HNA, which lists the networks that the originator is a gateway to, as pairs of address
    /// and netmask (RFC 3626, section 12.1).
    Hna(Vec<(Ipv4Addr, Ipv4Addr)>),
    /// A request that every MPR send its TC. Routers answer it, but ask with a TC query instead.
    TcRequest,
}

/// A value that can be sent as the body of a message.
pub trait Content {
    /// Returns the message type and the encoded body. The body is compressed if `compress` is set
    /// and the type has a compressed form.
    fn write(&self, compress: bool) -> (u8, Vec<u8>);
}

impl Content for Body {
    fn write(&self, compress: bool) -> (u8, Vec<u8>) {
        if compress { self.encode_compressed() } else { self.encode() }
    }
}

/// A message type and an already encoded body, for sending an extension's message that [`Body`]
/// does not cover.
#[derive(Debug)]
pub struct Foreign(pub u8, pub Vec<u8>);

impl Content for Foreign {
    fn write(&self, _: bool) -> (u8, Vec<u8>) {
        (self.0, self.1.clone())
    }
}

impl super::packet::Header {
    /// Returns whether the message is a hello, compressed or not.
    pub fn is_hello(&self) -> bool {
        matches!(self.kind, kind::HELLO | kind::COMPRESSED_HELLO)
    }
}

/// The body of a hello.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Hello {
    /// The sender's hello interval.
    pub htime: Vtime,
    /// The sender's willingness to relay, from 0 for never to 7 for always.
    pub willingness: u8,
    /// The sender's neighbours, grouped by link code.
    pub links: Vec<LinkMessage>,
}

/// The part of a hello that lists the neighbour interfaces with one link code.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct LinkMessage {
    /// The link type and neighbour type of all the listed interfaces.
    pub code: LinkCode,
    /// The addresses of the neighbour interfaces.
    pub addresses: Vec<Ipv4Addr>,
}

/// The body of a topology control (TC) message.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Tc {
    /// The advertised neighbour sequence number, which rises when the advertised set changes.
    pub ansn: u16,
    /// The main addresses of the advertised neighbours.
    pub advertised: Vec<Ipv4Addr>,
}

/// The state of a link on the interface that a hello is sent on (RFC 3626, section 18.5).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum LinkType {
    /// The hello says nothing about the link, because the neighbour is on another interface.
    Unspecified = 0,
    /// The sender hears the neighbour, but does not know that the neighbour hears it.
    Asymmetric = 1,
    /// The link works in both directions.
    Symmetric = 2,
    /// The link has been lost.
    Lost = 3,
}

/// The state of a neighbour over all its links (RFC 3626, section 18.6).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum NeighborType {
    /// The sender has no symmetric link with the node.
    NotNeighbor = 0,
    /// The sender has at least one symmetric link with the neighbour.
    Symmetric = 1,
    /// The neighbour is symmetric, and the sender has selected it as MPR.
    Mpr = 2,
}

/// A link type and a neighbour type, packed into one byte (RFC 3626, section 6.1.1).
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct LinkCode(pub u8);

impl LinkCode {
    /// Packs a link type and a neighbour type into a code.
    pub fn new(link: LinkType, neighbor: NeighborType) -> Self {
        Self((neighbor as u8) << 2 | link as u8)
    }

    /// Unpacks the link type and the neighbour type. Returns `None` for an invalid code, which the
    /// RFC says to discard.
    pub fn meaning(self) -> Option<(LinkType, NeighborType)> {
        use {LinkType as L, NeighborType as N};
        let link = [L::Unspecified, L::Asymmetric, L::Symmetric, L::Lost][usize::from(self.0 & 3)];
        let neighbor = *[N::NotNeighbor, N::Symmetric, N::Mpr].get(usize::from(self.0 >> 2))?;
        ((link, neighbor) != (L::Symmetric, N::NotNeighbor)).then_some((link, neighbor))
    }
}

impl Hello {
    /// Creates a hello that lists `entries`, which must be sorted by link code.
    pub fn new(htime: Vtime, willingness: u8, entries: &[(LinkCode, Ipv4Addr)]) -> Self {
        let links = entries.chunk_by(|a, b| a.0 == b.0).map(|group| LinkMessage {
            code: group[0].0,
            addresses: group.iter().map(|(_, address)| *address).collect(),
        });
        Self { htime, willingness, links: links.collect() }
    }

    /// Returns the most addresses that hoplab puts in one hello, at the largest MTU.
    pub fn room(compressed: bool) -> usize {
        BodyLimit::LARGEST.hello(compressed)
    }

    /// Returns whether this message is a complete hello or the last part of a split one. hoplab
    /// fills every part but the last to [`Hello::room`] addresses, at the largest MTU.
    pub fn is_last(&self, compressed: bool) -> bool {
        self.is_last_within(BodyLimit::LARGEST, compressed)
    }

    /// Returns whether this message is a complete hello or the last part of one that was split to
    /// fit `limit`.
    pub(crate) fn is_last_within(&self, limit: BodyLimit, compressed: bool) -> bool {
        self.links.iter().map(|group| group.addresses.len()).sum::<usize>()
            < limit.hello(compressed)
    }

    /// Iterates over the link messages that have a valid code, as link type, neighbour type and
    /// addresses.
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

pub(super) fn put_addresses(bytes: &mut Vec<u8>, addresses: &[Ipv4Addr]) {
    bytes.extend(addresses.iter().flat_map(Ipv4Addr::octets));
}

impl Body {
    /// Decodes the body of a message of type `kind`. Returns `None` for a type that [`Body`] does
    /// not cover.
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
                _ => return Err(Malformed("HNA network without a netmask")),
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

    /// Returns the message type and the encoded body, compressed if it is a hello or a TC. The
    /// compressed form does not keep the order of addresses, and holds each address only once.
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

    /// Returns the message type and the encoded body, without compression.
    pub fn encode(&self) -> (u8, Vec<u8>) {
        let mut bytes = Vec::new();
        let kind = match self {
            Self::Hello(hello) => {
                bytes.extend([0, 0, hello.htime.0, hello.willingness]);
                for group in &hello.links {
                    bytes.extend([group.code.0, 0]);
                    bytes.extend((4 + 4 * group.addresses.len() as u16).to_be_bytes());
                    put_addresses(&mut bytes, &group.addresses);
                }
                kind::HELLO
            }
            Self::Tc(tc) => {
                bytes.extend(tc.ansn.to_be_bytes());
                bytes.extend([0, 0]);
                put_addresses(&mut bytes, &tc.advertised);
                kind::TC
            }
            Self::TcRequest => kind::TC_REQUEST,
            Self::Mid(interfaces) => {
                put_addresses(&mut bytes, interfaces);
                kind::MID
            }
            Self::Hna(networks) => {
                for &(net, mask) in networks.iter() {
                    put_addresses(&mut bytes, &[net, mask]);
                }
                kind::HNA
            }
        };
        (kind, bytes)
    }
}
