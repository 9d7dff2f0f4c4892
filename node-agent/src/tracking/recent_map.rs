//! A map of bounded size, which forgets the keys that have not been used for longest.

use std::hash::Hash;

use rustc_hash::FxHashMap;

/// A key is remembered until at least this many other keys have been used after it.
const GENERATION_SIZE: usize = 4096;

/// Holds two generations of entries. When the newer is full, the older is discarded.
pub struct RecentMap<K, V> {
    newer: FxHashMap<K, V>,
    older: FxHashMap<K, V>,
}

impl<K, V> Default for RecentMap<K, V> {
    fn default() -> Self {
        Self { newer: FxHashMap::default(), older: FxHashMap::default() }
    }
}

impl<K: Copy + Eq + Hash, V> RecentMap<K, V> {
    pub fn insert(&mut self, key: K, value: V) {
        if self.newer.len() >= GENERATION_SIZE {
            std::mem::swap(&mut self.newer, &mut self.older);
            self.newer.clear();
        }
        self.newer.insert(key, value);
    }

    /// Looks a key up, which counts as using it.
    pub fn get_mut(&mut self, key: &K) -> Option<&mut V> {
        if !self.older.is_empty()
            && let Some(value) = self.older.remove(key)
            && !self.newer.contains_key(key)
        {
            self.insert(*key, value);
        }
        self.newer.get_mut(key)
    }

    pub fn remove(&mut self, key: &K) -> Option<V> {
        let older = self.older.remove(key);
        self.newer.remove(key).or(older)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_key_in_use_survives_any_number_of_others_and_an_unused_key_does_not() {
        let mut map = RecentMap::default();
        for key in 0..100_000 {
            map.insert(key, key);
            assert_eq!(map.get_mut(&0), Some(&mut 0));
        }
        assert!(
            map.get_mut(&1).is_none() && map.newer.len() + map.older.len() <= 2 * GENERATION_SIZE
        );
    }
}
