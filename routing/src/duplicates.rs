//! A short memory of the flooded messages that have been seen.

use std::collections::VecDeque;
use std::hash::Hash;

use hoplab_proto::{Duration, Instant};
use rustc_hash::FxHashMap;

/// The oldest entry makes room beyond this many.
const CAPACITY: usize = 1 << 16;

/// Remembers a value for each key, for a fixed time from when the key was first recorded.
#[derive(Debug)]
pub struct DuplicateSet<K, V = ()> {
    hold: Duration,
    entries: FxHashMap<K, V>,
    by_age: VecDeque<(Instant, K)>,
}

impl<K: Copy + Eq + Hash, V: Default> DuplicateSet<K, V> {
    /// A set that forgets after `hold`.
    pub fn new(hold: Duration) -> Self {
        Self { hold, entries: FxHashMap::default(), by_age: VecDeque::new() }
    }

    fn forget(&mut self, now: Instant) {
        while let Some(&(until, key)) = self.by_age.front()
            && (until <= now || self.by_age.len() >= CAPACITY)
        {
            self.entries.remove(&key);
            self.by_age.pop_front();
        }
    }

    /// Records `key`. Gives whether it is new, and its value.
    pub fn record(&mut self, now: Instant, key: K) -> (bool, &mut V) {
        self.forget(now);
        let mut is_new = false;
        let value = self.entries.entry(key).or_insert_with(|| {
            is_new = true;
            self.by_age.push_back((now + self.hold, key));
            V::default()
        });
        (is_new, value)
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
    fn a_key_is_a_duplicate_until_its_hold_time_ends() {
        let mut set = DuplicateSet::<u8>::new(Duration::from_secs(30));
        let new: Vec<_> = [0, 29, 30].map(|t| set.record(Instant::from_secs(t), 1).0).into();
        assert_eq!(new, [true, false, true]);
    }

    #[test]
    fn a_flood_of_keys_cannot_grow_it_without_bound() {
        let mut set = DuplicateSet::<usize>::new(Duration::FOREVER);
        for key in 0..2 * CAPACITY {
            set.record(Instant::ZERO, key);
        }
        assert_eq!(set.entries.len(), CAPACITY);
    }
}
