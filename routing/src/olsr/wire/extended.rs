//! The bodies of the messages that the extensions add, in the formats of
//! `docs/models/olsr-extensions.md`.

use std::net::Ipv4Addr;

use bytes::BufMut;
use hoplab_proto::{Duration, Fix};

use super::body::{addresses, put_addresses};
use super::packet::BodyLimit;
use super::runs;
use crate::router::Malformed;

/// The body of a cluster ID announcement (CIA), which tells neighbours the sender's cluster head in
/// hierarchical OLSR.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Cia {
    /// The main address of the sender's cluster head, or 0.0.0.0 if it has none.
    pub head: Ipv4Addr,
    /// The number of hops from the sender to its cluster head.
    pub distance: u8,
    /// The head's sequence number, which rises with each announcement that the head itself sends.
    pub sequence: u16,
}

impl Cia {
    /// Decodes the body of a CIA.
    pub fn decode(bytes: &[u8]) -> Result<Self, Malformed> {
        let &[a, b, c, d, distance, _, s0, s1] = bytes else {
            return Err(Malformed("wrong CIA size"));
        };
        Ok(Self { head: [a, b, c, d].into(), distance, sequence: u16::from_be_bytes([s0, s1]) })
    }

    /// Encodes the CIA as a message body.
    pub fn encode(&self) -> Vec<u8> {
        [&self.head.octets()[..], &[self.distance, 0], &self.sequence.to_be_bytes()].concat()
    }
}

/// The body of a hierarchical TC (HTC), which lists a cluster head's members by main address. The
/// members include those of lower-level clusters.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Htc {
    /// A list of all members, or of as many as fit. Any others follow in updates.
    Full {
        /// The sequence number, which counts the head's full and update HTCs together.
        sequence: u16,
        /// The main addresses of the members.
        members: Vec<Ipv4Addr>,
    },
    /// The changes in membership since the head's previous HTC.
    Update {
        /// The sequence number, which counts the head's full and update HTCs together.
        sequence: u16,
        /// The main addresses of the nodes that have become members.
        joined: Vec<Ipv4Addr>,
        /// The main addresses of the nodes that are no longer members.
        left: Vec<Ipv4Addr>,
    },
    /// A request that the head with this main address send a full HTC.
    Request(Ipv4Addr),
}

impl Htc {
    /// The most addresses that fit in one HTC.
    pub const ROOM: usize = BodyLimit::LARGEST.htc();

    /// Decodes the body of an HTC.
    pub fn decode(bytes: &[u8]) -> Result<Self, Malformed> {
        let (&[form, _, s0, s1, n0, n1, _, _], rest) =
            bytes.split_first_chunk().ok_or(Malformed("truncated HTC"))?;
        let sequence = u16::from_be_bytes([s0, s1]);
        let listed = addresses(rest)?;
        match (form, listed.split_at_checked(u16::from_be_bytes([n0, n1]).into())) {
            (1, Some((members, []))) => Ok(Self::Full { sequence, members: members.into() }),
            (2, Some((joined, left))) => {
                Ok(Self::Update { sequence, joined: joined.into(), left: left.into() })
            }
            (3, Some((&[head], []))) => Ok(Self::Request(head)),
            _ => Err(Malformed("unknown HTC type or wrong address count")),
        }
    }

    /// Encodes the HTC as a message body.
    pub fn encode(&self) -> Vec<u8> {
        let (form, sequence, first, second): (u8, _, &[_], &[_]) = match self {
            Self::Full { sequence, members } => (1, *sequence, members, &[]),
            Self::Update { sequence, joined, left } => (2, *sequence, joined, left),
            Self::Request(head) => (3, 0, std::slice::from_ref(head), &[]),
        };
        let mut bytes = vec![form, 0];
        for field in [sequence, first.len() as u16, 0] {
            bytes.put_u16(field);
        }
        put_addresses(&mut bytes, first);
        put_addresses(&mut bytes, second);
        bytes
    }
}

/// The mode of a fast hello's sender, which decides what the hello lists.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Role {
    /// The sender is in default mode, and lists the fast-mode nodes that it hears.
    Anchor = 0,
    /// The sender is in fast mode, and lists its MPRs.
    Mover = 1,
    /// The sender has just left fast mode, and lists the MPRs that it had.
    Settler = 2,
}

/// The body of a fast hello, the frequent short hello of Fast-OLSR.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct FastHello {
    /// The sender's mode.
    pub role: Role,
    /// The sender's willingness to relay, from 0 for never to 7 for always.
    pub willingness: u8,
    /// How long the hello stays valid. It is sent in whole milliseconds, because the header's Vtime
    /// is too coarse.
    pub hold: Duration,
    /// The main addresses of the listed nodes. [`Role`] says which nodes those are.
    pub listed: Vec<Ipv4Addr>,
}

impl FastHello {
    /// The most addresses that fit in one fast hello.
    pub const ROOM: usize = BodyLimit::LARGEST.fast_hello();

    /// Decodes the body of a fast hello.
    pub fn decode(bytes: &[u8]) -> Result<Self, Malformed> {
        let (&[role, willingness, h0, h1], rest) =
            bytes.split_first_chunk().ok_or(Malformed("truncated fast hello"))?;
        let roles = [Role::Anchor, Role::Mover, Role::Settler];
        Ok(Self {
            role: *roles.get(usize::from(role)).ok_or(Malformed("unknown role in fast hello"))?,
            willingness,
            hold: Duration::from_millis(u16::from_be_bytes([h0, h1]).into()),
            listed: addresses(rest)?,
        })
    }

    /// Encodes the fast hello as a message body.
    pub fn encode(&self) -> Vec<u8> {
        let mut bytes = vec![self.role as u8, self.willingness];
        bytes.put_u16((self.hold.as_nanos() / 1_000_000).try_into().unwrap_or(u16::MAX));
        put_addresses(&mut bytes, &self.listed);
        bytes
    }
}

/// The body of stable OLSR's motion message: how the sender moves, and how stable it and its links
/// are.
#[derive(Debug, Clone, PartialEq)]
pub struct Motion {
    /// The sender's position and velocity at the time of sending.
    pub fix: Fix,
    /// The sender's stability, from 0 if all its neighbours changed since its last hello to 1 if
    /// none did.
    pub node_stability: f64,
    /// The main address of each symmetric neighbour, in ascending order, with the stability of the
    /// link to it, from 0 to 2.
    pub links: Vec<(Ipv4Addr, f64)>,
}

impl Motion {
    /// The most links that are sure to fit in one motion message.
    pub const ROOM: usize = BodyLimit::LARGEST.motion();
    /// A link's stability is sent as a whole number of steps, with this many steps to 1.
    const STEPS: f64 = 127.0;

    /// Decodes the body of a motion message.
    pub fn decode(bytes: &[u8]) -> Result<Self, Malformed> {
        let (fixed, rest) =
            bytes.split_first_chunk::<25>().ok_or(Malformed("truncated motion message"))?;
        let number = |index: usize| f64::from(f32::from_be_bytes(fixed.as_chunks().0[index]));
        if !(0..6).map(number).all(f64::is_finite) {
            return Err(Malformed("position or velocity is not finite"));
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

    /// Encodes the motion as a message body.
    pub fn encode(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        let numbers = self.fix.position.into_iter().chain(self.fix.velocity);
        for number in numbers {
            bytes.put_f32(number as f32);
        }
        bytes.push((self.node_stability * 255.0).round() as u8);
        let steps = |stability: f64| (stability.clamp(0.0, 2.0) * Self::STEPS).round() as u8;
        let links =
            Vec::from_iter(self.links.iter().map(|&(address, value)| (address, steps(value))));
        runs::encode::<8>(&links, &mut bytes);
        bytes
    }
}
