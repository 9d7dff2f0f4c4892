//! Digests of the content of hellos and TCs, by which nodes check that they hold the same messages.
//!
//! The digest of a set is the sum of its items' hashes, so it does not depend on the order of the
//! items, or on how a message was split.

use std::net::Ipv4Addr;

use hoplab_proto::Seed;

use super::wire::NeighborType;

/// Returns the digest of a set of addresses that each have a value.
pub fn of_set(items: impl IntoIterator<Item = (Ipv4Addr, u64)>) -> u64 {
    let hash = |(address, value): (Ipv4Addr, u64)| {
        Seed(0).numbered(address.to_bits().into()).numbered(value).0
    };
    items.into_iter().map(hash).fold(0, u64::wrapping_add)
}

/// Returns the digest of the symmetric neighbours and MPRs that a hello lists, by main address.
pub fn of_neighbors(listed: impl Iterator<Item = (Ipv4Addr, NeighborType)>) -> u64 {
    let neighbors = listed.filter(|(_, kind)| *kind != NeighborType::NotNeighbor);
    of_set(neighbors.map(|(main, kind)| (main, kind as u64)))
}

/// Returns the digest of a whole hello, given the digest of all the neighbours that it lists.
pub fn of_hello(neighbors: u64, willingness: u8) -> u64 {
    Seed(neighbors).numbered(willingness.into()).0
}

/// Returns the digest of a TC's advertised set, or `None` if the set is empty. Nodes keep no record
/// of an empty TC.
pub fn of_tc(advertised: impl Iterator<Item = Ipv4Addr>) -> Option<u64> {
    let mut advertised = advertised.peekable();
    advertised.peek().is_some().then(|| of_set(advertised.map(|main| (main, 0))))
}
