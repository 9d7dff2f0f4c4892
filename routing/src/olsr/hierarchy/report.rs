//! A head's HTCs: all that is beneath it now and then, and the changes in between.

use std::collections::BTreeSet;
use std::net::Ipv4Addr;

use hoplab_proto::{Duration, Instant, Rng};

use crate::olsr::cadence::{Cadence, Occasion};
use crate::olsr::config::OlsrConfig;
use crate::olsr::engine::Engine;
use crate::olsr::wire::{Foreign, Htc, kind};

/// A restarted head counts on from the number of these since time zero, which is beyond its last.
const SEQUENCE_TICK: Duration = Duration::from_millis(125);

#[derive(Debug)]
pub struct Report {
    full: Cadence,
    updates: Cadence,
    hold: Duration,
    sequence: u16,
    sent: BTreeSet<Ipv4Addr>,
}

impl Report {
    pub fn new(now: Instant, config: &OlsrConfig, rng: &mut Rng) -> Self {
        let own = config.hierarchy.clone().unwrap_or_default();
        let cadence = || Cadence::new(own.htc_interval, own.htc_min_interval, config);
        Self {
            full: cadence().starting(now + rng.within(own.htc_interval), rng),
            updates: cadence(),
            hold: own.htc_interval * 3,
            sequence: (now.as_nanos() / SEQUENCE_TICK.as_nanos()) as u16,
            sent: BTreeSet::new(),
        }
    }

    /// The members may have changed.
    pub fn handle_change(&mut self, now: Instant, rng: &mut Rng) {
        self.updates.trigger(now, Occasion::Change, rng);
    }

    /// Somebody lacks the full list.
    pub fn handle_request(&mut self, now: Instant, rng: &mut Rng) {
        self.full.trigger(now, Occasion::Newcomer, rng);
    }

    pub fn poll_timeout(&self) -> Instant {
        self.full.next().min(self.updates.next())
    }

    /// Sends what is due through the engine of the level above.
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
        } else if members == self.sent {
            return;
        }
        // Updates have no timetable, and only keep their distance from the last HTC.
        self.updates.sent(now, false, &mut engine.rng);
        self.updates.stop();
        let mut joined = members.difference(&self.sent).copied().peekable();
        let mut left = self.sent.difference(&members).copied().peekable();
        // What does not fit in a full HTC follows in updates.
        for part in 0.. {
            self.sequence = self.sequence.wrapping_add(1);
            let (sequence, these) =
                (self.sequence, Vec::from_iter(joined.by_ref().take(Htc::ROOM)));
            let htc = if is_full && part == 0 {
                Htc::Full { sequence, members: these }
            } else {
                let left = left.by_ref().take(Htc::ROOM - these.len()).collect();
                Htc::Update { sequence, joined: these, left }
            };
            engine.outbox.flood(now, &Foreign(kind::HTC, htc.encode()), self.hold);
            if joined.peek().or(left.peek()).is_none() {
                break;
            }
        }
        self.sent = members;
    }
}
