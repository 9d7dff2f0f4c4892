//! The earliest of a fixed number of deadlines, which keep changing.

use crate::Instant;

/// A deadline for each of the numbers below some count. It is a tournament: each entry holds the
/// earlier of the two below it, and the lower number wins a tie.
#[derive(Debug)]
pub struct TimerQueue {
    /// The root is at 1, and the second half is the leaves. Each has its deadline above its number.
    entries: Vec<u128>,
}

impl TimerQueue {
    /// All deadlines are [`Instant::NEVER`].
    pub fn new(count: usize) -> Self {
        Self { entries: vec![Self::entry(0, Instant::NEVER); 2 * count.max(1)] }
    }

    fn entry(number: usize, due: Instant) -> u128 {
        u128::from(due.as_nanos()) << 64 | number as u128
    }

    /// Moves one deadline.
    pub fn set(&mut self, number: usize, due: Instant) {
        let (mut place, mut winner) = (self.entries.len() / 2 + number, Self::entry(number, due));
        while place > 1 && self.entries[place] != winner {
            self.entries[place] = winner;
            winner = winner.min(self.entries[place ^ 1]);
            place /= 2;
        }
        self.entries[place] = winner;
    }

    /// The earliest deadline, and whose it is unless that is never.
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
    fn the_earliest_comes_first_and_the_lowest_number_of_those() {
        let mut rng = Seed(1).rng();
        for count in 1..20 {
            let (mut timers, mut dues) = (TimerQueue::new(count), vec![Instant::NEVER; count]);
            assert_eq!(timers.first().0, Instant::NEVER);
            for _ in 0..500 {
                let number = rng.below(count as u64) as usize;
                dues[number] = Instant::from_secs(rng.below(8));
                timers.set(number, dues[number]);
                assert_eq!(Some(timers.first()), dues.iter().copied().zip(0..).min());
            }
        }
    }
}
