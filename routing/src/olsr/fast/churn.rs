//! Estimates whether a node is moving fast, from how quickly its neighbours are replaced.
//!
//! Outages and late starts also change a node's neighbours. Two rules tell them from movement: a
//! neighbour that merely returns is not new, and some new neighbour must have followed a loss.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::net::Ipv4Addr;

use hoplab_proto::{Duration, Instant};

use crate::olsr::timed_set::MAX_ENTRIES;

/// The neighbours that were gained and lost within a sliding window.
#[derive(Debug)]
pub struct Churn {
    window: Duration,
    /// The end of start-up. Neighbours found before this time do not count as gained.
    startup_end: Instant,
    /// The neighbours at the last sample, each with whether it was in fast mode.
    neighbors: BTreeMap<Ipv4Addr, bool>,
    /// Every node that has been a neighbour since a new neighbour was last gained.
    known: BTreeSet<Ipv4Addr>,
    gained: VecDeque<(Instant, Ipv4Addr)>,
    lost: VecDeque<(Instant, Ipv4Addr)>,
    /// Whether a neighbour has been gained after another was lost, since the window was last empty.
    has_gained_after_loss: bool,
}

impl Churn {
    pub fn new(window: Duration, startup_end: Instant) -> Self {
        let (neighbors, known, gained, lost) = Default::default();
        Self { window, startup_end, neighbors, known, gained, lost, has_gained_after_loss: false }
    }

    /// Records the current neighbours, and returns the share of all recent neighbours that have
    /// been replaced, from 0 to 1.
    ///
    /// Each neighbour comes with whether it is in fast mode. Gaining or losing such a neighbour
    /// does not count, because it says nothing about this node's own movement.
    pub fn sample(&mut self, now: Instant, neighbors: BTreeMap<Ipv4Addr, bool>) -> f64 {
        for changes in [&mut self.gained, &mut self.lost] {
            while changes.pop_front_if(|(at, _)| *at + self.window <= now).is_some() {}
        }
        self.has_gained_after_loss &= !(self.gained.is_empty() && self.lost.is_empty());
        if now > self.startup_end {
            self.record_changes(now, &neighbors);
        }
        self.known.extend(neighbors.keys().take(MAX_ENTRIES.saturating_sub(self.known.len())));
        self.neighbors = neighbors;
        // Losses alone mean that neighbours failed or left, and gains alone that others arrived.
        // Only both together suggest that this node moves.
        let replaced =
            if self.has_gained_after_loss { self.gained.len().min(self.lost.len()) } else { 0 };
        replaced as f64 / (replaced + self.neighbors.len()).max(1) as f64
    }

    fn record_changes(&mut self, now: Instant, neighbors: &BTreeMap<Ipv4Addr, bool>) {
        let only_in = |these: &BTreeMap<Ipv4Addr, bool>, those: &BTreeMap<_, _>| {
            let only =
                these.iter().filter(|&(node, is_fast)| !is_fast && !those.contains_key(node));
            Vec::from_iter(only.map(|(&node, _)| node))
        };
        self.lost.extend(only_in(&self.neighbors, neighbors).into_iter().map(|node| (now, node)));
        let mut has_gained = false;
        for node in only_in(neighbors, &self.neighbors) {
            if !self.known.contains(&node) {
                self.gained.push_back((now, node));
                has_gained = true;
            } else if let Some(loss) = self.lost.iter().rposition(|&(_, lost)| lost == node) {
                self.lost.remove(loss);
            }
        }
        if has_gained {
            self.has_gained_after_loss |= !self.lost.is_empty();
            // A node that drives in a circle meets other neighbours before it meets a lost
            // neighbour again, which then counts as new.
            self.known.clear();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Returns the churn after each of the `samples`, which are 5 s apart. Each letter of a sample
    /// is a neighbour, and a capital is that neighbour in fast mode.
    fn churn(samples: &str) -> Vec<f64> {
        let mut churn = Churn::new(Duration::from_secs(60), Instant::ZERO);
        let samples = samples.split(',').zip(0..).map(|(letters, index)| {
            let neighbors = letters.bytes().map(|letter| {
                (
                    Ipv4Addr::from_bits(letter.to_ascii_lowercase().into()),
                    letter.is_ascii_uppercase(),
                )
            });
            churn.sample(Instant::from_secs(5 * index), neighbors.collect())
        });
        samples.collect()
    }

    #[test]
    fn outages_and_late_starts_replace_no_neighbour() {
        let longer_than_the_window = format!("abc,bc{},a,abc", ",".repeat(12));
        for samples in
            ["ab,,ab", "ab,,a,ab,b,ab,a", ",a,ab,b,,ab", "abC,ab,a,ac", &longer_than_the_window]
        {
            assert!(churn(samples).iter().all(|&churn| churn == 0.0), "{samples}");
        }
    }

    #[test]
    fn a_node_that_drives_in_a_circle_keeps_replacing_its_neighbours() {
        // The window holds 12 samples, each of which replaces the only neighbour.
        assert_eq!(churn(&["a,b,c"; 20].join(",")).last(), Some(&(12.0 / 13.0)));
    }
}
