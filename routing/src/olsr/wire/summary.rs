//! The bodies of the two messages with which cross-layer OLSR recovers lost hellos and TCs, in the
//! formats of `docs/models/routing.md`.

use std::net::Ipv4Addr;
use std::ops::RangeInclusive;

use bytes::BufMut;
use hoplab_proto::Seed;

use super::body::{Content, kind};
use super::runs;
use crate::router::Malformed;

/// Digests of what a node holds. Neighbours that have missed no message have equal digests. A
/// digest of zero means that the node does not check that kind of message.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Digests {
    /// Covers the hellos of the node and of its neighbours on one interface.
    pub hellos: u32,
    /// Covers the TCs of the node and of every originator that it can reach.
    pub topology: u32,
}

/// Says which version of each originator's message a node holds, for a range of addresses. Each
/// originator can then see whether the node lacks its latest message.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Inventory {
    /// The addresses that the inventory speaks for. The node holds no message from an address that
    /// is in this range but not in `entries`.
    range: RangeInclusive<Ipv4Addr>,
    /// Varies the checksums, so that two versions with equal checksums differ next time.
    salt: u8,
    /// Each originator's address and the checksum of its message, in ascending order.
    entries: Vec<(Ipv4Addr, u8)>,
}

impl Inventory {
    /// The most entries in one inventory. Its packet then fits the smallest MTU, 576 bytes.
    const MAX_ENTRIES: usize = 80;

    /// Builds inventories that together cover all addresses. `held` has each originator's address
    /// and the digest of its message, in ascending order of address.
    pub fn covering(held: &[(Ipv4Addr, u64)], salt: u8) -> Vec<Self> {
        let mut parts = Vec::from_iter(held.chunks(Self::MAX_ENTRIES));
        if parts.is_empty() {
            parts.push(&[]);
        }
        let inventories = parts.iter().enumerate().map(|(index, part)| {
            let first = if index == 0 { Ipv4Addr::UNSPECIFIED } else { part[0].0 };
            let last = parts
                .get(index + 1)
                .map_or(Ipv4Addr::BROADCAST, |next| (next[0].0.to_bits() - 1).into());
            let entries = part.iter().map(|&(address, digest)| (address, checksum(digest, salt)));
            Self { range: first..=last, salt, entries: entries.collect() }
        });
        inventories.collect()
    }

    /// Returns whether the inventory is out of date about the originator `address`. `digest` is the
    /// digest of that originator's latest message, or `None` if nobody should hold one.
    pub fn is_stale_for(&self, address: Ipv4Addr, digest: Option<u64>) -> bool {
        let listed = self.entries.iter().find(|entry| entry.0 == address).map(|entry| entry.1);
        self.range.contains(&address) && listed != digest.map(|digest| checksum(digest, self.salt))
    }

    fn decode(bytes: &[u8]) -> Result<Self, Malformed> {
        let (&[a, b, c, d, e, f, g, h, salt], rest) =
            bytes.split_first_chunk().ok_or(Malformed("truncated inventory"))?;
        let range = Ipv4Addr::new(a, b, c, d)..=Ipv4Addr::new(e, f, g, h);
        Ok(Self { range, salt, entries: runs::decode::<8>(rest)? })
    }

    fn encode(&self, bytes: &mut Vec<u8>) {
        bytes.extend(self.range.start().octets());
        bytes.extend(self.range.end().octets());
        bytes.push(self.salt);
        runs::encode::<8>(&self.entries, bytes);
    }
}

/// Shortens a digest to a number below 255, because 255 marks a gap in a run of addresses.
fn checksum(digest: u64, salt: u8) -> u8 {
    (Seed(digest).numbered(salt.into()).0 % 255) as u8
}

/// The body of a summary, which a node sends to its neighbours on one interface.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Summary {
    pub digests: Digests,
    /// The hellos that the sender holds, by interface address. Only a sender that has noticed a
    /// difference includes them.
    pub inventory: Option<Inventory>,
}

impl Summary {
    pub fn decode(bytes: &[u8]) -> Result<Self, Malformed> {
        let (hellos, rest) = split_digest(bytes)?;
        let (topology, rest) = split_digest(rest)?;
        let inventory = (!rest.is_empty()).then(|| Inventory::decode(rest)).transpose()?;
        Ok(Self { digests: Digests { hellos, topology }, inventory })
    }
}

impl Content for Summary {
    fn write(&self, _: bool) -> (u8, Vec<u8>) {
        let mut bytes = Vec::new();
        bytes.put_u32(self.digests.hellos);
        bytes.put_u32(self.digests.topology);
        if let Some(inventory) = &self.inventory {
            inventory.encode(&mut bytes);
        }
        (kind::SUMMARY, bytes)
    }
}

/// The body of a TC query, which is flooded to ask for the TCs that its originator lacks.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct TcQuery {
    /// The originator's topology digest.
    pub digest: u32,
    /// The TCs that the originator holds, by main address.
    pub inventory: Inventory,
}

impl TcQuery {
    pub fn decode(bytes: &[u8]) -> Result<Self, Malformed> {
        let (digest, rest) = split_digest(bytes)?;
        Ok(Self { digest, inventory: Inventory::decode(rest)? })
    }
}

impl Content for TcQuery {
    fn write(&self, _: bool) -> (u8, Vec<u8>) {
        let mut bytes = self.digest.to_be_bytes().to_vec();
        self.inventory.encode(&mut bytes);
        (kind::TC_QUERY, bytes)
    }
}

fn split_digest(bytes: &[u8]) -> Result<(u32, &[u8]), Malformed> {
    let (digest, rest) = bytes.split_first_chunk().ok_or(Malformed("truncated digest"))?;
    Ok((u32::from_be_bytes(*digest), rest))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn scattered(count: u32) -> Vec<(Ipv4Addr, u64)> {
        (1..=count).map(|number| (Ipv4Addr::from_bits(number << 16), number.into())).collect()
    }

    #[test]
    fn exactly_one_part_of_an_inventory_speaks_for_each_address() {
        for count in [0, 1, 80, 81, 200] {
            let held = scattered(count);
            let parts = Inventory::covering(&held, 7);
            let stale = |address, digest| {
                parts.iter().filter(|part| part.is_stale_for(address, digest)).count()
            };
            for &(address, digest) in &held {
                assert_eq!([stale(address, Some(digest)), stale(address, None)], [0, 1]);
            }
            for unlisted in (0..=count).map(|number| Ipv4Addr::from_bits((number << 16) + 1)) {
                assert_eq!([stale(unlisted, None), stale(unlisted, Some(1))], [0, 1]);
            }
        }
    }

    #[test]
    fn versions_that_one_salt_confuses_are_told_apart_by_another() {
        let confused = (1..).find(|&digest| checksum(digest, 0) == checksum(0, 0)).unwrap();
        let differing = (0..=255).filter(|&salt| checksum(confused, salt) != checksum(0, salt));
        assert!(differing.count() > 245);
    }

    #[test]
    fn the_fullest_messages_survive_the_wire_and_fit_the_smallest_mtu() {
        let inventory = Inventory::covering(&scattered(200), 3).remove(1);
        let digests = Digests { hellos: 1, topology: 2 };
        let summary = Summary { digests, inventory: Some(inventory.clone()) };
        let (_, bytes) = summary.write(true);
        assert_eq!(Summary::decode(&bytes), Ok(summary));
        // The IP, UDP, packet and message headers take 20, 8, 4 and 12 bytes.
        assert!(bytes.len() + 44 <= 576);
        let query = TcQuery { digest: 5, inventory };
        let (_, bytes) = query.write(true);
        assert_eq!(TcQuery::decode(&bytes), Ok(query));
        assert!((0..13).all(|length| TcQuery::decode(&bytes[..length]).is_err()));
    }
}
