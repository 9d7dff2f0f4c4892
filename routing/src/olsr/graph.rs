//! A numbered copy of the topology set, packed so that a search of it touches little memory.

use std::net::Ipv4Addr;
use std::ops::Range;

use super::numbering::Numbering;
use super::topology::Topology;

/// The numbers are given out anew when there are so many more than twice as many as the last time.
const SPARE_NUMBERS: usize = 1024;

#[derive(Debug, Default)]
pub struct Graph {
    numbers: Numbering,
    renumber_at: usize,
    /// By number: where in `links` the nodes are that it advertises.
    spans: Vec<Range<u32>>,
    links: Vec<u32>,
    /// How many of those are in no span any more.
    unused: usize,
}

impl Graph {
    pub fn numbers(&self) -> &Numbering {
        &self.numbers
    }

    #[inline]
    pub fn number(&mut self, address: Ipv4Addr) -> u32 {
        self.numbers.get(address).unwrap_or_else(|| self.numbers.add(address))
    }

    /// The nodes that `number` advertises, in the order of their addresses.
    #[inline]
    pub fn advertised_by(&self, number: u32) -> &[u32] {
        let span = self.spans.get(number as usize).cloned().unwrap_or_default();
        &self.links[span.start as usize..span.end as usize]
    }

    /// Brings it up to date, which may change any number.
    pub fn follow(&mut self, topology: &mut Topology) {
        match topology.take_changed().filter(|_| self.numbers.end() < self.renumber_at) {
            Some(changed) => {
                topology.prefetch(changed.iter().copied());
                self.prefetch();
                changed.into_iter().for_each(|each| self.copy(topology, each));
            }
            None => {
                *self = Self::default();
                topology.originators().for_each(|each| self.copy(topology, each));
                self.renumber_at = 2 * self.numbers.end() + SPARE_NUMBERS;
            }
        }
        if 3 * self.unused > self.links.len() {
            self.pack();
        }
    }

    /// Reading it in order takes a fraction of the time that a search would spend waiting for it.
    fn prefetch(&self) {
        let (spans, links) =
            (self.spans.iter().step_by(8).map(|span| span.start), self.links.iter().step_by(16));
        std::hint::black_box(spans.chain(links.copied()).fold(0, u32::wrapping_add));
    }

    fn copy(&mut self, topology: &Topology, originator: Ipv4Addr) {
        let (number, start) = (self.number(originator) as usize, self.links.len() as u32);
        for node in topology.advertised_by(originator) {
            let node = self.number(node);
            self.links.push(node);
        }
        self.spans.resize(self.numbers.end(), 0..0);
        self.unused +=
            std::mem::replace(&mut self.spans[number], start..self.links.len() as u32).len();
    }

    fn pack(&mut self) {
        let mut links = Vec::with_capacity(self.links.len());
        for span in &mut self.spans {
            let start = links.len() as u32;
            links.extend_from_slice(&self.links[span.start as usize..span.end as usize]);
            *span = start..links.len() as u32;
        }
        (self.links, self.unused) = (links, 0);
    }
}

#[cfg(test)]
mod tests {
    use hoplab_proto::{Instant, Seed};

    use super::super::wire::Tc;
    use super::*;

    #[test]
    fn it_follows_every_change_in_bounded_memory() {
        let (mut graph, mut topology, mut rng) =
            (Graph::default(), Topology::default(), Seed(1).rng());
        for ansn in 0..5_000 {
            let originator = Ipv4Addr::from_bits(rng.below(20) as u32);
            let advertised =
                (0..rng.below(4)).map(|_| Ipv4Addr::from_bits(rng.below(1 << 32) as u32)).collect();
            topology.handle_tc(originator, &Tc { ansn, advertised }, Instant::NEVER);
            graph.follow(&mut topology);
            for node in (0..20).map(Ipv4Addr::from_bits) {
                let expected =
                    Vec::from_iter(topology.advertised_by(node).map(|each| graph.number(each)));
                let number = graph.number(node);
                assert_eq!(graph.advertised_by(number), expected);
            }
            assert!(graph.links.len() <= 100 && graph.spans.len() <= 2 * SPARE_NUMBERS + 100);
        }
    }
}
