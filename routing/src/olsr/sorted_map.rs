//! A small ordered map that is quick to search: every received packet looks its sender up.

/// The keys lie together, so that a search touches a cache line or two.
#[derive(Debug)]
pub struct SortedMap<K, V> {
    keys: Vec<K>,
    values: Vec<V>,
}

impl<K, V> Default for SortedMap<K, V> {
    fn default() -> Self {
        Self { keys: Vec::new(), values: Vec::new() }
    }
}

impl<K: Copy + Ord, V> SortedMap<K, V> {
    pub fn len(&self) -> usize {
        self.keys.len()
    }

    pub fn get(&self, key: K) -> Option<&V> {
        Some(&self.values[self.keys.binary_search(&key).ok()?])
    }

    pub fn get_mut(&mut self, key: K) -> Option<&mut V> {
        Some(&mut self.values[self.keys.binary_search(&key).ok()?])
    }

    pub fn get_or_insert(&mut self, key: K, new: impl FnOnce() -> V) -> &mut V {
        let place = self.keys.binary_search(&key).unwrap_or_else(|place| {
            self.keys.insert(place, key);
            self.values.insert(place, new());
            place
        });
        &mut self.values[place]
    }

    pub fn iter(&self) -> impl Iterator<Item = (K, &V)> {
        self.keys.iter().copied().zip(&self.values)
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = (K, &mut V)> {
        self.keys.iter().copied().zip(&mut self.values)
    }

    pub fn values_mut(&mut self) -> impl Iterator<Item = &mut V> {
        self.values.iter_mut()
    }

    pub fn retain(&mut self, mut keep: impl FnMut(K, &V) -> bool) {
        for place in (0..self.len()).rev() {
            if !keep(self.keys[place], &self.values[place]) {
                self.keys.remove(place);
                self.values.remove(place);
            }
        }
    }
}
