//! Duplicate detection for flooded messages. A node must process and retransmit each message only
//! once, so it remembers the messages that it has seen recently.

mod numbered;

use std::collections::hash_map::Entry;
use std::hash::Hash;
use std::marker::PhantomData;
use std::net::Ipv4Addr;

use hoplab_proto::{Duration, Instant};
use rustc_hash::FxHashMap;

/// The most keys in one generation. A full generation is rotated early, which bounds the memory.
const CAPACITY: usize = 1 << 15;

/// The storage for the keys that a [`DuplicateSet`] first recorded during one period, and their
/// values.
pub trait Generation<K, V>: Default {
    /// Inserts `key` unless this generation or the `older` one already has it. Returns whether the
    /// key is new, and its value.
    fn record<'a>(&'a mut self, key: K, older: &'a mut Self) -> (bool, &'a mut V);

    /// The number of keys in this generation.
    fn size(&self) -> usize;

    /// Removes all keys.
    fn clear(&mut self);
}

/// Inserts `key` into `map` unless it is already there or `elsewhere` finds it. Returns whether the
/// key is new, and its value.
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

    fn clear(&mut self) {
        FxHashMap::clear(self);
    }
}

/// A set of recently seen keys, each with a value, for recognising duplicate messages.
///
/// A key is remembered for at least the hold time after it was first recorded, and for at most
/// three hold times. The set keeps two generations of keys and drops the older one as a whole,
/// which is much cheaper than a timer for each key. Keys are dropped early only if 32,768 new ones
/// arrive within one hold time.
#[derive(Debug)]
pub struct DuplicateSet<K, V = (), G = FxHashMap<K, V>> {
    hold: Duration,
    current: G,
    previous: G,
    /// When `current` becomes `previous`, and the keys in `previous` are dropped.
    next_rotation: Instant,
    entries: PhantomData<(K, V)>,
}

impl<K: Copy + Eq + Hash, V: Default> DuplicateSet<K, V> {
    /// Creates an empty set that remembers each key for at least `hold`.
    pub fn new(hold: Duration) -> Self {
        Self::with_hold(hold)
    }
}

impl<K: Copy, V, G: Generation<K, V>> DuplicateSet<K, V, G> {
    /// Creates an empty set that remembers each key for at least `hold`. Unlike
    /// [`DuplicateSet::new`], this works with any type of storage, such as a [`FloodSet`]'s.
    pub fn with_hold(hold: Duration) -> Self {
        Self {
            hold,
            current: G::default(),
            previous: G::default(),
            next_rotation: Instant::ZERO,
            entries: PhantomData,
        }
    }

    /// Records that `key` has been seen at `now`. Returns whether the key is new, and its value. A
    /// new key starts with the default value.
    #[inline]
    pub fn record(&mut self, now: Instant, key: K) -> (bool, &mut V) {
        if now >= self.next_rotation || self.current.size() >= CAPACITY {
            self.rotate(now);
        }
        self.current.record(key, &mut self.previous)
    }

    #[cold]
    fn rotate(&mut self, now: Instant) {
        if now >= self.next_rotation + self.hold {
            self.current.clear();
        }
        std::mem::swap(&mut self.current, &mut self.previous);
        self.current.clear();
        self.next_rotation = now + self.hold;
    }
}

/// The flooded messages that a node has seen, keyed by originator and sequence number. The set is
/// fastest when each originator's sequence numbers arrive in increasing order.
pub type FloodSet<N> = DuplicateSet<(Ipv4Addr, N), FloodState, numbered::Numbered<N>>;

impl<N: PartialEq> FloodSet<N> {
    /// Whether `id` has the highest sequence number recently recorded for its originator. This
    /// cheap test recognises most duplicates, but false does not mean that the message is new.
    #[inline]
    pub(crate) fn is_latest(&self, id: (Ipv4Addr, N)) -> bool {
        self.current.is_highest(id)
    }
}

/// Records on which of up to 64 interfaces a flooded message has arrived, and whether it has been
/// retransmitted. With its key in a [`FloodSet`], it forms a duplicate tuple of RFC 3626, section
/// 3.4.
#[derive(Debug, Default)]
// Packing to 4 bytes removes the padding after the key's address and number. That saves a third of
// a table in which every received copy is looked up.
#[repr(Rust, packed(4))]
pub struct FloodState {
    /// The RFC's D_iface_list, with one bit for each interface. All bits are set once the message
    /// has been retransmitted.
    considered: u64,
}

impl FloodState {
    /// The state of a message that this node originated, and so must never retransmit.
    pub const ORIGINATED: Self = Self { considered: u64::MAX };

    /// Records a copy of the message that arrived on `interface`, and returns whether to retransmit
    /// it.
    ///
    /// `should_relay` is asked only about the first copy on each interface, and a message is
    /// retransmitted at most once.
    pub fn consider(&mut self, interface: usize, should_relay: impl FnOnce() -> bool) -> bool {
        let relays = self.considered & 1 << interface == 0 && should_relay();
        self.considered |= if relays { u64::MAX } else { 1 << interface };
        relays
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_key_is_a_duplicate_for_its_hold_time_and_is_then_forgotten() {
        let mut set = DuplicateSet::<u8>::new(Duration::from_secs(30));
        let new: Vec<_> = [0, 29, 30, 60].map(|t| set.record(Instant::from_secs(t), 1).0).into();
        assert_eq!(new, [true, false, false, true]);
    }

    #[test]
    fn the_set_never_holds_more_than_two_full_generations() {
        let mut set = DuplicateSet::<usize>::new(Duration::FOREVER);
        for key in 0..5 * CAPACITY {
            set.record(Instant::ZERO, key);
        }
        assert_eq!(set.current.len() + set.previous.len(), 2 * CAPACITY);
    }
}
