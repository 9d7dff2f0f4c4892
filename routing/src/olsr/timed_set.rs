//! A set whose members expire. Most of OLSR's information repositories have this form.

use hoplab_proto::Instant;
use smallvec::SmallVec;

/// The most entries that a repository accepts, so that received messages cannot exhaust memory.
pub const MAX_ENTRIES: usize = 1 << 14;

/// A sorted set of keys, each with an expiry time.
///
/// Nearly always, one message has listed all the keys and the next message lists the same ones. The
/// keys then share one expiry time, so renewing them touches no key.
#[derive(Debug, Clone)]
pub struct TimedSet<K> {
    keys: SmallVec<[K; 6]>,
    /// Each key's expiry time. Empty while all keys expire at `earliest`.
    times: Vec<Instant>,
    /// No key expires before this time.
    earliest: Instant,
    /// The index of the key inserted last. Messages mostly list their keys in order, so the next
    /// key usually follows it.
    last: u32,
    /// Whether no key has been inserted or removed since the last sweep, so that `earliest` is
    /// exact.
    is_swept: bool,
}

impl<K> Default for TimedSet<K> {
    fn default() -> Self {
        Self {
            keys: SmallVec::new(),
            times: Vec::new(),
            earliest: Instant::NEVER,
            last: 0,
            is_swept: false,
        }
    }
}

impl<K: Copy + Ord> TimedSet<K> {
    /// Creates a set whose keys all expire at `until`. `keys` must be in ascending order.
    pub fn all_until(keys: impl Iterator<Item = K>, until: Instant) -> Self {
        Self { keys: keys.collect(), earliest: until, ..Self::default() }
    }

    /// Prepares a change to one key: gives each key an expiry time of its own, if the keys share
    /// one.
    fn unshare_expiry(&mut self) {
        self.times.resize(self.keys.len(), self.earliest);
        self.is_swept = false;
    }

    /// Adds or renews `key`. Returns whether it was added.
    pub fn insert(&mut self, key: K, until: Instant) -> bool {
        self.unshare_expiry();
        self.earliest = self.earliest.min(until);
        let next = self.last as usize + 1;
        let is_next = self.keys.get(next) == Some(&key);
        let found = if is_next { Ok(next) } else { self.keys.binary_search(&key) };
        self.last = found.unwrap_or_else(|index| index) as u32;
        match found {
            Ok(index) => self.times[index] = until,
            Err(index) if self.keys.len() < MAX_ENTRIES => {
                self.keys.insert(index, key);
                self.times.insert(index, until);
                return true;
            }
            Err(_) => {}
        }
        false
    }

    /// Adds or renews `keys`, which must be in strictly ascending order. Returns whether any was
    /// added.
    pub fn insert_all(&mut self, keys: &[K], until: Instant) -> bool {
        let mut new = keys.iter();
        let renews_all = !keys.is_empty()
            && keys.len() <= MAX_ENTRIES
            && self.keys.iter().all(|key| new.any(|new| new == key));
        if !renews_all {
            return keys.iter().fold(false, |is_added, &key| self.insert(key, until) | is_added);
        }
        let is_added = keys.len() > self.keys.len();
        if is_added {
            self.keys.clear();
            self.keys.extend_from_slice(keys);
        }
        self.times.clear();
        self.earliest = until;
        is_added
    }

    /// If every key expires at exactly `old`, makes them all expire at `new`. Returns whether that
    /// was the case.
    pub fn renew_all(&mut self, old: Instant, new: Instant) -> bool {
        let all_match = match self.times.is_empty() {
            true => self.keys.is_empty() || self.earliest == old,
            false => self.times.iter().all(|&until| until == old),
        };
        if all_match && !self.keys.is_empty() {
            self.times.clear();
            self.earliest = new;
        }
        all_match
    }

    /// Removes `key`, and returns its expiry time.
    pub fn remove(&mut self, key: K) -> Option<Instant> {
        let index = self.keys.binary_search(&key).ok()?;
        self.unshare_expiry();
        self.keys.remove(index);
        Some(self.times.remove(index))
    }

    /// Removes the keys that have expired by `now`. Returns whether there were any.
    #[inline]
    pub fn expire(&mut self, now: Instant) -> bool {
        let is_exact = self.times.is_empty() || self.is_swept;
        (self.earliest <= now || !is_exact) && self.sweep(now)
    }

    fn sweep(&mut self, now: Instant) -> bool {
        let before = self.keys.len();
        self.unshare_expiry();
        let mut times = self.times.iter();
        self.keys.retain(|_| times.next().is_some_and(|&until| until > now));
        self.times.retain(|&until| until > now);
        self.earliest = self.times.iter().copied().min().unwrap_or(Instant::NEVER);
        if self.times.iter().all(|&until| until == self.earliest) {
            self.times.clear();
        }
        self.is_swept = true;
        self.keys.len() < before
    }

    /// Returns a time before which no key expires. Just after [`TimedSet::expire`], it is exactly
    /// the next expiry.
    pub fn next_expiry(&self) -> Instant {
        self.earliest
    }

    pub fn keys(&self) -> impl Iterator<Item = K> {
        self.keys.iter().copied()
    }

    pub fn is_empty(&self) -> bool {
        self.keys.is_empty()
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use hoplab_proto::{Duration, Seed};

    use super::*;

    #[test]
    fn a_timed_set_behaves_as_a_map_from_keys_to_expiry_times() {
        let mut set = TimedSet::default();
        let mut model = BTreeMap::new();
        let mut rng = Seed(1).rng();
        for step in 0..20_000 {
            let now = Instant::from_secs(step / 8);
            let key = rng.below(4);
            let until = now + Duration::from_secs(1 + rng.below(2));
            match rng.below(4) {
                0 => assert_eq!(set.insert(key, until), model.insert(key, until).is_none()),
                1 => assert_eq!(set.remove(key), model.remove(&key)),
                2 => {
                    let all_match = model.values().all(|&time| time == until);
                    let new = until + Duration::from_secs(1);
                    assert_eq!(set.renew_all(until, new), all_match);
                    for time in model.values_mut().filter(|_| all_match) {
                        *time = new;
                    }
                }
                _ => {
                    let expired = model.extract_if(.., |_, time| *time <= now).count();
                    assert_eq!(set.expire(now), expired > 0);
                    let next = model.values().copied().min();
                    assert!(next.is_none_or(|next| next == set.next_expiry()));
                }
            }
            assert!(
                set.keys().eq(model.keys().copied())
                    && model.values().all(|&time| time >= set.next_expiry())
            );
        }
    }
}
