//! Generates topology control (TC) messages (RFC 3626, sections 9.2, 9.3 and 15).

use std::net::Ipv4Addr;

use hoplab_proto::{Duration, Instant, Rng};
use tracing::debug;

use super::digest;
use super::information_base::InformationBase;
use super::message_timer::{MessageTimer, SendReason};
use super::outbox::Outbox;
use super::settings::OlsrSettings;
use super::wire::{Body, Tc, WILL_NEVER};

/// A new advertised neighbour sequence number (ANSN) is at least the number of these ticks since
/// time zero. A restarted node has forgotten its last ANSN, but still continues above it, so its
/// TCs are not discarded as old.
const ANSN_TICK: Duration = Duration::from_millis(250);
/// An unchanged advertised set gets a new ANSN once its ANSN lags the clock by this many ticks.
/// Even with the longest hold time added, the lag stays within the half of the number space that
/// counts as newer (RFC 3626, section 19).
const ANSN_MAX_LAG: u64 = 1 << 13;

/// Tracks the advertised neighbour set, and floods it in TCs.
#[derive(Debug)]
pub struct TcSender {
    timer: MessageTimer,
    advertised: Vec<Ipv4Addr>,
    /// The addresses that the last TC advertised.
    sent: Vec<Ipv4Addr>,
    /// The ANSN of the last TC, before it is wrapped to 16 bits.
    ansn: u64,
    /// When the last non-empty TC expires at its receivers.
    valid_until: Instant,
    /// Whether the next TC must be sent, with a new ANSN, even if it is empty or unchanged.
    must_send: bool,
}

impl TcSender {
    pub fn new(settings: &OlsrSettings) -> Self {
        Self {
            timer: MessageTimer::new(settings.tc_interval, settings.tc_min_interval, settings),
            advertised: Vec::new(),
            sent: Vec::new(),
            ansn: 0,
            valid_until: Instant::ZERO,
            must_send: false,
        }
    }

    /// Returns the digest of the advertised set, or `None` if the set is empty.
    pub fn digest(&self) -> Option<u64> {
        digest::of_tc(self.advertised.iter().copied())
    }

    pub fn was_sent_within(&self, now: Instant, time: Duration) -> bool {
        self.timer.was_sent_within(now, time)
    }

    pub fn poll_timeout(&self) -> Instant {
        self.timer.next()
    }

    /// Recomputes the advertised set, and triggers an early TC if the set has changed (RFC 3626,
    /// section 9.3).
    pub fn handle_change(&mut self, now: Instant, info: &mut InformationBase, rng: &mut Rng) {
        // Other nodes route over advertised links, so a node that will not relay adds no redundant
        // ones (section 15.1).
        let is_unwilling = info.settings.willingness == WILL_NEVER;
        let redundancy = if is_unwilling { 0 } else { info.settings.tc_redundancy };
        let mprs = if redundancy == 1 { info.mprs().to_vec() } else { Vec::new() };
        let candidates =
            (redundancy > 0 || info.has_selectors()).then(|| info.neighborhood().symmetric());
        let advertised: Vec<_> = (candidates.into_iter().flatten())
            .filter(|(main, _)| redundancy == 2 || info.is_selector(*main) || mprs.contains(main))
            .map(|(main, _)| main)
            .collect();
        if advertised != self.advertised {
            debug!(time = %now, ?advertised, "advertised set changed");
            self.advertised = advertised;
            self.timer.trigger(now, SendReason::Change, rng);
        }
    }

    /// Makes a TC due at once. It is sent only if the advertised set has changed.
    pub fn trigger_now(&mut self, now: Instant) {
        self.timer.trigger_now(now, SendReason::Change);
    }

    /// Triggers an early TC for a node that may have received none from this node.
    pub fn handle_tc_needed(&mut self, now: Instant, rng: &mut Rng) {
        if !self.advertised.is_empty() {
            self.timer.trigger(now, SendReason::Resync, rng);
        }
    }

    /// Triggers a TC for a node that holds a wrong one. The TC is sent even if it is empty, because
    /// the wrong one may date from before this node restarted.
    pub fn send_again(&mut self, now: Instant, rng: &mut Rng) {
        self.must_send = true;
        self.timer.trigger(now, SendReason::Resync, rng);
    }

    pub fn handle_timeout(
        &mut self,
        now: Instant,
        settings: &OlsrSettings,
        outbox: &mut Outbox,
        rng: &mut Rng,
    ) {
        let has_changed = self.sent != self.advertised;
        let Some(reason) =
            self.timer.due(now).filter(|&reason| has_changed || reason != SendReason::Change)
        else {
            return;
        };
        let hold = settings.tc().hold;
        let must_send = std::mem::take(&mut self.must_send);
        if !self.advertised.is_empty() {
            self.valid_until = now + hold;
        } else if now >= self.valid_until && !must_send {
            // Empty TCs are sent only while an earlier non-empty TC may still be valid.
            self.sent.clear();
            return self.timer.stop();
        }
        self.timer.sent(now, has_changed || reason == SendReason::Resync, rng);
        let ticks = now.as_nanos() / ANSN_TICK.as_nanos();
        if has_changed || must_send || ticks > self.ansn + ANSN_MAX_LAG {
            self.sent.clone_from(&self.advertised);
            self.ansn = ticks.max(self.ansn + 1);
        }
        for part in self
            .sent
            .chunks(outbox.limit().tc(settings.compression))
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
