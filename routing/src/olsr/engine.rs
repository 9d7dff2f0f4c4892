//! The parts of one running OLSR, and flooding (RFC 3626, section 3.4).

use std::hash::BuildHasher;
use std::hint::black_box;

use hoplab_proto::{Instant, Rng};
use rustc_hash::FxBuildHasher;
use smallvec::SmallVec;

use super::cadence::Occasion;
use super::config::OlsrConfig;
use super::declaration::Declaration;
use super::hello::HelloSender;
use super::knowledge::Knowledge;
use super::neighbor::LinkId;
use super::neighborhood::Heard;
use super::newcomers::TcRequests;
use super::outbox::Outbox;
use super::tc::TcSender;
use super::wire::{Body, Header, Message, kind};
use crate::duplicates::FloodSet;
use crate::router::{Identity, Malformed};

/// All that is the same in every kind of OLSR. An extension acts through its open fields.
#[derive(Debug)]
pub struct Engine {
    pub knowledge: Knowledge,
    pub hellos: SmallVec<[HelloSender; 1]>,
    pub tc: TcSender,
    pub outbox: Outbox,
    pub rng: Rng,
    duplicates: FloodSet<u16>,
    requests: TcRequests,
    declarations: Vec<Declaration>,
}

impl Engine {
    /// It speaks on `interfaces` only, of which there must be one.
    pub fn new(now: Instant, config: OlsrConfig, identity: Identity, interfaces: &[usize]) -> Self {
        let mut rng = identity.seed.rng();
        Self {
            duplicates: FloodSet::with_hold(config.duplicate_hold_time),
            hellos: interfaces
                .iter()
                .map(|&i| HelloSender::new(now, i, &config, &mut rng))
                .collect(),
            tc: TcSender::new(&config),
            requests: TcRequests::new(now, &config),
            declarations: Declaration::all(now, &identity, &config, &mut rng),
            outbox: Outbox::new(&identity, interfaces, config.compression, &mut rng),
            knowledge: Knowledge::new(config, identity),
            rng,
        }
    }

    pub fn expire_if_due(&mut self, now: Instant) {
        if self.knowledge.next_expiry() <= now {
            self.knowledge.expire(now);
        }
    }

    /// Lets the senders react to what has just been learnt or forgotten.
    pub fn react(&mut self, now: Instant) {
        let news = self.knowledge.take_news();
        if news.neighborhood {
            self.requests.handle_change(now, &self.knowledge.config);
            self.tc.handle_change(now, &mut self.knowledge, &mut self.rng);
        }
        if news.newcomer {
            self.tc.handle_newcomer(now, &mut self.rng);
        }
        if self.knowledge.config.reactive_hellos
            && (news.neighborhood || news.links || news.returner)
        {
            let occasion = if news.returner { Occasion::Newcomer } else { Occasion::Change };
            self.hellos.iter_mut().for_each(|hello| hello.trigger(now, occasion, &mut self.rng));
        }
    }

    pub fn poll_timeout(&self) -> Instant {
        let hellos = self.hellos.iter().map(HelloSender::poll_timeout);
        let declarations = self.declarations.iter().map(Declaration::poll_timeout);
        let rest = self
            .tc
            .poll_timeout()
            .min(self.requests.poll_timeout())
            .min(self.outbox.poll_timeout());
        hellos.chain(declarations).fold(rest.min(self.knowledge.next_expiry()), Instant::min)
    }

    /// Sends all that is due.
    pub fn send(&mut self, now: Instant) {
        let Self { knowledge, outbox, rng, .. } = self;
        self.hellos.iter_mut().for_each(|hello| hello.handle_timeout(now, knowledge, outbox, rng));
        self.tc.handle_timeout(now, &knowledge.config, outbox, rng);
        self.declarations.iter_mut().for_each(|each| each.handle_timeout(now, outbox, rng));
        if self.requests.take_due(now, &knowledge.config) {
            outbox.flood(now, &Body::TcRequest, knowledge.config.duplicate_hold_time);
        }
        outbox.handle_timeout(now);
    }

    /// Reads what these messages are going to need, and changes nothing. Among hundreds of nodes none
    /// of it is in the cache, and in a tight loop the processor waits for all of it at once.
    pub fn prefetch(&self, headers: impl Iterator<Item = Header>) {
        let mut ids = SmallVec::<[_; 64]>::from_iter(
            headers.map(|header| (header.originator, header.sequence)),
        );
        black_box(ids.iter().filter(|&&id| self.duplicates.is_latest(id)).count());
        ids.retain(|id| !self.duplicates.is_latest(*id));
        self.knowledge.topology().prefetch(ids.iter().map(|id| id.0));
    }

    /// Processes and forwards a message, and says whether it is a flood seen for the first time.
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
                let heard = Heard {
                    link,
                    packet: Some(packet),
                    originator: header.originator,
                    valid: now + header.vtime.duration(),
                    is_compressed: header.kind == kind::COMPRESSED_HELLO,
                    hello,
                    digest: FxBuildHasher.hash_one((header.kind, &message.body)),
                };
                self.knowledge.handle_hello(now, &heard);
            }
            return Ok(false);
        }
        // Every other type is both processed and forwarded only if a symmetric neighbour sent it.
        if !self.knowledge.is_symmetric(link.1) {
            return Ok(false);
        }
        let (is_new, seen) = self.duplicates.record(now, (header.originator, header.sequence));

        if is_new && let Some(body) = Body::decode(header.kind, &message.body)? {
            self.knowledge.handle_flooded(now, header, &body);
        }
        if seen.consider(link.0, || header.ttl > 1 && self.knowledge.is_selector(link.1)) {
            self.forward(now, link, message);
        }
        Ok(is_new)
    }

    /// Steps 6 to 8 of 3.4.1, after the jitter of 3.5.
    fn forward(&mut self, now: Instant, from: LinkId, message: &Message) {
        let Header { ttl, hop_count, .. } = message.header;
        let header =
            Header { ttl: ttl - 1, hop_count: hop_count.saturating_add(1), ..message.header };
        let due = now + self.rng.within(self.knowledge.config.max_jitter());
        for onto in self.hellos.iter().map(HelloSender::interface) {
            if self.relays(from, onto) {
                self.outbox.push(onto, &Message { header, body: (*message.body).into() }, due);
            }
        }
    }

    pub fn relays(&self, from: LinkId, onto: usize) -> bool {
        !(self.knowledge.config.mute && from.0 == onto) && self.knowledge.is_selector(from.1)
    }
}
