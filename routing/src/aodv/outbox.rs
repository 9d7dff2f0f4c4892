//! The queue of outgoing control packets, and the rate limiter for RREQs and RERRs. A unicast is
//! ready at once, and a broadcast is delayed by its jitter.

use std::collections::{BTreeMap, VecDeque};

use hoplab_proto::{Duration, Instant};
use tracing::debug;

use super::path::Link;
use super::wire::{Message, Packet};
use crate::router::{Addressee, Transmit};

/// The most broadcasts that can wait for their jitter. Further ones are dropped, as by a full
/// queue.
const MAX_DELAYED: usize = 1 << 12;

/// Limits messages to a number per second (6.3, 6.11). For each message of the last second, it
/// holds the time at which that message stops counting.
#[derive(Debug, Default)]
pub struct RateLimit(VecDeque<Instant>);

impl RateLimit {
    /// Counts one message if the limit allows it. Otherwise, returns the time at which it will.
    pub fn try_acquire(&mut self, now: Instant, per_second: u16) -> Result<(), Instant> {
        while self.0.pop_front_if(|expires_at| *expires_at <= now).is_some() {}
        match self.0.front() {
            Some(&expires_at) if self.0.len() >= per_second.into() => Err(expires_at),
            _ => {
                self.0.push_back(now + Duration::from_secs(1));
                Ok(())
            }
        }
    }
}

#[derive(Debug, Default)]
pub struct Outbox {
    /// The broadcasts that are waiting for their jitter, keyed by due time and then by order of
    /// arrival.
    delayed: BTreeMap<(Instant, u64), Transmit>,
    /// How many broadcasts have been queued so far.
    broadcast_count: u64,
    /// The packets that can be sent now.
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
        self.ready.push_back(transmit(
            link.interface,
            Addressee::Neighbor(link.neighbor),
            1,
            packet,
        ));
    }

    /// Queues `packet` for broadcast on each of `interfaces` at the time `due`.
    pub fn broadcast(
        &mut self,
        now: Instant,
        due: Instant,
        interfaces: impl Iterator<Item = usize>,
        ttl: u8,
        packet: &Packet,
    ) {
        for interface in interfaces {
            if self.delayed.len() >= MAX_DELAYED {
                debug!(time = %now, reason = "broadcast queue full", "control packet not sent");
                break;
            }
            self.broadcast_count += 1;
            self.delayed.insert(
                (due, self.broadcast_count),
                transmit(interface, Addressee::All, ttl, packet),
            );
        }
    }

    pub fn poll_timeout(&self) -> Instant {
        self.delayed.first_key_value().map_or(Instant::NEVER, |(key, _)| key.0)
    }

    /// Makes the broadcasts that are due by `now` ready to send.
    pub fn handle_timeout(&mut self, now: Instant) {
        self.ready.extend(
            self.delayed.extract_if(..=(now, u64::MAX), |_, _| true).map(|(_, transmit)| transmit),
        );
    }

    pub fn poll_transmit(&mut self) -> Option<Transmit> {
        self.ready.pop_front()
    }
}
