//! The storage behind `FloodSet`, laid out so that most lookups touch little memory. Nearly every
//! message either has its originator's highest sequence number so far or a higher one, so the
//! highest number of each originator is kept in a small map of its own.

use std::collections::hash_map::Entry;
use std::hash::Hash;
use std::net::Ipv4Addr;

use rustc_hash::FxHashMap;

use super::{FloodState, Generation, record_in};

/// One generation of flooded messages, keyed by originator and sequence number.
#[derive(Debug, Default)]
pub struct Numbered<N> {
    /// For each originator, the message with the highest sequence number.
    highest: FxHashMap<Ipv4Addr, Highest<N>>,
    lower: Lower<N>,
}

#[derive(Debug)]
struct Highest<N> {
    number: N,
    state: FloodState,
    /// Whether this number is above all of the originator's numbers in the older generation. If it
    /// is, a still higher number need not be looked up there.
    is_above_older: bool,
}

/// The messages that do not have their originator's highest number. They are appended to a list,
/// and moved into a hash map only when one of them is looked up.
#[derive(Debug, Default)]
struct Lower<N> {
    listed: Vec<((Ipv4Addr, N), FloodState)>,
    indexed: FxHashMap<(Ipv4Addr, N), FloodState>,
}

impl<N: Eq + Hash> Lower<N> {
    /// Moves the listed messages into the hash map, and returns the map.
    fn index(&mut self) -> &mut FxHashMap<(Ipv4Addr, N), FloodState> {
        self.indexed.extend(self.listed.drain(..));
        &mut self.indexed
    }
}

impl<N: PartialEq> Numbered<N> {
    #[inline]
    pub fn is_highest(&self, (originator, number): (Ipv4Addr, N)) -> bool {
        self.highest.get(&originator).is_some_and(|highest| highest.number == number)
    }
}

impl<N: Copy + Ord + Hash> Numbered<N> {
    /// Whether every number that this generation has from `originator` is below `number`.
    fn is_below(&self, (originator, number): (Ipv4Addr, N)) -> bool {
        self.highest.get(&originator).is_none_or(|highest| highest.number < number)
    }

    fn find(&mut self, id @ (originator, number): (Ipv4Addr, N)) -> Option<&mut FloodState> {
        match self.highest.get_mut(&originator)? {
            highest if number > highest.number => None,
            highest if number == highest.number => Some(&mut highest.state),
            _ => self.lower.index().get_mut(&id),
        }
    }
}

impl<N: Copy + Default + Ord + Hash> Generation<(Ipv4Addr, N), FloodState> for Numbered<N> {
    #[inline]
    fn record<'a>(
        &'a mut self,
        id @ (originator, number): (Ipv4Addr, N),
        older: &'a mut Self,
    ) -> (bool, &'a mut FloodState) {
        let entry = match self.highest.entry(originator) {
            Entry::Occupied(entry) if number == entry.get().number => {
                return (false, &mut entry.into_mut().state);
            }
            Entry::Occupied(entry) if number < entry.get().number => {
                return record_in(self.lower.index(), id, move |&id| older.find(id));
            }
            entry => entry,
        };
        let is_above_older = matches!(&entry, Entry::Occupied(entry) if entry.get().is_above_older)
            || older.is_below(id);
        if !is_above_older && let Some(state) = older.find(id) {
            return (false, state);
        }
        let new = Highest { number, state: FloodState::default(), is_above_older };
        let highest = match entry {
            Entry::Vacant(entry) => entry.insert(new),
            Entry::Occupied(mut entry) => {
                let before = entry.insert(new);
                self.lower.listed.push(((originator, before.number), before.state));
                entry.into_mut()
            }
        };
        (true, &mut highest.state)
    }

    fn size(&self) -> usize {
        self.highest.len() + self.lower.listed.len() + self.lower.indexed.len()
    }

    fn clear(&mut self) {
        self.highest.clear();
        self.lower.listed.clear();
        self.lower.indexed.clear();
    }
}

#[cfg(test)]
mod tests {
    use hoplab_proto::{Duration, Instant, Seed};

    use super::*;
    use crate::duplicates::{DuplicateSet, FloodSet};

    #[test]
    fn a_flood_set_matches_a_plain_map_for_reordered_and_wrapping_numbers() {
        let hold = Duration::from_secs(30);
        let mut rng = Seed(1).rng();
        let mut flood_set = FloodSet::with_hold(hold);
        let mut plain = DuplicateSet::<_, FloodState>::new(hold);
        for step in 0..20_000 {
            let number = 65_000u16.wrapping_add((step / 20 + rng.below(4)) as u16);
            let now = Instant::from_secs(step / 10);
            let id = (Ipv4Addr::from_bits(rng.below(3) as u32), number);
            let interface = rng.below(3) as usize;
            let relays = rng.below(3) == 0;
            let [flood_set, plain] = [flood_set.record(now, id), plain.record(now, id)]
                .map(|(is_new, state)| (is_new, state.consider(interface, || relays)));
            assert_eq!(flood_set, plain);
        }
    }
}
