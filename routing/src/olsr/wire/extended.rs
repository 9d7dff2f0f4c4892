//! The bodies of the messages that the extensions add, in the formats of `docs/olsr-extensions.md`.

use std::net::Ipv4Addr;

use bytes::BufMut;
use hoplab_proto::{Duration, Fix};

use super::body::{addresses, put};
use super::packet::MAX_BODY_BYTES;
use super::runs;
use crate::router::Malformed;

/// A cluster ID announcement.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Cia {
    /// The main address of the sender's head; 0.0.0.0 if it has none.
    pub head: Ipv4Addr,
    /// The sender's hops to it.
    pub distance: u8,
    /// Rises with each of the head's own announcements.
    pub sequence: u16,
}

impl Cia {
    /// Reads a body.
    pub fn decode(bytes: &[u8]) -> Result<Self, Malformed> {
        let &[a, b, c, d, distance, _, s0, s1] = bytes else {
            return Err(Malformed("wrong CIA size"));
        };
        Ok(Self { head: [a, b, c, d].into(), distance, sequence: u16::from_be_bytes([s0, s1]) })
    }

    /// Writes it.
    pub fn encode(&self) -> Vec<u8> {
        [&self.head.octets()[..], &[self.distance, 0], &self.sequence.to_be_bytes()].concat()
    }
}

/// A hierarchical TC: the nodes beneath a head, by main address.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Htc {
    /// All of them, or as many as fit.
    Full {
        /// Counts the head's full and update HTCs.
        sequence: u16,
        /// The nodes.
        members: Vec<Ipv4Addr>,
    },
    /// The changes since the HTC before.
    Update {
        /// Counts the head's full and update HTCs.
        sequence: u16,
        /// The new members.
        joined: Vec<Ipv4Addr>,
        /// The former ones.
        left: Vec<Ipv4Addr>,
    },
    /// Asks this head for a full one.
    Request(Ipv4Addr),
}

impl Htc {
    /// The most addresses in one.
    pub const ROOM: usize = (MAX_BODY_BYTES - 8) / 4;

    /// Reads a body.
    pub fn decode(bytes: &[u8]) -> Result<Self, Malformed> {
        let (&[form, _, s0, s1, n0, n1, _, _], rest) =
            bytes.split_first_chunk().ok_or(Malformed("truncated HTC"))?;
        let (sequence, listed) = (u16::from_be_bytes([s0, s1]), addresses(rest)?);
        match (form, listed.split_at_checked(u16::from_be_bytes([n0, n1]).into())) {
            (1, Some((members, []))) => Ok(Self::Full { sequence, members: members.into() }),
            (2, Some((joined, left))) => {
                Ok(Self::Update { sequence, joined: joined.into(), left: left.into() })
            }
            (3, Some((&[head], []))) => Ok(Self::Request(head)),
            _ => Err(Malformed("unknown form of HTC")),
        }
    }

    /// Writes it.
    pub fn encode(&self) -> Vec<u8> {
        let (form, sequence, first, second): (u8, _, &[_], &[_]) = match self {
            Self::Full { sequence, members } => (1, *sequence, members, &[]),
            Self::Update { sequence, joined, left } => (2, *sequence, joined, left),
            Self::Request(head) => (3, 0, std::slice::from_ref(head), &[]),
        };
        let mut bytes = vec![form, 0];
        [sequence, first.len() as u16, 0].into_iter().for_each(|field| bytes.put_u16(field));
        put(&mut bytes, first);
        put(&mut bytes, second);
        bytes
    }
}

/// Who sends a fast hello.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Role {
    /// A node in default mode. It lists the fast nodes that it hears.
    Anchor = 0,
    /// A node in fast mode. It lists its MPRs.
    Mover = 1,
    /// A node that has just left fast mode. It lists the MPRs that it had.
    Settler = 2,
}

/// The body of a fast hello.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct FastHello {
    /// The sender's part.
    pub role: Role,
    /// The sender's willingness to relay.
    pub willingness: u8,
    /// How long it is to be believed, in whole milliseconds, since Vtime is too coarse.
    pub hold: Duration,
    /// Main addresses.
    pub listed: Vec<Ipv4Addr>,
}

impl FastHello {
    /// The most addresses in one.
    pub const ROOM: usize = (MAX_BODY_BYTES - 4) / 4;

    /// Reads a body.
    pub fn decode(bytes: &[u8]) -> Result<Self, Malformed> {
        let (&[role, willingness, h0, h1], rest) =
            bytes.split_first_chunk().ok_or(Malformed("truncated fast hello"))?;
        let roles = [Role::Anchor, Role::Mover, Role::Settler];
        Ok(Self {
            role: *roles.get(usize::from(role)).ok_or(Malformed("unknown role"))?,
            willingness,
            hold: Duration::from_millis(u16::from_be_bytes([h0, h1]).into()),
            listed: addresses(rest)?,
        })
    }

    /// Writes it.
    pub fn encode(&self) -> Vec<u8> {
        let mut bytes = vec![self.role as u8, self.willingness];
        bytes.put_u16((self.hold.as_nanos() / 1_000_000).try_into().unwrap_or(u16::MAX));
        put(&mut bytes, &self.listed);
        bytes
    }
}

/// How a node moves, and how stable it and its links are.
#[derive(Debug, Clone, PartialEq)]
pub struct Motion {
    /// Where it is as it sends.
    pub fix: Fix,
    /// From 0 to 1.
    pub node_stability: f64,
    /// From 0 to 2 for each symmetric neighbour, in order of main address.
    pub links: Vec<(Ipv4Addr, f64)>,
}

impl Motion {
    /// The most links in one.
    pub const ROOM: usize = (MAX_BODY_BYTES - 28) / runs::MOST_BYTES_AN_ADDRESS;
    /// A link's stability goes in steps of one in this many.
    const STEPS: f64 = 127.0;

    /// Reads a body.
    pub fn decode(bytes: &[u8]) -> Result<Self, Malformed> {
        let (fixed, rest) = bytes.split_first_chunk::<25>().ok_or(Malformed("truncated motion"))?;
        let number = |place: usize| f64::from(f32::from_be_bytes(fixed.as_chunks().0[place]));
        if !(0..6).map(number).all(f64::is_finite) {
            return Err(Malformed("motion that is not a number"));
        }
        let links = runs::decode::<8>(rest)?.into_iter();
        Ok(Self {
            fix: Fix { position: [0, 1, 2].map(number), velocity: [3, 4, 5].map(number) },
            node_stability: f64::from(fixed[24]) / 255.0,
            links: links
                .map(|(address, steps)| (address, f64::from(steps) / Self::STEPS))
                .collect(),
        })
    }

    /// Writes it.
    pub fn encode(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        let numbers = self.fix.position.into_iter().chain(self.fix.velocity);
        numbers.for_each(|number| bytes.put_f32(number as f32));
        bytes.push((self.node_stability * 255.0).round() as u8);
        let steps = |stability: f64| (stability.clamp(0.0, 2.0) * Self::STEPS).round() as u8;
        let links =
            Vec::from_iter(self.links.iter().map(|&(address, value)| (address, steps(value))));
        runs::encode::<8>(&links, &mut bytes);
        bytes
    }
}
