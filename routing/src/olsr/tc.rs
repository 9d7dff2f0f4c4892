//! TC generation (RFC 3626, sections 9.2, 9.3 and 15).

use std::net::Ipv4Addr;

use hoplab_proto::{Duration, Instant, Rng};

use super::cadence::{Cadence, Occasion};
use super::config::OlsrConfig;
use super::knowledge::Knowledge;
use super::outbox::Outbox;
use super::wire::{Body, Tc, WILL_NEVER};

/// A new ANSN is at least the number of these since time zero. A restarted node, which has
/// forgotten its last ANSN, then still counts on from it, and its TCs are not discarded as old.
const ANSN_TICK: Duration = Duration::from_millis(250);
/// An unchanged set is renumbered once its ANSN lags the clock by this much. With the longest hold
/// time added, that is still under the half of the number space that counts as newer (19).
const ANSN_MAX_LAG: u64 = 1 << 13;

#[derive(Debug)]
pub struct TcSender {
    cadence: Cadence,
    advertised: Vec<Ipv4Addr>,
    /// What the last TC said, and its ANSN before wrapping.
    sent: Vec<Ipv4Addr>,
    ansn: u64,
    /// When the last TC that was not empty expires.
    believed_until: Instant,
}

impl TcSender {
    pub fn new(config: &OlsrConfig) -> Self {
        Self {
            cadence: Cadence::new(config.tc_interval, config.tc_min_interval, config),
            advertised: Vec::new(),
            sent: Vec::new(),
            ansn: 0,
            believed_until: Instant::ZERO,
        }
    }

    pub fn poll_timeout(&self) -> Instant {
        self.cadence.next()
    }

    /// Brings a TC forward if the advertised set has changed (9.3).
    pub fn handle_change(&mut self, now: Instant, knowledge: &mut Knowledge, rng: &mut Rng) {
        // Links that a node advertises get used, and this one will not relay (15.1).
        let is_unwilling = knowledge.config.willingness == WILL_NEVER;
        let redundancy = if is_unwilling { 0 } else { knowledge.config.tc_redundancy };
        let mprs = if redundancy == 1 { knowledge.mprs().to_vec() } else { Vec::new() };
        let advertised: Vec<_> = (knowledge.neighborhood().symmetric())
            .filter(|(main, _)| {
                redundancy == 2 || knowledge.is_selector(*main) || mprs.contains(main)
            })
            .map(|(main, _)| main)
            .collect();
        if advertised != self.advertised {
            self.advertised = advertised;
            self.cadence.trigger(now, Occasion::Change, rng);
        }
    }

    /// Has a change of the advertised set go out at once.
    pub fn hurry(&mut self, now: Instant) {
        self.cadence.hurry(now, Occasion::Change);
    }

    /// Brings a TC forward for a node that may have none of ours.
    pub fn handle_newcomer(&mut self, now: Instant, rng: &mut Rng) {
        if !self.advertised.is_empty() {
            self.cadence.trigger(now, Occasion::Newcomer, rng);
        }
    }

    pub fn handle_timeout(
        &mut self,
        now: Instant,
        config: &OlsrConfig,
        outbox: &mut Outbox,
        rng: &mut Rng,
    ) {
        let has_changed = self.sent != self.advertised;
        let Some(occasion) =
            self.cadence.due(now).filter(|&why| has_changed || why != Occasion::Change)
        else {
            return;
        };
        let hold = config.tc().hold;
        if !self.advertised.is_empty() {
            self.believed_until = now + hold;
        } else if now >= self.believed_until {
            // Empty TCs go on only while an earlier one may still be believed.
            self.sent.clear();
            return self.cadence.stop();
        }
        self.cadence.sent(now, has_changed || occasion == Occasion::Newcomer, rng);
        let ticks = now.as_nanos() / ANSN_TICK.as_nanos();
        if has_changed || ticks > self.ansn + ANSN_MAX_LAG {
            self.sent.clone_from(&self.advertised);
            self.ansn = ticks.max(self.ansn + 1);
        }
        for part in self
            .sent
            .chunks(Tc::room(config.compression))
            .chain(self.sent.is_empty().then_some(&[][..]))
        {
            outbox.flood(
                now,
                &Body::Tc(Tc { ansn: self.ansn as u16, advertised: part.into() }),
                hold,
            );
        }
    }
}
