//! Which of one sender's recent sequence numbers have been seen.

/// Copies come within this many numbers of the newest: twice what a radio's queue holds.
const WIDTH: u16 = 512;

#[derive(Clone, Default)]
pub struct Window {
    newest: Option<u16>,
    /// A bit for each number, at its value modulo the width.
    seen: [u64; WIDTH as usize / 64],
}

impl Window {
    fn bit(&mut self, number: u16) -> (&mut u64, u64) {
        (&mut self.seen[usize::from(number % WIDTH / 64)], 1 << (number % 64))
    }

    /// Records a number, and says whether it is new. One that is far from the others starts the
    /// window afresh, as it must when the sender has restarted.
    pub fn record(&mut self, number: u16) -> bool {
        match self.newest {
            Some(newest) if newest.wrapping_sub(number) < WIDTH => {}
            Some(newest) if number.wrapping_sub(newest) < WIDTH => {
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
        let mut window = Window::default();
        let new = [65_535, 1, 65_535, 0, 0, 510, 1, 513, 2, 30_000, 30_000]
            .map(|number| window.record(number));
        assert_eq!(new, [true, true, false, true, false, true, false, true, true, true, false]);
    }
}
