//! Messages on their way out: jitter and rate limits.

use std::collections::{BTreeMap, VecDeque};

use hoplab_proto::{Duration, Instant};

use super::table::Link;
use super::wire::{Message, Packet};
use crate::router::{Addressee, Transmit};

/// Broadcasts beyond this many are not held back, but dropped as a full queue would drop them.
const MAX_HELD: usize = 1 << 12;

/// So many a second (6.3, 6.11).
#[derive(Debug, Default)]
pub struct RateLimit(VecDeque<Instant>);

impl RateLimit {
    /// Counts one, or says when there will be room for it.
    pub fn admit(&mut self, now: Instant, per_second: u16) -> Result<(), Instant> {
        while self.0.pop_front_if(|frees_at| *frees_at <= now).is_some() {}
        match self.0.front() {
            Some(&frees_at) if self.0.len() >= per_second.into() => Err(frees_at),
            _ => {
                self.0.push_back(now + Duration::from_secs(1));
                Ok(())
            }
        }
    }
}

#[derive(Debug, Default)]
pub struct Outbox {
    /// By time, and then in the order of entry.
    held: BTreeMap<(Instant, u64), Transmit>,
    entries: u64,
    ready: VecDeque<Transmit>,
}

fn transmit(interface: usize, to: Addressee, ttl: u8, packet: &Packet) -> Transmit {
    let payload = bytes::Bytes::from(packet.encode());
    let is_hello = matches!(packet.message, Message::Reply(_)) && to == Addressee::All;
    Transmit {
        interface,
        to,
        ttl,
        hello_bytes: if is_hello { payload.len() } else { 0 },
        tc_bytes: 0,
        payload,
    }
}

impl Outbox {
    pub fn unicast(&mut self, link: Link, packet: &Packet) {
        self.ready.push_back(transmit(link.0, Addressee::Neighbor(link.1), 1, packet));
    }

    pub fn broadcast(
        &mut self,
        due: Instant,
        interfaces: impl Iterator<Item = usize>,
        ttl: u8,
        packet: &Packet,
    ) {
        for interface in interfaces.take(MAX_HELD.saturating_sub(self.held.len())) {
            self.entries += 1;
            self.held.insert((due, self.entries), transmit(interface, Addressee::All, ttl, packet));
        }
    }

    pub fn poll_timeout(&self) -> Instant {
        self.held.first_key_value().map_or(Instant::NEVER, |(key, _)| key.0)
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        self.ready.extend(
            self.held.extract_if(..=(now, u64::MAX), |_, _| true).map(|(_, transmit)| transmit),
        );
    }

    pub fn poll_transmit(&mut self) -> Option<Transmit> {
        self.ready.pop_front()
    }
}
