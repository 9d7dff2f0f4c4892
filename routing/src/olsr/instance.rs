//! One running OLSR: packet processing and flooding (RFC 3626, section 3.4), and the timers.

use std::hash::BuildHasher;
use std::net::Ipv4Addr;

use hoplab_proto::{Instant, Rng};
use ipnet::Ipv4Net;
use rustc_hash::FxBuildHasher;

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
use super::wire::{Body, Header, Message, PORT, Packet, kind};
use crate::duplicates::{DuplicateSet, Flooding};
use crate::router::{Identity, LinkReport, Malformed, Origin, Route, Router, Transmit};

/// An OLSR router, for up to 64 interfaces.
#[derive(Debug)]
pub struct Olsr {
    knowledge: Knowledge,
    duplicates: DuplicateSet<(Ipv4Addr, u16), Flooding>,
    hellos: Vec<HelloSender>,
    tc: TcSender,
    requests: TcRequests,
    declarations: Vec<Declaration>,
    outbox: Outbox,
    rng: Rng,
    /// The earliest of all its parts' timeouts, which is asked for far more often than it changes.
    due: Instant,
}

impl Olsr {
    /// Starts a router at `now`, with settings that have passed [`OlsrConfig::validate`].
    pub fn new(now: Instant, config: OlsrConfig, identity: Identity) -> Self {
        let mut rng = identity.seed.rng();
        let interfaces = identity.interfaces.len();
        let mut olsr = Self {
            duplicates: DuplicateSet::new(config.duplicate_hold_time),
            hellos: (0..interfaces).map(|i| HelloSender::new(now, i, &config, &mut rng)).collect(),
            tc: TcSender::new(&config),
            requests: TcRequests::new(now, &config),
            declarations: Declaration::all(now, &identity, &config, &mut rng),
            outbox: Outbox::new(identity.main(), interfaces, config.compression, &mut rng),
            knowledge: Knowledge::new(config, identity),
            rng,
            due: Instant::NEVER,
        };
        olsr.schedule();
        olsr
    }

    /// The main addresses of its multipoint relays, in order.
    pub fn mprs(&mut self) -> &[Ipv4Addr] {
        self.knowledge.mprs()
    }

    /// Whether any route may have changed since the last call.
    pub fn take_routes_changed(&mut self) -> bool {
        self.knowledge.take_routes_changed()
    }

    fn expire_if_due(&mut self, now: Instant) {
        if self.knowledge.next_expiry() <= now {
            self.knowledge.expire(now);
        }
    }

    /// Lets the senders react to what has just been learnt or forgotten.
    fn react(&mut self, now: Instant) {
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
        self.schedule();
    }

    fn schedule(&mut self) {
        let hellos = self.hellos.iter().map(HelloSender::poll_timeout);
        let declarations = self.declarations.iter().map(Declaration::poll_timeout);
        let rest = self
            .tc
            .poll_timeout()
            .min(self.requests.poll_timeout())
            .min(self.outbox.poll_timeout());
        self.due =
            hellos.chain(declarations).fold(rest.min(self.knowledge.next_expiry()), Instant::min);
    }

    fn handle_message(
        &mut self,
        now: Instant,
        link: LinkId,
        packet: u16,
        message: &Message,
    ) -> Result<(), Malformed> {
        let header = &message.header;
        if header.ttl == 0 || self.knowledge.identity.owns(header.originator) {
            return Ok(());
        }
        if matches!(header.kind, kind::HELLO | kind::COMPRESSED_HELLO) {
            if let Some(Body::Hello(hello)) = &Body::decode(header.kind, &message.body)? {
                let digest = FxBuildHasher.hash_one((header.kind, &message.body));
                self.knowledge.handle_hello(now, &Heard { link, packet, header, hello, digest });
            }
            return Ok(());
        }
        // Every other type is both processed and forwarded only if a symmetric neighbour sent it.
        let Some(sender) = self.knowledge.symmetric_neighbor(link.1) else { return Ok(()) };
        let is_selector = sender.is_selector();
        let (is_new, seen) = self.duplicates.record(now, (header.originator, header.sequence));

        if is_new && let Some(body) = Body::decode(header.kind, &message.body)? {
            self.knowledge.handle_flooded(now, header, &body);
        }
        if seen.consider(link.0, || is_selector && header.ttl > 1) {
            self.forward(now, link, message);
        }
        Ok(())
    }

    /// Steps 6 to 8 of 3.4.1, after the jitter of 3.5.
    fn forward(&mut self, now: Instant, from: LinkId, message: &Message) {
        let Header { ttl, hop_count, .. } = message.header;
        let header =
            Header { ttl: ttl - 1, hop_count: hop_count.saturating_add(1), ..message.header };
        let due = now + self.rng.within(self.knowledge.config.max_jitter());
        for onto in 0..self.hellos.len() {
            if self.relays(from.0, from.1, onto) {
                self.outbox.push(onto, Message { header, body: message.body.to_vec().into() }, due);
            }
        }
    }
}

impl Router for Olsr {
    fn port(&self) -> Option<u16> {
        Some(PORT)
    }

    fn handle_packet(
        &mut self,
        now: Instant,
        origin: Origin,
        payload: &[u8],
    ) -> Result<(), Malformed> {
        let packet = Packet::decode(payload)?;
        let link = (origin.interface, origin.source);
        self.expire_if_due(now);
        self.knowledge.handle_packet(now, link, packet.sequence);
        // One bad message does not spoil those beside it.
        let mut outcome = Ok(());
        for message in &packet.messages {
            outcome = outcome.and(self.handle_message(now, link, packet.sequence, message));
        }
        self.react(now);
        outcome
    }

    fn handle_link_report(&mut self, now: Instant, report: LinkReport) {
        if report.is_broken && self.knowledge.config.link_feedback {
            self.expire_if_due(now);
            self.knowledge.handle_link_failure(now, (report.interface, report.neighbor));
            self.react(now);
        }
    }

    fn uses_peers(&self) -> bool {
        self.knowledge.config.l2_link_sensing
    }

    fn handle_peers(&mut self, now: Instant, interface: usize, peers: &[Ipv4Addr]) {
        if self.uses_peers() {
            self.expire_if_due(now);
            self.knowledge.handle_peers(now, interface, peers);
            self.react(now);
        }
    }

    fn handle_timeout(&mut self, now: Instant) {
        // Sweeping when a hello has woken us anyway keeps the next expiry beyond the next hello.
        if self.hellos[0].poll_timeout() <= now {
            self.knowledge.expire(now);
        }
        self.expire_if_due(now);
        self.react(now);
        let Self { knowledge, outbox, rng, .. } = self;
        self.hellos.iter_mut().for_each(|hello| hello.handle_timeout(now, knowledge, outbox, rng));
        self.tc.handle_timeout(now, &knowledge.config, outbox, rng);
        self.declarations.iter_mut().for_each(|each| each.handle_timeout(now, outbox, rng));
        if self.requests.take_due(now, &knowledge.config) {
            outbox.flood(now, &Body::TcRequest, knowledge.config.duplicate_hold_time);
        }
        outbox.handle_timeout(now);
        self.schedule();
    }

    fn poll_timeout(&self) -> Instant {
        self.due
    }

    fn poll_transmit(&mut self) -> Option<Transmit> {
        self.outbox.poll_transmit()
    }

    fn route(&mut self, destination: Ipv4Addr) -> Option<Route> {
        self.knowledge.table().lookup(destination)
    }

    fn routes(&mut self, _: Instant) -> Vec<(Ipv4Net, Route)> {
        self.knowledge.table().rows()
    }

    fn relays(&self, from: usize, neighbor: Ipv4Addr, onto: usize) -> bool {
        !(self.knowledge.config.mute && from == onto) && self.knowledge.is_selector(neighbor)
    }
}
