//! A short memory of the flooded messages that have been seen.

mod numbered;

use std::collections::hash_map::Entry;
use std::hash::Hash;
use std::marker::PhantomData;
use std::net::Ipv4Addr;

use hoplab_proto::{Duration, Instant};
use rustc_hash::FxHashMap;

/// A generation ends early once it has this many entries.
const CAPACITY: usize = 1 << 15;

/// The keys that were first recorded in one stretch of time, and their values.
pub trait Generation<K, V>: Default {
    /// Adds `key` unless it is here or in the `older` one. Gives whether it did, and the value.
    fn record<'a>(&'a mut self, key: K, older: &'a mut Self) -> (bool, &'a mut V);

    /// How many keys it has.
    fn size(&self) -> usize;

    /// Drops them all.
    fn forget(&mut self);
}

/// Adds `key` to `map` unless it is there or `elsewhere`.
fn record_in<'a, K: Eq + Hash, V: Default>(
    map: &'a mut FxHashMap<K, V>,
    key: K,
    elsewhere: impl FnOnce(&K) -> Option<&'a mut V>,
) -> (bool, &'a mut V) {
    match map.entry(key) {
        Entry::Occupied(entry) => (false, entry.into_mut()),
        Entry::Vacant(entry) => match elsewhere(entry.key()) {
            Some(value) => (false, value),
            None => (true, entry.insert(V::default())),
        },
    }
}

impl<K: Eq + Hash, V: Default> Generation<K, V> for FxHashMap<K, V> {
    fn record<'a>(&'a mut self, key: K, older: &'a mut Self) -> (bool, &'a mut V) {
        record_in(self, key, move |key| older.get_mut(key))
    }

    fn size(&self) -> usize {
        self.len()
    }

    fn forget(&mut self) {
        self.clear();
    }
}

/// Remembers a value for each key, for at least the hold time from when it was first
/// recorded, and at most three. Forgetting a whole generation at once is much cheaper than timing each entry.
#[derive(Debug)]
pub struct DuplicateSet<K, V = (), G = FxHashMap<K, V>> {
    hold: Duration,
    young: G,
    old: G,
    /// When the young generation grows old.
    turnover: Instant,
    entries: PhantomData<(K, V)>,
}

impl<K: Copy + Eq + Hash, V: Default> DuplicateSet<K, V> {
    /// A set that remembers for at least `hold`.
    pub fn new(hold: Duration) -> Self {
        Self::with_hold(hold)
    }
}

impl<K: Copy, V, G: Generation<K, V>> DuplicateSet<K, V, G> {
    /// The same for any kind of generation.
    pub fn with_hold(hold: Duration) -> Self {
        Self {
            hold,
            young: G::default(),
            old: G::default(),
            turnover: Instant::ZERO,
            entries: PhantomData,
        }
    }

    /// Records `key`. Gives whether it is new, and its value.
    #[inline]
    pub fn record(&mut self, now: Instant, key: K) -> (bool, &mut V) {
        if now >= self.turnover || self.young.size() >= CAPACITY {
            self.turn_over(now);
        }
        self.young.record(key, &mut self.old)
    }

    #[cold]
    fn turn_over(&mut self, now: Instant) {
        if now >= self.turnover + self.hold {
            self.young.forget();
        }
        std::mem::swap(&mut self.young, &mut self.old);
        self.young.forget();
        self.turnover = now + self.hold;
    }
}

/// The floods seen, by originator and number. It is quickest if each originator's numbers rise.
pub type FloodSet<N> = DuplicateSet<(Ipv4Addr, N), FloodState, numbered::Numbered<N>>;

impl<N: PartialEq> FloodSet<N> {
    /// Whether it is the last of its originator to have been recorded, which most copies are.
    #[inline]
    pub(crate) fn is_latest(&self, id: (Ipv4Addr, N)) -> bool {
        self.young.is_highest(id)
    }
}

/// What a node has done with one flooded message, on up to 64 interfaces: the rest of a duplicate
/// tuple of RFC 3626, section 3.4.
#[derive(Debug, Default)]
// Beside an address and a number, that saves a third of a table that every copy is looked up in.
#[repr(Rust, packed(4))]
pub struct FloodState {
    /// D_iface_list, one bit an interface; all of them once the message has been retransmitted.
    considered: u64,
}

impl FloodState {
    /// A message that the node itself has sent.
    pub const ORIGINATED: Self = Self { considered: u64::MAX };

    /// Takes a copy that came in on `interface`, and says whether to retransmit it. Only the first
    /// copy on each interface is considered, and only one is ever retransmitted.
    pub fn consider(&mut self, interface: usize, is_ours_to_relay: impl FnOnce() -> bool) -> bool {
        let relays = self.considered & 1 << interface == 0 && is_ours_to_relay();
        self.considered |= if relays { u64::MAX } else { 1 << interface };
        relays
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_key_is_a_duplicate_for_its_hold_time_and_not_for_ever() {
        let mut set = DuplicateSet::<u8>::new(Duration::from_secs(30));
        let new: Vec<_> = [0, 29, 30, 60].map(|t| set.record(Instant::from_secs(t), 1).0).into();
        assert_eq!(new, [true, false, false, true]);
    }

    #[test]
    fn a_flood_of_keys_cannot_grow_it_without_bound() {
        let mut set = DuplicateSet::<usize>::new(Duration::FOREVER);
        for key in 0..5 * CAPACITY {
            set.record(Instant::ZERO, key);
        }
        assert_eq!(set.young.len() + set.old.len(), 2 * CAPACITY);
    }
}
