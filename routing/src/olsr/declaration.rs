//! The messages whose content never changes: MID (RFC 3626, section 5.2) and HNA (12.3).

use hoplab_proto::{Duration, Instant, Rng};

use super::cadence::Cadence;
use super::config::{OlsrConfig, Timing};
use super::outbox::Outbox;
use super::wire::{Body, MAX_BODY_BYTES};
use crate::router::Identity;

#[derive(Debug)]
pub struct Declaration {
    parts: Vec<Body>,
    hold: Duration,
    cadence: Cadence,
}

impl Declaration {
    /// The declarations that this node has to make, if any.
    pub fn all(now: Instant, identity: &Identity, config: &OlsrConfig, rng: &mut Rng) -> Vec<Self> {
        let aliases: Vec<_> =
            identity.interfaces[1..].iter().filter(|_| config.mid).map(|net| net.addr()).collect();
        let networks: Vec<_> =
            config.hna.iter().map(|net| (net.network(), net.netmask())).collect();
        let mid = aliases.chunks(MAX_BODY_BYTES / 4).map(|part| Body::Mid(part.into())).collect();
        let hna = networks.chunks(MAX_BODY_BYTES / 8).map(|part| Body::Hna(part.into())).collect();
        let declare = |(parts, timing): (Vec<Body>, Timing)| {
            let cadence = Cadence::new(timing.interval, Duration::ZERO, config)
                .starting(now + rng.within(timing.interval), rng);
            (!parts.is_empty()).then_some(Self { parts, hold: timing.hold, cadence })
        };
        [(mid, config.mid()), (hna, config.hna())].into_iter().filter_map(declare).collect()
    }

    pub fn poll_timeout(&self) -> Instant {
        self.cadence.next()
    }

    pub fn handle_timeout(&mut self, now: Instant, outbox: &mut Outbox, rng: &mut Rng) {
        if self.cadence.due(now).is_some() {
            self.cadence.sent(now, false, rng);
            self.parts.iter().for_each(|part| outbox.flood(now, part, self.hold));
        }
    }
}
