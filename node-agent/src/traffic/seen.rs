//! Remembers which of one sender's packets have arrived, however much they are reordered.

use std::collections::VecDeque;

use hoplab_proto::{Duration, Instant};

/// How much older than the sender's newest packet a packet can be, and still be remembered.
pub const HOLD_TIME: Duration = Duration::from_secs(300);
/// The most blocks for one sender, which cover a million packets in a row.
const MAX_BLOCKS: usize = 1 << 14;

/// Whether a packet has arrived before.
#[derive(Debug, PartialEq)]
pub enum Seen {
    Never,
    Before,
    /// The packet is too old to tell.
    Forgotten,
}

/// The arrivals among 64 consecutive sequence numbers.
struct Block {
    /// The first sequence number, divided by 64.
    index: u32,
    /// The second of model time in which the latest of them was sent.
    sent_s: u32,
    arrived: u64,
}

/// The packets that have arrived from one sender. Memory follows the traffic: a sender that has
/// sent little lately takes one block.
#[derive(Default)]
pub struct SeenPackets {
    /// The blocks in which any packet has arrived, in the order of their numbers.
    blocks: VecDeque<Block>,
    /// The blocks below this index have been discarded.
    first_index: u32,
    newest_sequence: u32,
    newest_sent: Instant,
}

impl SeenPackets {
    /// Records the arrival of the packet with this sequence number, which was sent at `sent`.
    #[inline]
    pub fn record(&mut self, sequence: u32, sent: Instant) -> Seen {
        if sent > self.newest_sent {
            if sequence <= self.newest_sequence {
                // A later packet has a lower number, so the sender's numbers have begun again.
                self.blocks.clear();
                self.first_index = 0;
            }
            self.newest_sequence = sequence;
            self.newest_sent = sent;
        }
        let index = sequence / u64::BITS;
        let block = match self.blocks.back_mut() {
            Some(block) if block.index == index => block,
            _ => match self.find_or_add_block(index) {
                Some(block) => block,
                None => return Seen::Forgotten,
            },
        };
        let bit = 1 << (sequence % u64::BITS);
        if block.arrived & bit != 0 {
            return Seen::Before;
        }
        block.arrived |= bit;
        block.sent_s = block.sent_s.max(sent.as_secs() as u32);
        Seen::Never
    }

    /// Returns `None` if the block has been discarded.
    #[cold]
    fn find_or_add_block(&mut self, index: u32) -> Option<&mut Block> {
        while let Some(oldest) = self.blocks.front() {
            let is_old =
                Instant::from_secs(u64::from(oldest.sent_s) + 1) + HOLD_TIME < self.newest_sent;
            if !is_old && self.blocks.len() < MAX_BLOCKS {
                break;
            }
            self.first_index = oldest.index + 1;
            self.blocks.pop_front();
        }
        // The newest packet is new, even if its block has just been discarded for its age.
        self.first_index = self.first_index.min(self.newest_sequence / u64::BITS);
        if index < self.first_index {
            return None;
        }
        let position = self.blocks.partition_point(|block| block.index < index);
        if self.blocks.get(position).is_none_or(|block| block.index != index) {
            self.blocks.insert(position, Block { index, sent_s: 0, arrived: 0 });
        }
        self.blocks.get_mut(position)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    fn sent_at(sequence: u32) -> Instant {
        Instant::ZERO + Duration::from_millis(1 + u64::from(sequence))
    }

    #[test]
    fn each_packet_is_new_once_however_far_it_is_reordered() {
        let mut seen = SeenPackets::default();
        let mut all = BTreeSet::new();
        let mut rng = hoplab_proto::Seed(1).rng();
        for newest in 0..200_000 {
            let sequence = newest + rng.below(100_000) as u32;
            let expected = if all.insert(sequence) { Seen::Never } else { Seen::Before };
            assert_eq!(seen.record(sequence, sent_at(sequence)), expected, "{sequence}");
        }
    }

    #[test]
    fn memory_is_bounded_and_what_is_forgotten_is_not_called_new() {
        let mut seen = SeenPackets::default();
        for sequence in 0..1_000_000 {
            seen.record(sequence, sent_at(sequence));
        }
        assert!(seen.blocks.len() <= 302_000 / 64);
        assert_eq!(seen.record(5, sent_at(5)), Seen::Forgotten);
    }

    #[test]
    fn a_sender_may_begin_its_numbers_again() {
        let mut seen = SeenPackets::default();
        let arrivals = [(0, 0), (1, 1), (0, 2), (0, 2), (1, 3)];
        let answers = arrivals.map(|(sequence, time)| seen.record(sequence, sent_at(time)));
        assert_eq!(answers, [Seen::Never, Seen::Never, Seen::Never, Seen::Before, Seen::Never]);
    }
}
