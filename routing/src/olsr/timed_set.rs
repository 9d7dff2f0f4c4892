//! A set whose members expire: the shape of most of OLSR's repositories.

use hoplab_proto::Instant;

/// No repository takes in more entries than this, whatever its neighbours claim.
pub const MAX_ENTRIES: usize = 1 << 14;

/// Keys in ascending order, each valid until some time.
#[derive(Debug, Clone)]
pub struct TimedSet<K>(Vec<(K, Instant)>);

impl<K> Default for TimedSet<K> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<K: Copy + Ord> TimedSet<K> {
    /// Adds or renews `key`, and says whether it was added.
    pub fn insert(&mut self, key: K, until: Instant) -> bool {
        match self.0.binary_search_by_key(&key, |entry| entry.0) {
            Ok(place) => self.0[place].1 = until,
            Err(place) if self.0.len() < MAX_ENTRIES => {
                self.0.insert(place, (key, until));
                return true;
            }
            Err(_) => {}
        }
        false
    }

    /// Takes `key` out, and gives the time it was valid until.
    pub fn remove(&mut self, key: K) -> Option<Instant> {
        let place = self.0.binary_search_by_key(&key, |entry| entry.0).ok()?;
        Some(self.0.remove(place).1)
    }

    /// Drops what is no longer valid at `now`, and says whether there was any.
    pub fn expire(&mut self, now: Instant) -> bool {
        let before = self.0.len();
        self.0.retain(|&(_, until)| until > now);
        self.0.len() < before
    }

    pub fn next_expiry(&self) -> Instant {
        self.0.iter().map(|entry| entry.1).min().unwrap_or(Instant::NEVER)
    }

    pub fn keys(&self) -> impl Iterator<Item = K> {
        self.0.iter().map(|entry| entry.0)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}
