//! Small numbers for addresses, so that what is known of each can be kept in a vector.

use std::net::Ipv4Addr;

use rustc_hash::FxHashMap;

/// Addresses come in runs, so this many neighbouring ones are numbered at once. That keeps the map
/// small enough to stay in the cache.
const BLOCK: u32 = 8;

#[derive(Debug, Default)]
pub struct Numbering {
    /// The first number of each block.
    blocks: FxHashMap<u32, u32>,
}

impl Numbering {
    /// All numbers are below this.
    pub fn end(&self) -> usize {
        self.blocks.len() * BLOCK as usize
    }

    #[inline]
    pub fn get(&self, address: Ipv4Addr) -> Option<u32> {
        Some(self.blocks.get(&(address.to_bits() / BLOCK))? + address.to_bits() % BLOCK)
    }

    /// Gives an address that has no number one, and some of those beside it too.
    pub fn add(&mut self, address: Ipv4Addr) -> u32 {
        let first = self.end() as u32;
        *self.blocks.entry(address.to_bits() / BLOCK).or_insert(first) + address.to_bits() % BLOCK
    }

    /// In no particular order.
    pub fn iter(&self) -> impl Iterator<Item = (Ipv4Addr, u32)> {
        self.blocks.iter().flat_map(|(&block, &first)| {
            (0..BLOCK).map(move |place| ((block * BLOCK + place).into(), first + place))
        })
    }
}
