//! Detects duplicates among one station's floods in a mesh, by a sliding window over their 16-bit
//! sequence numbers.

/// How many sequence numbers the window covers, counting back from the newest. This is twice what a
/// radio's queue holds, so a duplicate arrives while its number is still in the window.
const WINDOW_SIZE: u16 = 512;

/// The recent sequence numbers that have been seen from one sender.
#[derive(Clone, Default)]
pub struct SequenceWindow {
    newest: Option<u16>,
    /// One bit for each sequence number in the window, at the number's value modulo `WINDOW_SIZE`.
    seen: [u64; WINDOW_SIZE as usize / 64],
}

impl SequenceWindow {
    /// Returns the word that holds the bit of `number`, and the bit's mask.
    fn bit(&mut self, number: u16) -> (&mut u64, u64) {
        (&mut self.seen[usize::from(number % WINDOW_SIZE / 64)], 1 << (number % 64))
    }

    /// Records a sequence number, and returns whether it is new. A number far from the newest one
    /// resets the window, because the sender has probably restarted.
    pub fn record(&mut self, number: u16) -> bool {
        match self.newest {
            Some(newest) if newest.wrapping_sub(number) < WINDOW_SIZE => {}
            Some(newest) if number.wrapping_sub(newest) < WINDOW_SIZE => {
                for step in 1..=number.wrapping_sub(newest) {
                    let (word, mask) = self.bit(newest.wrapping_add(step));
                    *word &= !mask;
                }
                self.newest = Some(number);
            }
            _ => *self = Self { newest: Some(number), ..Self::default() },
        }
        let (word, mask) = self.bit(number);
        std::mem::replace(word, *word | mask) & mask == 0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_number_is_new_once_in_any_order_and_across_the_wrap() {
        let mut window = SequenceWindow::default();
        let new = [65_535, 1, 65_535, 0, 0, 510, 1, 513, 2, 30_000, 30_000]
            .map(|number| window.record(number));
        assert_eq!(new, [true, true, false, true, false, true, false, true, true, true, false]);
    }
}
