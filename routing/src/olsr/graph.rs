//! The storage behind the topology set: which nodes each originator advertises, and until when.
//!
//! Addresses are numbered and all links lie in one vector, so that both handling a TC and searching
//! for routes touch little memory.

use std::net::Ipv4Addr;

use hoplab_proto::Instant;

use super::numbering::Numbering;

/// The graph is renumbered when the count of numbers exceeds twice the count after the last
/// renumbering by this much.
const SPARE_NUMBERS: usize = 1024;

/// The links that one originator advertises, as a range of the graph's `links`.
#[derive(Debug, Clone, Copy)]
pub struct Row {
    pub ansn: u16,
    /// No link in the row expires before this time.
    pub until: Instant,
    start: u32,
    length: u16,
}

impl Row {
    const EMPTY: Self = Self { ansn: 0, until: Instant::NEVER, start: 0, length: 0 };

    #[inline]
    pub fn span(&self) -> std::ops::Range<usize> {
        self.start as usize..self.start as usize + usize::from(self.length)
    }
}

/// The advertised links, as an adjacency list with one row for each originator.
#[derive(Debug, Default)]
pub struct Graph {
    pub numbers: Numbering,
    /// How many numbers were in use just after the last renumbering.
    kept_numbers: usize,
    /// Each originator's row, indexed by the originator's number.
    rows: Vec<Row>,
    links: Vec<u32>,
    /// How many entries of `links` no longer belong to any row.
    unused: usize,
}

impl Graph {
    /// Returns the number of advertised links.
    pub fn size(&self) -> usize {
        self.links.len() - self.unused
    }

    /// Returns the row of `originator`, if it advertises any node.
    #[inline]
    pub fn row(&self, originator: Ipv4Addr) -> Option<&Row> {
        self.rows.get(self.numbers.get(originator)? as usize).filter(|row| row.length > 0)
    }

    /// Returns the numbers of the nodes that the originator with this `number` advertises, sorted
    /// by address.
    #[inline]
    pub fn links(&self, number: u32) -> &[u32] {
        self.rows.get(number as usize).map_or(&[], |row| &self.links[row.span()])
    }

    /// Iterates over the addresses that `originator` advertises, in ascending order.
    pub fn advertised_by(&self, originator: Ipv4Addr) -> impl Iterator<Item = Ipv4Addr> {
        let links = self.numbers.get(originator).map_or(&[][..], |number| self.links(number));
        links.iter().map(|&number| self.numbers.address(number))
    }

    /// Iterates over the originators that advertise any node, each with the addresses that it
    /// advertises.
    pub fn advertisements(
        &self,
    ) -> impl Iterator<Item = (Ipv4Addr, impl Iterator<Item = Ipv4Addr>)> {
        let rows = self.rows.iter().zip(0..).filter(|(row, _)| row.length > 0);
        rows.map(|(row, number)| {
            (
                self.numbers.address(number),
                self.links[row.span()].iter().map(|&node| self.numbers.address(node)),
            )
        })
    }

    /// Sets the expiry time of the row of `originator`, which must exist.
    pub fn renew(&mut self, originator: Ipv4Addr, until: Instant) {
        self.rows[self.numbers.number(originator) as usize].until = until;
    }

    /// Replaces the row of `originator`. Returns whether its links changed, in which case any
    /// address may have a new number.
    pub fn assign(
        &mut self,
        originator: Ipv4Addr,
        ansn: u16,
        until: Instant,
        advertised: impl Iterator<Item = Ipv4Addr>,
    ) -> bool {
        let number = self.numbers.number(originator) as usize;
        let start = self.links.len();
        if number >= self.rows.len() {
            self.rows.resize(self.numbers.end(), Row::EMPTY);
        }
        self.links.extend(advertised.map(|node| self.numbers.number(node)));
        let row = &mut self.rows[number];
        let length = self.links.len() - start;
        if self.links[row.span()] == self.links[start..] {
            self.links.truncate(start);
            if length > 0 {
                row.ansn = ansn;
                row.until = until;
            }
            return false;
        }
        self.unused += usize::from(row.length);
        *row = match length {
            0 => Row::EMPTY,
            _ => Row { ansn, until, start: start as u32, length: length as u16 },
        };
        self.compact();
        true
    }

    /// Returns the originators that have a link that may have expired.
    pub fn due(&self, now: Instant) -> Vec<Ipv4Addr> {
        let due = self.rows.iter().zip(0..).filter(|(row, _)| row.until <= now && row.length > 0);
        due.map(|(_, number)| self.numbers.address(number)).collect()
    }

    pub fn next_expiry(&self) -> Instant {
        self.rows.iter().map(|row| row.until).min().unwrap_or(Instant::NEVER)
    }

    /// Removes all rows and numbers, and returns the graph as it was.
    pub fn clear(&mut self) -> Self {
        std::mem::replace(self, Self { numbers: self.numbers.next_generation(), ..Self::default() })
    }

    /// Reclaims unused numbers and links when there are too many. Any address may get a new number.
    #[inline]
    pub fn compact(&mut self) {
        if self.numbers.end() > 2 * self.kept_numbers + SPARE_NUMBERS {
            self.renumber();
        } else if 3 * self.unused > self.links.len() {
            self.pack();
        }
    }

    fn renumber(&mut self) {
        let old = self.clear();
        // The new graph needs no more numbers than the old one, so `assign` cannot start another
        // renumbering.
        self.kept_numbers = old.numbers.end();
        for (row, number) in old.rows.iter().zip(0..).filter(|(row, _)| row.length > 0) {
            let originator = old.numbers.address(number);
            self.assign(originator, row.ansn, row.until, old.advertised_by(originator));
        }
        self.kept_numbers = self.numbers.end();
    }

    fn pack(&mut self) {
        let mut links = Vec::with_capacity(self.links.len() + self.unused / 2);
        for row in self.rows.iter_mut().filter(|row| row.length > 0) {
            let span = row.span();
            row.start = links.len() as u32;
            links.extend_from_slice(&self.links[span]);
        }
        self.links = links;
        self.unused = 0;
    }

    /// Loads the graph into the CPU cache. Reading it sequentially takes a fraction of the time
    /// that a search would lose to cache misses.
    pub fn prefetch(&self) {
        let rows = self.rows.iter().step_by(4).map(|row| row.start);
        let links = self.links.iter().step_by(16);
        std::hint::black_box(rows.chain(links.copied()).fold(0, u32::wrapping_add));
    }
}

#[cfg(test)]
mod tests {
    use hoplab_proto::Seed;

    use super::*;

    #[test]
    fn the_graph_tracks_every_change_in_bounded_memory() {
        let mut graph = Graph::default();
        let mut model = vec![Vec::new(); 20];
        let mut rng = Seed(1).rng();
        for _ in 0..5_000 {
            let originator = rng.below(20) as u32;
            let advertised = Vec::from_iter(
                (0..rng.below(4)).map(|_| Ipv4Addr::from_bits(rng.below(1 << 32) as u32)),
            );
            let has_changed =
                graph.assign(originator.into(), 0, Instant::NEVER, advertised.iter().copied());
            assert_eq!(has_changed, model[originator as usize] != advertised);
            model[originator as usize] = advertised;
            for (expected, node) in model.iter().zip(0u32..) {
                assert_eq!(&Vec::from_iter(graph.advertised_by(node.into())), expected);
            }
            assert_eq!(graph.size(), model.concat().len());
            assert!(graph.links.len() <= 100 && graph.numbers.end() <= 2 * SPARE_NUMBERS + 100);
        }
        assert!(graph.numbers.generation() > 10);
    }
}
