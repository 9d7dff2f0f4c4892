//! The core of a running OLSR router: it owns the information base and the message senders, and it
//! processes and forwards messages (RFC 3626, section 3.4).

use std::hash::BuildHasher;
use std::hint::black_box;

use hoplab_proto::{Instant, Rng};
use rustc_hash::FxBuildHasher;
use smallvec::SmallVec;

use super::hello::HelloSender;
use super::information_base::InformationBase;
use super::logging;
use super::message_timer::SendReason;
use super::mid_hna::MidHnaSender;
use super::neighbor::LinkId;
use super::neighbor::Neighbor;
use super::neighborhood::ReceivedHello;
use super::outbox::Outbox;
use super::recovery::{Recovery, RecoveryContext};
use super::settings::{OlsrSettings, TieBreak};
use super::tc::TcSender;
use super::wire::summary::{Summary, TcQuery};
use super::wire::{Body, Header, Message, kind};
use crate::duplicates::FloodSet;
use crate::router::{Malformed, RouterContext};

/// The state that every OLSR variant shares. An extension acts on the router through the public
/// fields.
#[derive(Debug)]
pub struct Engine {
    pub info: InformationBase,
    pub hellos: SmallVec<[HelloSender; 1]>,
    pub tc: TcSender,
    pub outbox: Outbox,
    pub rng: Rng,
    duplicates: FloodSet<u16>,
    recovery: Option<Box<Recovery>>,
    mid_hna_senders: Vec<MidHnaSender>,
}

impl Engine {
    /// Creates an engine that sends only on `interfaces`, which must not be empty.
    pub fn new(
        now: Instant,
        settings: OlsrSettings,
        context: RouterContext,
        interfaces: &[usize],
    ) -> Self {
        let mut rng = context.seed.rng();
        let mut engine = Self {
            duplicates: FloodSet::with_hold(settings.duplicate_hold_time),
            hellos: interfaces
                .iter()
                .map(|&i| HelloSender::new(now, i, &settings, &mut rng))
                .collect(),
            tc: TcSender::new(&settings),
            recovery: None,
            mid_hna_senders: MidHnaSender::all(now, &context, &settings, &mut rng),
            outbox: Outbox::new(&context, interfaces, settings.compression, &mut rng),
            info: InformationBase::new(settings, context),
            rng,
        };
        engine.apply_settings();
        engine
    }

    /// Sets up the tie-break and the recovery of lost messages from the settings. Call this only
    /// before the engine's first input.
    pub fn apply_settings(&mut self) {
        self.info.prefer_newest_links(self.info.settings.tie_break == TieBreak::NewestLink);
        self.recovery = Recovery::new(&self.info.settings, &self.hellos).map(Box::new);
    }

    /// Calls `act` if the router recovers lost messages.
    fn recover(&mut self, now: Instant, act: impl FnOnce(&mut Recovery, &mut RecoveryContext)) {
        if let Self { recovery: Some(recovery), info, hellos, tc, outbox, rng, .. } = self {
            act(recovery, &mut RecoveryContext { now, info, hellos, tc, outbox, rng });
        }
    }

    pub fn expire_if_due(&mut self, now: Instant) {
        if self.info.next_expiry() <= now {
            self.info.expire(now);
        }
    }

    /// Triggers the hellos and TCs that the latest changes to the information base call for.
    pub fn react(&mut self, now: Instant) {
        let changes = self.info.take_changes();
        if changes.neighborhood {
            self.recover(now, |recovery, context| recovery.handle_change(now, context.rng));
            self.tc.handle_change(now, &mut self.info, &mut self.rng);
        }
        if changes.tc_needed {
            self.tc.handle_tc_needed(now, &mut self.rng);
        }
        if self.info.settings.reactive_hellos
            && (changes.neighborhood || changes.links || changes.hello_needed)
        {
            let reason = if changes.hello_needed { SendReason::Resync } else { SendReason::Change };
            for hello in &mut self.hellos {
                hello.trigger(now, reason, &mut self.rng);
            }
        }
    }

    pub fn poll_timeout(&self) -> Instant {
        let hellos = self.hellos.iter().map(HelloSender::poll_timeout);
        let mid_hna_senders = self.mid_hna_senders.iter().map(MidHnaSender::poll_timeout);
        let rest = self
            .tc
            .poll_timeout()
            .min(self.recovery.as_deref().map_or(Instant::NEVER, Recovery::poll_timeout))
            .min(self.outbox.poll_timeout());
        hellos.chain(mid_hna_senders).fold(rest.min(self.info.next_expiry()), Instant::min)
    }

    /// Sends every message that is due.
    pub fn send(&mut self, now: Instant) {
        let Self { info, outbox, rng, .. } = self;
        for hello in &mut self.hellos {
            hello.handle_timeout(now, info, outbox, rng);
        }
        self.tc.handle_timeout(now, &info.settings, outbox, rng);
        for each in &mut self.mid_hna_senders {
            each.handle_timeout(now, outbox, rng);
        }
        self.recover(now, Recovery::handle_timeout);
        self.outbox.handle_timeout(now);
    }

    /// Loads into the CPU cache the state that the messages with these headers will need. Changes
    /// nothing.
    ///
    /// With hundreds of nodes in one process, none of that state is cached. Reading it in a tight
    /// loop lets the processor overlap the cache misses.
    pub fn prefetch(&self, headers: impl Iterator<Item = Header>) {
        let mut ids = SmallVec::<[_; 64]>::from_iter(
            headers.map(|header| (header.originator, header.sequence)),
        );
        black_box(ids.iter().filter(|&&id| self.duplicates.is_latest(id)).count());
        ids.retain(|id| !self.duplicates.is_latest(*id));
        self.info.topology().prefetch(ids.iter().map(|id| id.0));
    }

    /// Processes a message, and forwards it if this node should. Returns whether it is a flooded
    /// message that has arrived for the first time.
    pub fn handle_message(
        &mut self,
        now: Instant,
        link: LinkId,
        packet: u16,
        message: &Message,
    ) -> Result<bool, Malformed> {
        let header = &message.header;
        if header.is_hello() {
            if let Some(Body::Hello(hello)) = &Body::decode(header.kind, &message.body)? {
                let received = ReceivedHello {
                    link,
                    packet: Some(packet),
                    originator: header.originator,
                    valid_until: now + header.vtime.duration(),
                    is_last_part: hello
                        .is_last_within(self.outbox.limit(), header.kind == kind::COMPRESSED_HELLO),
                    hello,
                    digest: FxBuildHasher.hash_one((header.kind, &message.body)),
                };
                self.info.handle_hello(now, &received);
            }
            return Ok(false);
        }
        // Any message but a hello is processed and forwarded only if a symmetric neighbour sent it.
        if !self.info.is_symmetric(link.1) {
            logging::discarded(now, link.1, header, "the sender is not a symmetric neighbour");
            return Ok(false);
        }
        if header.kind == kind::SUMMARY {
            let summary = Summary::decode(&message.body)?;
            self.recover(now, |recovery, context| {
                recovery.handle_summary(context, link.0, &summary)
            });
            return Ok(false);
        }
        let (is_new, seen) = self.duplicates.record(now, (header.originator, header.sequence));

        if !is_new {
            logging::discarded_routinely(now, link.1, header, "duplicate");
        } else if let Some(body) = Body::decode(header.kind, &message.body)? {
            self.info.handle_flooded(now, header, &body);
        }
        if seen.consider(link.0, || header.ttl > 1 && self.info.is_selector(link.1)) {
            self.forward(now, link, message);
        }
        if is_new && header.kind == kind::TC_QUERY {
            let query = TcQuery::decode(&message.body)?;
            self.recover(now, |recovery, context| recovery.handle_query(context, &query));
        }
        Ok(is_new)
    }

    /// Queues a copy of a message for forwarding (RFC 3626, section 3.4.1, steps 6 to 8), delayed
    /// by jitter (section 3.5).
    fn forward(&mut self, now: Instant, from: LinkId, message: &Message) {
        let Header { ttl, hop_count, .. } = message.header;
        let header =
            Header { ttl: ttl - 1, hop_count: hop_count.saturating_add(1), ..message.header };
        let due = now + self.rng.within(self.info.settings.max_jitter());
        for onto in self.hellos.iter().map(HelloSender::interface) {
            if self.relays(from, onto) {
                self.outbox.push(onto, &Message { header, body: (*message.body).into() }, due);
            }
        }
    }

    /// Returns whether a flood that arrived over the link `from` is relayed on the interface
    /// `onto`.
    pub fn relays(&self, from: LinkId, onto: usize) -> bool {
        self.info.is_selector(from.1) && !self.is_muted(from, onto)
    }

    /// Returns whether `mute` keeps a flood that arrived over the link `from` off the interface
    /// `onto`. Layer 2 does not relay a flood that came over a one-way link, so that flood is not
    /// muted.
    pub fn is_muted(&self, from: LinkId, onto: usize) -> bool {
        let is_one_way = |neighbor: &Neighbor| !neighbor.symmetric_links.contains(&from);
        self.info.settings.mute
            && from.0 == onto
            && !self.info.symmetric_neighbor(from.1).is_some_and(is_one_way)
    }
}
