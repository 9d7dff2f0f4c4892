//! Keeps copies of recently forwarded packets, for routers that salvage packets.
//!
//! A router learns that a link has broken only some time after the fact. It can then ask for the
//! packets that went over the link in that time to be routed again.

use std::collections::VecDeque;

use bytes::Bytes;
use hoplab_proto::{Class, Duration, Envelope, Instant};
use hoplab_routing::{Route, SalvageRequest};

/// The most copies that a node keeps. Beyond that, the oldest copy is discarded.
const MAX_PACKETS: usize = 1024;

/// A copy of a packet, with the time and the route that it was sent by.
struct SentPacket {
    sent: Instant,
    expires_at: Instant,
    route: Route,
    envelope: Envelope,
    packet: Bytes,
}

/// The copies of recently forwarded packets, oldest first.
#[derive(Default)]
pub struct SalvageBuffer(VecDeque<SentPacket>);

impl SalvageBuffer {
    /// Keeps a copy of a packet that is being sent along `route`, for `hold_time`.
    pub fn push(
        &mut self,
        now: Instant,
        hold_time: Duration,
        route: Route,
        envelope: Envelope,
        packet: Bytes,
    ) {
        while self.0.len() >= MAX_PACKETS
            || self.0.front().is_some_and(|copy| copy.expires_at < now)
        {
            self.0.pop_front();
        }
        // The copy does not name its flow, so that if both the original and the copy are lost, the
        // flow counts one loss.
        let class =
            if envelope.class.flow().is_some() { Class::Traffic(None) } else { envelope.class };
        self.0.push_back(SentPacket {
            sent: now,
            expires_at: now + hold_time,
            route,
            envelope: Envelope::new(class, envelope.id),
            packet,
        });
    }

    /// Removes and returns the copies that were sent over the request's link while it may have been
    /// broken.
    pub fn take(&mut self, now: Instant, request: SalvageRequest) -> Vec<(Envelope, Bytes)> {
        let taken: VecDeque<_>;
        (taken, self.0) = self.0.drain(..).partition(|copy| {
            (copy.route.interface, copy.route.next_hop) == (request.interface, request.next_hop)
                && copy.sent + request.doubt >= now
        });
        taken.into_iter().map(|copy| (copy.envelope, copy.packet)).collect()
    }
}
