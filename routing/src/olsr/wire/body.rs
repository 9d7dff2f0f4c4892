//! The bodies of the four messages of RFC 3626.

use std::net::Ipv4Addr;

use super::kind;
use super::vtime::Vtime;
use crate::router::Malformed;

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

fn addresses(bytes: &[u8]) -> Result<Vec<Ipv4Addr>, Malformed> {
    match bytes.as_chunks::<4>() {
        (whole, []) => Ok(whole.iter().map(|&octets| octets.into()).collect()),
        _ => Err(Malformed("truncated address")),
    }
}

fn put(bytes: &mut Vec<u8>, addresses: &[Ipv4Addr]) {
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
            _ => return Ok(None),
        }))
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
