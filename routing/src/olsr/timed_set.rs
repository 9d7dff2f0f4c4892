//! A set whose members expire: the shape of most of OLSR's repositories.

use hoplab_proto::Instant;
use smallvec::SmallVec;

/// No repository takes in more entries than this, whatever its neighbours claim.
pub const MAX_ENTRIES: usize = 1 << 14;

/// Keys in ascending order, each valid until some time.
///
/// Nearly always one message has named them all, and the next names the same again. That case
/// touches no key: they share one time.
#[derive(Debug, Clone)]
pub struct TimedSet<K> {
    keys: SmallVec<[K; 6]>,
    /// Each key's own time, or nothing while all have `earliest`.
    times: Vec<Instant>,
    /// No key expires before this.
    earliest: Instant,
    /// Where the last key went. Messages mostly list their keys in order, so the next is after it.
    last: usize,
}

impl<K> Default for TimedSet<K> {
    fn default() -> Self {
        Self { keys: SmallVec::new(), times: Vec::new(), earliest: Instant::NEVER, last: 0 }
    }
}

impl<K: Copy + Ord> TimedSet<K> {
    /// `keys` must be ascending.
    pub fn all_until(keys: impl Iterator<Item = K>, until: Instant) -> Self {
        Self { keys: keys.collect(), earliest: until, ..Self::default() }
    }

    fn spell_out(&mut self) {
        self.times.resize(self.keys.len(), self.earliest);
    }

    /// Adds or renews `key`, and says whether it was added.
    pub fn insert(&mut self, key: K, until: Instant) -> bool {
        self.spell_out();
        self.earliest = self.earliest.min(until);
        let is_next = self.keys.get(self.last + 1) == Some(&key);
        let found = if is_next { Ok(self.last + 1) } else { self.keys.binary_search(&key) };
        self.last = found.unwrap_or_else(|place| place);
        match found {
            Ok(place) => self.times[place] = until,
            Err(place) if self.keys.len() < MAX_ENTRIES => {
                self.keys.insert(place, key);
                self.times.insert(place, until);
                return true;
            }
            Err(_) => {}
        }
        false
    }

    /// If every key is valid until exactly `old`, makes that `new`. Says whether it did.
    pub fn renew_all(&mut self, old: Instant, new: Instant) -> bool {
        let are_alike = match self.times.is_empty() {
            true => self.keys.is_empty() || self.earliest == old,
            false => self.times.iter().all(|&until| until == old),
        };
        if are_alike && !self.keys.is_empty() {
            self.times.clear();
            self.earliest = new;
        }
        are_alike
    }

    /// Takes `key` out, and gives the time it was valid until.
    pub fn remove(&mut self, key: K) -> Option<Instant> {
        let place = self.keys.binary_search(&key).ok()?;
        self.spell_out();
        self.keys.remove(place);
        Some(self.times.remove(place))
    }

    /// Drops what is no longer valid at `now`, and says whether there was any.
    #[inline]
    pub fn expire(&mut self, now: Instant) -> bool {
        (self.earliest <= now || !self.times.is_empty()) && self.sweep(now)
    }

    fn sweep(&mut self, now: Instant) -> bool {
        let before = self.keys.len();
        self.spell_out();
        let mut times = self.times.iter();
        self.keys.retain(|_| times.next().is_some_and(|&until| until > now));
        self.times.retain(|&until| until > now);
        self.earliest = self.times.iter().copied().min().unwrap_or(Instant::NEVER);
        if self.times.iter().all(|&until| until == self.earliest) {
            self.times.clear();
        }
        self.keys.len() < before
    }

    /// No key expires before this, and just after [`TimedSet::expire`] one does then.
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
    fn it_behaves_as_a_map_from_keys_to_times() {
        let (mut set, mut model, mut rng) = (TimedSet::default(), BTreeMap::new(), Seed(1).rng());
        for step in 0..20_000 {
            let now = Instant::from_secs(step / 8);
            let (key, until) = (rng.below(4), now + Duration::from_secs(1 + rng.below(2)));
            match rng.below(4) {
                0 => assert_eq!(set.insert(key, until), model.insert(key, until).is_none()),
                1 => assert_eq!(set.remove(key), model.remove(&key)),
                2 => {
                    let (are_alike, new) =
                        (model.values().all(|&time| time == until), until + Duration::from_secs(1));
                    assert_eq!(set.renew_all(until, new), are_alike);
                    model.values_mut().filter(|_| are_alike).for_each(|time| *time = new);
                }
                _ => assert_eq!(
                    set.expire(now),
                    model.extract_if(.., |_, time| *time <= now).count() > 0
                ),
            }
            assert!(
                set.keys().eq(model.keys().copied())
                    && model.values().all(|&time| time >= set.next_expiry())
            );
        }
    }
}
