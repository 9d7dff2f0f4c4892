//! Delays the floods that a node relays by a random time (RFC 5148, section 5.3).
//!
//! All relays receive a flooded packet at the same moment. On 802.11, two relays that cannot hear
//! each other would then send it together, and a node between them would lose every flood.

use std::collections::VecDeque;

use bytes::Bytes;
use hoplab_proto::{Duration, Envelope, Instant, Rng, Seed};

/// About how many bytes could be sent in the time that 802.11's preamble and headers take.
const FRAME_OVERHEAD_BYTES: usize = 60;

/// The flooded packets that wait to be relayed on one interface. They keep their order.
pub struct FloodJitter {
    /// The longest delay, for each byte of a frame. Longer frames overlap more easily.
    per_byte: Duration,
    rng: Rng,
    waiting: VecDeque<(Instant, Envelope, Bytes)>,
}

impl FloodJitter {
    /// Returns `None` if `per_byte` is zero, so that floods are relayed at once.
    pub fn new(per_byte: Duration, seed: Seed) -> Option<Box<Self>> {
        (per_byte > Duration::ZERO)
            .then(|| Box::new(Self { per_byte, rng: seed.rng(), waiting: VecDeque::new() }))
    }

    pub fn push(&mut self, now: Instant, envelope: Envelope, packet: Bytes) {
        let longest = self.per_byte * (packet.len() + FRAME_OVERHEAD_BYTES) as u64;
        self.waiting.push_back((now + self.rng.within(longest), envelope, packet));
    }

    /// Returns when the first packet is due. Later packets wait for it, even if they are due
    /// sooner.
    pub fn poll_timeout(&self) -> Instant {
        self.waiting.front().map_or(Instant::NEVER, |(due, ..)| *due)
    }

    /// Returns the next packet to send at `now`, if there is one.
    pub fn pop_due(&mut self, now: Instant) -> Option<(Envelope, Bytes)> {
        self.waiting
            .pop_front_if(|(due, ..)| *due <= now)
            .map(|(_, envelope, packet)| (envelope, packet))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn packets_leave_in_order_within_the_longest_delay() {
        let mut jitter = FloodJitter::new(Duration::from_micros(100), Seed(1)).unwrap();
        for number in 0..20 {
            jitter.push(
                Instant::ZERO,
                hoplab_proto::Class::Application.into(),
                vec![number; 40].into(),
            );
        }
        assert!(jitter.poll_timeout() > Instant::ZERO && jitter.pop_due(Instant::ZERO).is_none());
        let sent = std::iter::from_fn(|| jitter.pop_due(Instant::ZERO + Duration::from_millis(10)));
        assert!(sent.map(|(_, packet)| packet[0]).eq(0..20));
    }
}
