//! Divides model time into periods of equal length, and keeps the counts of each until it is
//! closed. The series, the windows and the outages all count in periods.
//!
//! A packet may count in the period in which it was sent, but its arrival is known only later. So a
//! period stays open for a grace time after its end.

use std::collections::BTreeMap;
use std::ops::Range;

use hoplab_proto::{Duration, Instant};

/// The consecutive periods of one length, from time zero on, with counts of the type `T`. They are
/// closed in order.
pub struct Periods<T> {
    length: Duration,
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
    pub fn new(length: Duration, grace: Duration) -> Self {
        Self { length, grace, open: BTreeMap::new(), first_open: 0 }
    }

    fn span(&self, number: u64) -> Range<Instant> {
        let start = Instant::ZERO + self.length * number;
        start..start + self.length
    }

    /// Whether the period that contains `time` has been closed.
    pub fn is_closed(&self, time: Instant) -> bool {
        time < self.first_open().start
    }

    /// The counts of the period that contains `time`, which begin as `empty()`. If that period is
    /// closed, they are those of the earliest open period, so that the periods still add up.
    pub fn counts_at(&mut self, time: Instant, empty: impl FnOnce() -> T) -> &mut T {
        let number = (time.as_nanos() / self.length.as_nanos()).max(self.first_open);
        self.open.entry(number).or_insert_with(empty)
    }

    /// The start and the counts of each open period in which anything has been counted, in order.
    pub fn open(&self) -> impl DoubleEndedIterator<Item = (Instant, &T)> {
        self.open.iter().map(|(&number, counts)| (self.span(number).start, counts))
    }

    /// The earliest period that is still open.
    pub fn first_open(&self) -> Range<Instant> {
        self.span(self.first_open)
    }

    /// Closes the earliest open period if its grace time is over at `now`.
    pub fn close_due(&mut self, now: Instant) -> Option<Closed<T>> {
        (self.first_open().end + self.grace <= now).then(|| self.close_first())
    }

    /// Closes the earliest open period, whatever is left of its grace time.
    pub fn close_first(&mut self) -> Closed<T> {
        let span = self.first_open();
        let counts = self.open.remove(&self.first_open);
        self.first_open += 1;
        Closed { span, counts }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_period_takes_counts_until_its_grace_time_is_over_and_the_next_takes_later_ones() {
        let mut periods = Periods::new(Duration::from_secs(10), Duration::from_secs(20));
        *periods.counts_at(Instant::ZERO, || 0) += 1;
        assert!(periods.close_due(Instant::from_secs(30).just_before()).is_none());
        *periods.counts_at(Instant::from_secs(9), || 0) += 1;

        let closed = periods.close_due(Instant::from_secs(30)).unwrap();
        assert_eq!(closed.span, Instant::ZERO..Instant::from_secs(10));
        assert_eq!(closed.counts, Some(2));
        assert!(periods.is_closed(Instant::from_secs(9)));
        assert!(!periods.is_closed(Instant::from_secs(10)));
        *periods.counts_at(Instant::from_secs(9), || 0) += 7;
        assert_eq!(periods.close_first().counts, Some(7));
    }

    #[test]
    fn periods_without_counts_are_closed_in_their_turn() {
        let mut periods = Periods::new(Duration::from_secs(10), Duration::ZERO);
        periods.counts_at(Instant::from_secs(15), || "second");
        let closed = std::iter::from_fn(|| periods.close_due(Instant::from_secs(35)));
        let counts = Vec::from_iter(closed.map(|period| period.counts));
        assert_eq!(counts, [None, Some("second"), None]);
    }
}
