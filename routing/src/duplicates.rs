//! A short memory of the flooded messages that have been seen.

use std::collections::hash_map::Entry;
use std::hash::Hash;

use hoplab_proto::{Duration, Instant};
use rustc_hash::FxHashMap;

/// A generation ends early once it has this many entries.
const CAPACITY: usize = 1 << 15;

/// Remembers a value for each key, for at least the hold time from when it was first
/// recorded, and at most three. Forgetting a whole generation at once is much cheaper than timing each entry.
#[derive(Debug)]
pub struct DuplicateSet<K, V = ()> {
    hold: Duration,
    young: FxHashMap<K, V>,
    old: FxHashMap<K, V>,
    /// When the young generation grows old.
    turnover: Instant,
}

impl<K: Copy + Eq + Hash, V: Default> DuplicateSet<K, V> {
    /// A set that remembers for at least `hold`.
    pub fn new(hold: Duration) -> Self {
        Self {
            hold,
            young: FxHashMap::default(),
            old: FxHashMap::default(),
            turnover: Instant::ZERO,
        }
    }

    /// Records `key`. Gives whether it is new, and its value.
    pub fn record(&mut self, now: Instant, key: K) -> (bool, &mut V) {
        if now >= self.turnover + self.hold {
            self.young.clear();
        }
        if now >= self.turnover || self.young.len() >= CAPACITY {
            std::mem::swap(&mut self.young, &mut self.old);
            self.young.clear();
            self.turnover = now + self.hold;
        }
        match self.young.entry(key) {
            Entry::Occupied(entry) => (false, entry.into_mut()),
            Entry::Vacant(entry) => match self.old.get_mut(&key) {
                Some(value) => (false, value),
                None => (true, entry.insert(V::default())),
            },
        }
    }
}

/// What a node has done with one flooded message, on up to 64 interfaces: the rest of a duplicate
/// tuple of RFC 3626, section 3.4.
#[derive(Debug, Default)]
pub struct Flooding {
    /// D_iface_list, one bit an interface; all of them once the message has been retransmitted.
    considered: u64,
}

impl Flooding {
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
