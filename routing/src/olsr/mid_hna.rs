//! Sends the messages whose content never changes: MID (RFC 3626, section 5.2) and HNA (section
//! 12.3).

use hoplab_proto::{Duration, Instant, Rng};

use super::message_timer::MessageTimer;
use super::outbox::Outbox;
use super::settings::{OlsrSettings, Timing};
use super::wire::Body;
use crate::router::RouterContext;

/// Periodically floods either this node's MID messages or its HNA messages.
#[derive(Debug)]
pub struct MidHnaSender {
    body: Body,
    hold: Duration,
    timer: MessageTimer,
}

impl MidHnaSender {
    /// Creates a sender for MID messages and one for HNA messages, leaving out either if the node
    /// has nothing to announce in it.
    pub fn all(
        now: Instant,
        context: &RouterContext,
        settings: &OlsrSettings,
        rng: &mut Rng,
    ) -> Vec<Self> {
        let aliases: Vec<_> =
            context.interfaces[1..].iter().filter(|_| settings.mid).map(|net| net.addr()).collect();
        let networks: Vec<_> =
            settings.hna.iter().map(|net| (net.network(), net.netmask())).collect();
        let mid = (!aliases.is_empty()).then_some(Body::Mid(aliases));
        let hna = (!networks.is_empty()).then_some(Body::Hna(networks));
        let new_sender = |(body, timing): (Option<Body>, Timing)| {
            let timer = MessageTimer::new(timing.interval, Duration::ZERO, settings)
                .starting(now + rng.within(timing.interval), rng);
            Some(Self { body: body?, hold: timing.hold, timer })
        };
        [(mid, settings.mid()), (hna, settings.hna())].into_iter().filter_map(new_sender).collect()
    }

    pub fn poll_timeout(&self) -> Instant {
        self.timer.next()
    }

    pub fn handle_timeout(&mut self, now: Instant, outbox: &mut Outbox, rng: &mut Rng) {
        if self.timer.due(now).is_some() {
            self.timer.sent(now, false, rng);
            match &self.body {
                Body::Hna(networks) => {
                    for part in networks.chunks(outbox.limit().hna()) {
                        outbox.flood(now, &Body::Hna(part.into()), self.hold);
                    }
                }
                // A MID lists at most 63 addresses, which fit any MTU.
                mid => outbox.flood(now, mid, self.hold),
            }
        }
    }
}
