//! A small ordered map that is quick to search, because every received packet looks up its sender.

/// A map stored as sorted vectors. The keys are stored apart from the values, so that a search
/// touches only a cache line or two.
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
        let index = self.keys.binary_search(&key).unwrap_or_else(|index| {
            self.keys.insert(index, key);
            self.values.insert(index, new());
            index
        });
        &mut self.values[index]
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
        for index in (0..self.len()).rev() {
            if !keep(self.keys[index], &self.values[index]) {
                self.keys.remove(index);
                self.values.remove(index);
            }
        }
    }
}
