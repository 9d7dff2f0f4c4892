//! Tells from a node's neighbours whether it is moving fast.

use std::collections::{BTreeMap, VecDeque};
use std::net::Ipv4Addr;

use hoplab_proto::{Duration, Instant};

/// The neighbours that have come and gone of late.
#[derive(Debug)]
pub struct Churn {
    window: Duration,
    /// Neighbours found before this were there from the start.
    settled_at: Instant,
    /// The neighbours at the last sample, each with whether it was a mover.
    neighbors: BTreeMap<Ipv4Addr, bool>,
    gained: VecDeque<Instant>,
    lost: VecDeque<Instant>,
}

impl Churn {
    pub fn new(window: Duration, settled_at: Instant) -> Self {
        let (neighbors, gained, lost) = Default::default();
        Self { window, settled_at, neighbors, gained, lost }
    }

    /// Takes the neighbours, each with whether it is a mover, whose coming and going says nothing
    /// of us. Gives the share of all recent neighbours that others have replaced.
    pub fn sample(&mut self, now: Instant, neighbors: BTreeMap<Ipv4Addr, bool>) -> f64 {
        let only_in = |these: &BTreeMap<_, bool>, those: &BTreeMap<_, _>| {
            these.iter().filter(|&(node, is_mover)| !is_mover && !those.contains_key(node)).count()
        };
        if now > self.settled_at {
            self.gained.extend(std::iter::repeat_n(now, only_in(&neighbors, &self.neighbors)));
            self.lost.extend(std::iter::repeat_n(now, only_in(&self.neighbors, &neighbors)));
        }
        for times in [&mut self.gained, &mut self.lost] {
            while times.pop_front_if(|at| *at + self.window <= now).is_some() {}
        }
        self.neighbors = neighbors;
        // Losses alone are neighbours that have failed or left, and gains alone are newcomers.
        let replaced = self.gained.len().min(self.lost.len());
        replaced as f64 / (replaced + self.neighbors.len()).max(1) as f64
    }
}
