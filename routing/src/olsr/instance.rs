//! An engine and an extension, as one router.

use std::net::Ipv4Addr;

use hoplab_proto::{Fix, Instant};
use ipnet::Ipv4Net;

use super::config::OlsrConfig;
use super::engine::Engine;
use super::extension::{Extension, Plain};
use super::neighbor::LinkId;
use super::wire::{Message, PORT, Packet};
use crate::router::{
    Adjacency, Identity, LinkReport, Malformed, Origin, Recall, Route, Router, Traffic, Transmit,
    Verdict,
};

/// A packet this short gains nothing by prefetching.
const FEW_MESSAGES_BYTES: usize = 128;

/// An OLSR router, for up to 64 interfaces.
#[derive(Debug)]
pub struct Instance<E> {
    pub(super) engine: Engine,
    pub(super) extension: E,
    /// The earliest of all its parts' timeouts, which is asked for far more often than it changes.
    due: Instant,
}

/// A router that speaks RFC 3626.
pub type Olsr = Instance<Plain>;

impl Olsr {
    /// Starts a router at `now`, with settings that have passed [`OlsrConfig::validate`].
    pub fn new(now: Instant, config: OlsrConfig, identity: Identity) -> Self {
        Self::extended(now, config, identity, Plain)
    }
}

impl<E: Extension> Instance<E> {
    /// On all of the node's interfaces.
    pub(super) fn extended(
        now: Instant,
        config: OlsrConfig,
        identity: Identity,
        extension: E,
    ) -> Self {
        let interfaces = Vec::from_iter(0..identity.interfaces.len());
        Self::around(Engine::new(now, config, identity, &interfaces), extension)
    }

    pub(super) fn around(engine: Engine, extension: E) -> Self {
        Self { due: engine.poll_timeout().min(extension.poll_timeout()), engine, extension }
    }

    /// The main addresses of its multipoint relays, in order.
    pub fn mprs(&mut self) -> &[Ipv4Addr] {
        self.engine.knowledge.mprs()
    }

    /// Whether any route may have changed since the last call.
    pub fn take_routes_changed(&mut self) -> bool {
        self.engine.knowledge.take_routes_changed()
    }

    fn react(&mut self, now: Instant) {
        self.engine.react(now);
        self.extension.follow(&mut self.engine, now);
        self.engine.react(now);
        self.schedule();
    }

    fn schedule(&mut self) {
        self.due = self.engine.poll_timeout().min(self.extension.poll_timeout());
    }

    fn handle_message(
        &mut self,
        now: Instant,
        link: LinkId,
        packet: u16,
        message: &Message,
    ) -> Result<(), Malformed> {
        let Self { engine, extension, .. } = self;
        if message.header.ttl > 0
            && !engine.knowledge.identity.owns(message.header.originator)
            && extension.screen(engine, now, link, message)?
            && engine.handle_message(now, link, packet, message)?
        {
            extension.handle_flooded(engine, now, message)?;
        }
        Ok(())
    }
}

impl<E: Extension> Router for Instance<E> {
    fn port(&self) -> Option<u16> {
        Some(PORT)
    }

    fn handle_packet(
        &mut self,
        now: Instant,
        origin: Origin,
        payload: &[u8],
    ) -> Result<(), Malformed> {
        let (sequence, messages) = Packet::open(payload)?;
        let link = (origin.interface, origin.source);
        self.engine.expire_if_due(now);
        self.engine.knowledge.handle_packet(now, link, sequence);
        if payload.len() > FEW_MESSAGES_BYTES {
            self.engine.prefetch(messages.clone().map(|message| message.header));
        }
        // One bad message does not spoil those beside it.
        let mut outcome = Ok(());
        for message in messages {
            outcome = outcome.and(self.handle_message(now, link, sequence, &message));
        }
        self.react(now);
        outcome
    }

    fn handle_link_report(&mut self, now: Instant, report: LinkReport) {
        if report.is_broken && self.engine.knowledge.config.link_feedback {
            self.engine.expire_if_due(now);
            self.engine.knowledge.handle_link_failure(now, (report.interface, report.neighbor));
            self.react(now);
        }
    }

    fn handle_fix(&mut self, now: Instant, fix: Fix) {
        self.extension.handle_fix(now, fix);
    }

    fn forward(&mut self, now: Instant, traffic: &Traffic) -> Verdict {
        let route = self.route(traffic.destination);
        self.extension.forward(now, traffic.destination, route)
    }

    fn poll_search(&mut self) -> Option<(Ipv4Addr, bool)> {
        self.extension.poll_search()
    }

    fn poll_recall(&mut self) -> Option<Recall> {
        self.extension.poll_recall()
    }

    fn uses_peers(&self) -> bool {
        self.engine.knowledge.config.l2_link_sensing
    }

    fn handle_peers(&mut self, now: Instant, interface: usize, peers: &[Ipv4Addr]) {
        if self.uses_peers() {
            self.engine.expire_if_due(now);
            self.engine.knowledge.handle_peers(now, interface, peers);
            self.react(now);
        }
    }

    fn handle_timeout(&mut self, now: Instant) {
        // Sweeping when a hello has woken us anyway keeps the next expiry beyond the next hello.
        if self.engine.hellos[0].poll_timeout() <= now {
            self.engine.knowledge.expire(now);
        }
        self.engine.expire_if_due(now);
        self.react(now);
        for place in 0..self.engine.hellos.len() {
            let hello = &self.engine.hellos[place];
            if hello.poll_timeout() <= now {
                let interface = hello.interface();
                self.extension.before_hello(&mut self.engine, now, interface);
            }
        }
        self.engine.send(now);
        self.schedule();
    }

    fn poll_timeout(&self) -> Instant {
        self.due
    }

    fn poll_transmit(&mut self) -> Option<Transmit> {
        self.engine.outbox.poll_transmit()
    }

    fn route(&mut self, destination: Ipv4Addr) -> Option<Route> {
        self.engine.knowledge.route(destination).or_else(|| self.extension.default_route())
    }

    fn routes(&mut self, _: Instant) -> Vec<(Ipv4Net, Route)> {
        let default = self.extension.default_route().map(|route| (Ipv4Net::default(), route));
        default.into_iter().chain(self.engine.knowledge.table().rows()).collect()
    }

    fn neighbors(&mut self, now: Instant) -> Vec<Adjacency> {
        self.engine.knowledge.adjacencies(now)
    }

    fn is_mpr(&self) -> bool {
        self.engine.knowledge.has_selectors()
    }

    fn relays(&self, from: usize, neighbor: Ipv4Addr, onto: usize) -> bool {
        self.engine.relays((from, neighbor), onto)
    }
}
