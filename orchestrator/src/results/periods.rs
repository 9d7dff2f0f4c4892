//! Divides model time into periods of equal length, and keeps the counts of each until it is
//! judged.
//!
//! A packet counts in the period in which it was sent, but its arrival is known only later. So a
//! period stays open for a grace time after its end.

use std::collections::BTreeMap;
use std::ops::Range;

use hoplab_proto::{Duration, Instant};

/// The consecutive periods of one length, from time zero on, with counts of the type `T`. They are
/// closed in order.
pub struct Periods<T> {
    length_s: u64,
    grace: Duration,
    /// The counts of the open periods in which anything has been counted, by the periods' numbers.
    open: BTreeMap<u64, T>,
    /// The number of the earliest open period.
    first_open: u64,
}

/// A period that has been closed, and so can be judged.
pub struct Closed<T> {
    pub span: Range<Instant>,
    /// The period's counts, or `None` if nothing was counted in it.
    pub counts: Option<T>,
}

impl<T> Periods<T> {
    pub fn new(length_s: u64, grace: Duration) -> Self {
        Self { length_s, grace, open: BTreeMap::new(), first_open: 0 }
    }

    /// The counts of the period that contains `second`, which begin as `empty()`. Returns `None` if
    /// that period is closed.
    pub fn counts_at(&mut self, second: u64, empty: impl FnOnce() -> T) -> Option<&mut T> {
        let number = second / self.length_s;
        if number < self.first_open {
            return None;
        }
        Some(self.open.entry(number).or_insert_with(empty))
    }

    /// The counts of the open periods, from the latest to the earliest.
    pub fn latest_first(&mut self) -> impl Iterator<Item = &mut T> {
        self.open.values_mut().rev()
    }

    /// The earliest period that is still open.
    pub fn first_open(&self) -> Range<Instant> {
        let start_s = self.first_open * self.length_s;
        Instant::from_secs(start_s)..Instant::from_secs(start_s + self.length_s)
    }

    /// Closes the earliest open period if its grace time is over at `now`.
    pub fn close_due(&mut self, now: Instant) -> Option<Closed<T>> {
        let grace = self.grace;
        self.close_if(|span| span.end + grace <= now)
    }

    /// Closes the earliest open period if `is_over` accepts it, whatever is left of its grace time.
    pub fn close_if(&mut self, is_over: impl FnOnce(&Range<Instant>) -> bool) -> Option<Closed<T>> {
        let span = self.first_open();
        if !is_over(&span) {
            return None;
        }
        let counts = self.open.remove(&self.first_open);
        self.first_open += 1;
        Some(Closed { span, counts })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_period_takes_counts_until_its_grace_time_is_over() {
        let mut periods = Periods::new(10, Duration::from_secs(20));
        *periods.counts_at(0, || 0).unwrap() += 1;
        assert!(periods.close_due(Instant::from_secs(30).just_before()).is_none());
        *periods.counts_at(9, || 0).unwrap() += 1;

        let closed = periods.close_due(Instant::from_secs(30)).unwrap();
        assert_eq!(closed.span, Instant::ZERO..Instant::from_secs(10));
        assert_eq!(closed.counts, Some(2));
        assert!(periods.counts_at(9, || 0).is_none());
        assert!(periods.counts_at(10, || 0).is_some());
    }

    #[test]
    fn periods_without_counts_are_closed_in_their_turn() {
        let mut periods = Periods::new(10, Duration::ZERO);
        periods.counts_at(15, || "second");
        let closed = std::iter::from_fn(|| periods.close_due(Instant::from_secs(35)));
        let counts = Vec::from_iter(closed.map(|period| period.counts));
        assert_eq!(counts, [None, Some("second"), None]);
    }
}
