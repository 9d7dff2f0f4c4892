//! Small numbers for addresses, so that what is known of each can be kept in a vector.

use std::net::Ipv4Addr;

use rustc_hash::FxHashMap;

/// Addresses come in runs, so this many neighbouring ones are numbered at once. That keeps the map
/// small enough to stay in the cache.
const BLOCK: u32 = 8;

#[derive(Debug, Default)]
pub struct Numbering {
    /// The first number of each block, and the blocks in the order of those.
    firsts: FxHashMap<u32, u32>,
    blocks: Vec<u32>,
    edition: u64,
}

impl Numbering {
    /// All numbers are below this.
    pub fn end(&self) -> usize {
        self.blocks.len() * BLOCK as usize
    }

    /// A number holds for as long as this stays the same.
    pub fn edition(&self) -> u64 {
        self.edition
    }

    /// The next edition, with no numbers yet.
    pub fn successor(&self) -> Self {
        Self { edition: self.edition + 1, ..Self::default() }
    }

    #[inline]
    pub fn get(&self, address: Ipv4Addr) -> Option<u32> {
        Some(self.firsts.get(&(address.to_bits() / BLOCK))? + address.to_bits() % BLOCK)
    }

    /// Gives an address that has no number one, and some of those beside it too.
    #[inline]
    pub fn number(&mut self, address: Ipv4Addr) -> u32 {
        self.get(address).unwrap_or_else(|| self.add(address))
    }

    #[cold]
    fn add(&mut self, address: Ipv4Addr) -> u32 {
        let (block, first) = (address.to_bits() / BLOCK, self.end() as u32);
        self.firsts.insert(block, first);
        self.blocks.push(block);
        first + address.to_bits() % BLOCK
    }

    pub fn address(&self, number: u32) -> Ipv4Addr {
        (self.blocks[(number / BLOCK) as usize] * BLOCK + number % BLOCK).into()
    }
}
