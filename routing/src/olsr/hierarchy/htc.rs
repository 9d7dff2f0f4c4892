//! Sends a cluster head's hierarchical TCs (HTCs): the full list of its members periodically, and
//! updates in between.

use std::collections::BTreeSet;
use std::net::Ipv4Addr;

use hoplab_proto::{Duration, Instant, Rng};

use crate::olsr::engine::Engine;
use crate::olsr::message_timer::{MessageTimer, SendReason};
use crate::olsr::settings::OlsrSettings;
use crate::olsr::wire::{Foreign, Htc, kind};

/// A full HTC's sequence number is at least the number of ticks since time zero, with this many
/// ticks in one HTC interval. A restarted head therefore continues above its last number. Receivers
/// hold that number for three intervals, in which the clock advances by less than the half of the
/// number space that counts as newer (RFC 3626, section 19).
const TICKS_PER_INTERVAL: u64 = 4096;

/// Sends the HTCs of one cluster head on the level above its cluster.
#[derive(Debug)]
pub struct HtcSender {
    full: MessageTimer,
    updates: MessageTimer,
    hold: Duration,
    tick: Duration,
    /// The sequence number of the last HTC, before it is wrapped to 16 bits.
    sequence: u64,
    sent: BTreeSet<Ipv4Addr>,
}

impl HtcSender {
    pub fn new(now: Instant, settings: &OlsrSettings, rng: &mut Rng) -> Self {
        let hierarchy = settings.hierarchy.clone().unwrap_or_default();
        let timer =
            || MessageTimer::new(hierarchy.htc_interval, hierarchy.htc_min_interval, settings);
        let tick = hierarchy.htc_interval / TICKS_PER_INTERVAL;
        Self {
            full: timer().starting(now + rng.within(hierarchy.htc_interval), rng),
            updates: timer(),
            hold: hierarchy.htc_interval * 3,
            tick,
            sequence: now.as_nanos() / tick.as_nanos(),
            sent: BTreeSet::new(),
        }
    }

    /// Triggers an update, because the members may have changed.
    pub fn handle_change(&mut self, now: Instant, rng: &mut Rng) {
        self.updates.trigger(now, SendReason::Change, rng);
    }

    /// Triggers a full HTC, because some node lacks the full list of members.
    pub fn handle_request(&mut self, now: Instant, rng: &mut Rng) {
        self.full.trigger(now, SendReason::Resync, rng);
    }

    pub fn poll_timeout(&self) -> Instant {
        self.full.next().min(self.updates.next())
    }

    /// Sends any HTC that is due, through the `engine` of the level above the cluster.
    pub fn handle_timeout(
        &mut self,
        now: Instant,
        members: BTreeSet<Ipv4Addr>,
        engine: &mut Engine,
    ) {
        let is_full = self.full.due(now).is_some();
        self.updates.due(now);
        if is_full {
            self.full.sent(now, false, &mut engine.rng);
            self.sent.clear();
            // Only a full HTC may skip numbers. A gap before an update means that an HTC was lost.
            self.sequence = self.sequence.max(now.as_nanos() / self.tick.as_nanos());
        } else if members == self.sent {
            return;
        }
        // Updates are not periodic. Their timer only keeps the minimum gap after the last HTC.
        self.updates.sent(now, false, &mut engine.rng);
        self.updates.stop();
        let mut joined = members.difference(&self.sent).copied().peekable();
        let mut left = self.sent.difference(&members).copied().peekable();
        // Members that do not fit in a full HTC follow in updates.
        let room = engine.outbox.limit().htc();
        for part in 0.. {
            self.sequence += 1;
            let sequence = self.sequence as u16;
            let batch = Vec::from_iter(joined.by_ref().take(room));
            let htc = if is_full && part == 0 {
                Htc::Full { sequence, members: batch }
            } else {
                let left = left.by_ref().take(room - batch.len()).collect();
                Htc::Update { sequence, joined: batch, left }
            };
            engine.outbox.flood(now, &Foreign(kind::HTC, htc.encode()), self.hold);
            if joined.peek().or(left.peek()).is_none() {
                break;
            }
        }
        self.sent = members;
    }
}
