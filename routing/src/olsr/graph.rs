//! Who advertises whom, and until when. It is numbered and packed, so that both a TC and a search
//! touch little memory.

use std::net::Ipv4Addr;

use hoplab_proto::Instant;

use super::numbering::Numbering;

/// The numbers are given out anew when there are so many more than twice as many as the last time.
const SPARE_NUMBERS: usize = 1024;

/// What one node advertises.
#[derive(Debug, Clone, Copy)]
pub struct Row {
    pub ansn: u16,
    /// None of its links expires before this.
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

#[derive(Debug, Default)]
pub struct Graph {
    pub numbers: Numbering,
    /// How many there were when they were last given out anew.
    kept_numbers: usize,
    /// By number.
    rows: Vec<Row>,
    links: Vec<u32>,
    /// How many of those are in no row any more.
    unused: usize,
}

impl Graph {
    /// How many links it has.
    pub fn size(&self) -> usize {
        self.links.len() - self.unused
    }

    /// That of a node that advertises anybody.
    #[inline]
    pub fn row(&self, originator: Ipv4Addr) -> Option<&Row> {
        self.rows.get(self.numbers.get(originator)? as usize).filter(|row| row.length > 0)
    }

    /// The numbers of a row's nodes, in the order of their addresses.
    #[inline]
    pub fn links(&self, number: u32) -> &[u32] {
        self.rows.get(number as usize).map_or(&[], |row| &self.links[row.span()])
    }

    /// The same as addresses.
    pub fn advertised_by(&self, originator: Ipv4Addr) -> impl Iterator<Item = Ipv4Addr> {
        let links = self.numbers.get(originator).map_or(&[][..], |number| self.links(number));
        links.iter().map(|&number| self.numbers.address(number))
    }

    /// Moves the expiry of a row that there is.
    pub fn renew(&mut self, originator: Ipv4Addr, until: Instant) {
        self.rows[self.numbers.number(originator) as usize].until = until;
    }

    /// Replaces a row, and says whether it had other links. If so, any number may have changed.
    pub fn assign(
        &mut self,
        originator: Ipv4Addr,
        ansn: u16,
        until: Instant,
        advertised: impl Iterator<Item = Ipv4Addr>,
    ) -> bool {
        let (number, start) = (self.numbers.number(originator) as usize, self.links.len());
        if number >= self.rows.len() {
            self.rows.resize(self.numbers.end(), Row::EMPTY);
        }
        self.links.extend(advertised.map(|node| self.numbers.number(node)));
        let (row, length) = (&mut self.rows[number], self.links.len() - start);
        if self.links[row.span()] == self.links[start..] {
            self.links.truncate(start);
            if length > 0 {
                (row.ansn, row.until) = (ansn, until);
            }
            return false;
        }
        self.unused += usize::from(row.length);
        *row = match length {
            0 => Row::EMPTY,
            _ => Row { ansn, until, start: start as u32, length: length as u16 },
        };
        self.tidy();
        true
    }

    /// The nodes with a link that may have expired.
    pub fn due(&self, now: Instant) -> Vec<Ipv4Addr> {
        let due = self.rows.iter().zip(0..).filter(|(row, _)| row.until <= now && row.length > 0);
        due.map(|(_, number)| self.numbers.address(number)).collect()
    }

    pub fn next_expiry(&self) -> Instant {
        self.rows.iter().map(|row| row.until).min().unwrap_or(Instant::NEVER)
    }

    /// Drops all rows, and the numbers with them.
    pub fn clear(&mut self) -> Self {
        std::mem::replace(self, Self { numbers: self.numbers.successor(), ..Self::default() })
    }

    /// Bounds its memory, which may change any number.
    #[inline]
    pub fn tidy(&mut self) {
        if self.numbers.end() > 2 * self.kept_numbers + SPARE_NUMBERS {
            self.renumber();
        } else if 3 * self.unused > self.links.len() {
            self.pack();
        }
    }

    fn renumber(&mut self) {
        let old = self.clear();
        // It cannot need more than it had, so this is not called again meanwhile.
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
        (self.links, self.unused) = (links, 0);
    }

    /// Reading it in order takes a fraction of the time that a search would spend waiting for it.
    pub fn prefetch(&self) {
        let (rows, links) =
            (self.rows.iter().step_by(4).map(|row| row.start), self.links.iter().step_by(16));
        std::hint::black_box(rows.chain(links.copied()).fold(0, u32::wrapping_add));
    }
}

#[cfg(test)]
mod tests {
    use hoplab_proto::Seed;

    use super::*;

    #[test]
    fn it_follows_every_change_in_bounded_memory() {
        let (mut graph, mut model, mut rng) =
            (Graph::default(), vec![Vec::new(); 20], Seed(1).rng());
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
        assert!(graph.numbers.edition() > 10);
    }
}
