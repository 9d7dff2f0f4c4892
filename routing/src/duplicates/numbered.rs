//! A generation of floods, kept so that most touch little memory: nearly each is its originator's
//! latest, or a new one after that.

use std::collections::hash_map::Entry;
use std::hash::Hash;
use std::net::Ipv4Addr;

use rustc_hash::FxHashMap;

use super::{FloodState, Generation, record_in};

#[derive(Debug, Default)]
pub struct Numbered<N> {
    /// Each originator's message with the highest number.
    highest: FxHashMap<Ipv4Addr, Highest<N>>,
    lower: Lower<N>,
}

#[derive(Debug)]
struct Highest<N> {
    number: N,
    state: FloodState,
    /// The older generation has no higher number, and need not be asked about one.
    tops_older: bool,
}

/// The other messages. They are only listed until one of them is asked for.
#[derive(Debug, Default)]
struct Lower<N> {
    listed: Vec<((Ipv4Addr, N), FloodState)>,
    indexed: FxHashMap<(Ipv4Addr, N), FloodState>,
}

impl<N: Eq + Hash> Lower<N> {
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
        let tops_older = matches!(&entry, Entry::Occupied(entry) if entry.get().tops_older)
            || older.is_below(id);
        if !tops_older && let Some(state) = older.find(id) {
            return (false, state);
        }
        let new = Highest { number, state: FloodState::default(), tops_older };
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

    fn forget(&mut self) {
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
    fn it_answers_as_a_plain_map_does_in_any_order_and_across_the_wrap() {
        let (hold, mut rng) = (Duration::from_secs(30), Seed(1).rng());
        let (mut ours, mut plain) =
            (FloodSet::with_hold(hold), DuplicateSet::<_, FloodState>::new(hold));
        for step in 0..20_000 {
            let number = 65_000u16.wrapping_add((step / 20 + rng.below(4)) as u16);
            let (now, id) =
                (Instant::from_secs(step / 10), (Ipv4Addr::from_bits(rng.below(3) as u32), number));
            let (interface, relays) = (rng.below(3) as usize, rng.below(3) == 0);
            let [ours, plain] = [ours.record(now, id), plain.record(now, id)]
                .map(|(is_new, state)| (is_new, state.consider(interface, || relays)));
            assert_eq!(ours, plain);
        }
    }
}
