//! Gives addresses small consecutive numbers, so that per-address state can be kept in vectors.

use std::net::Ipv4Addr;

use rustc_hash::FxHashMap;

/// How many consecutive addresses are numbered at once. Addresses tend to be consecutive, so
/// numbering by block keeps the map small enough to stay in the CPU cache.
const BLOCK: u32 = 8;

/// A two-way mapping between addresses and their numbers.
#[derive(Debug, Default)]
pub struct Numbering {
    /// Maps each block of addresses to the block's first number.
    firsts: FxHashMap<u32, u32>,
    /// The blocks, in the order in which they were numbered.
    blocks: Vec<u32>,
    generation: u64,
}

impl Numbering {
    /// Returns the exclusive upper bound of the numbers given out so far.
    pub fn end(&self) -> usize {
        self.blocks.len() * BLOCK as usize
    }

    /// Returns the numbering's generation. A number is valid only within one generation.
    pub fn generation(&self) -> u64 {
        self.generation
    }

    /// Returns an empty numbering of the next generation.
    pub fn next_generation(&self) -> Self {
        Self { generation: self.generation + 1, ..Self::default() }
    }

    #[inline]
    pub fn get(&self, address: Ipv4Addr) -> Option<u32> {
        Some(self.firsts.get(&(address.to_bits() / BLOCK))? + address.to_bits() % BLOCK)
    }

    /// Returns the number of `address`, first numbering its whole block if it has none.
    #[inline]
    pub fn number(&mut self, address: Ipv4Addr) -> u32 {
        self.get(address).unwrap_or_else(|| self.add(address))
    }

    #[cold]
    fn add(&mut self, address: Ipv4Addr) -> u32 {
        let block = address.to_bits() / BLOCK;
        let first = self.end() as u32;
        self.firsts.insert(block, first);
        self.blocks.push(block);
        first + address.to_bits() % BLOCK
    }

    pub fn address(&self, number: u32) -> Ipv4Addr {
        (self.blocks[(number / BLOCK) as usize] * BLOCK + number % BLOCK).into()
    }
}
