//! Estimates whether a node is moving fast, from how quickly its neighbours are replaced.

use std::collections::{BTreeMap, VecDeque};
use std::net::Ipv4Addr;

use hoplab_proto::{Duration, Instant};

/// The times at which neighbours were gained and lost within a sliding window.
#[derive(Debug)]
pub struct Churn {
    window: Duration,
    /// The end of start-up. Neighbours found before this time do not count as gained.
    startup_end: Instant,
    /// The neighbours at the last sample, each with whether it was in fast mode.
    neighbors: BTreeMap<Ipv4Addr, bool>,
    gained: VecDeque<Instant>,
    lost: VecDeque<Instant>,
}

impl Churn {
    pub fn new(window: Duration, startup_end: Instant) -> Self {
        let (neighbors, gained, lost) = Default::default();
        Self { window, startup_end, neighbors, gained, lost }
    }

    /// Records the current neighbours, and returns the share of all recent neighbours that have
    /// been replaced, from 0 to 1.
    ///
    /// Each neighbour comes with whether it is in fast mode. Gaining or losing such a neighbour
    /// does not count, because it says nothing about this node's own movement.
    pub fn sample(&mut self, now: Instant, neighbors: BTreeMap<Ipv4Addr, bool>) -> f64 {
        let only_in = |these: &BTreeMap<_, bool>, those: &BTreeMap<_, _>| {
            these.iter().filter(|&(node, is_fast)| !is_fast && !those.contains_key(node)).count()
        };
        if now > self.startup_end {
            self.gained.extend(std::iter::repeat_n(now, only_in(&neighbors, &self.neighbors)));
            self.lost.extend(std::iter::repeat_n(now, only_in(&self.neighbors, &neighbors)));
        }
        for times in [&mut self.gained, &mut self.lost] {
            while times.pop_front_if(|at| *at + self.window <= now).is_some() {}
        }
        self.neighbors = neighbors;
        // Losses alone mean that neighbours failed or left, and gains alone that others arrived.
        // Only both together suggest that this node moves.
        let replaced = self.gained.len().min(self.lost.len());
        replaced as f64 / (replaced + self.neighbors.len()).max(1) as f64
    }
}
