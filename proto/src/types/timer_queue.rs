//! A timer queue that finds the earliest of a fixed number of deadlines, which keep changing.

use crate::Instant;

/// A fixed number of timers, numbered from zero, each with one deadline. Use it when deadlines move
/// often, for example one for each node: moving one takes O(log n) time and no allocation.
///
/// The queue is a tournament tree. Each inner entry holds the earlier of its two children, and the
/// timer with the lower number wins a tie.
#[derive(Debug)]
pub struct TimerQueue {
    /// The tree, with the root at index 1 and the leaves in the second half. An entry has the
    /// deadline in its high 64 bits and the timer's number in its low 64 bits.
    entries: Vec<u128>,
}

impl TimerQueue {
    /// Creates `count` timers, each with the deadline [`Instant::NEVER`].
    pub fn new(count: usize) -> Self {
        Self { entries: vec![Self::entry(0, Instant::NEVER); 2 * count.max(1)] }
    }

    fn entry(number: usize, deadline: Instant) -> u128 {
        u128::from(deadline.as_nanos()) << 64 | number as u128
    }

    /// Sets the deadline of timer `number`, which must be below the queue's count.
    #[inline]
    pub fn set(&mut self, number: usize, deadline: Instant) {
        let mut index = self.entries.len() / 2 + number;
        let mut winner = Self::entry(number, deadline);
        while index > 1 && self.entries[index] != winner {
            self.entries[index] = winner;
            winner = winner.min(self.entries[index ^ 1]);
            index /= 2;
        }
        self.entries[index] = winner;
    }

    /// Returns the earliest deadline and the number of its timer. The number means nothing if the
    /// deadline is [`Instant::NEVER`].
    #[inline]
    pub fn first(&self) -> (Instant, usize) {
        (Instant::from_nanos((self.entries[1] >> 64) as u64), self.entries[1] as usize)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Seed;

    #[test]
    fn the_earliest_deadline_comes_first_and_the_lowest_number_wins_a_tie() {
        let mut rng = Seed(1).rng();
        for count in 1..20 {
            let mut timers = TimerQueue::new(count);
            let mut deadlines = vec![Instant::NEVER; count];
            assert_eq!(timers.first().0, Instant::NEVER);
            for _ in 0..500 {
                let number = rng.below(count as u64) as usize;
                deadlines[number] = Instant::from_secs(rng.below(8));
                timers.set(number, deadlines[number]);
                assert_eq!(Some(timers.first()), deadlines.iter().copied().zip(0..).min());
            }
        }
    }
}
