//! Combines an engine and an extension into a [`Router`].

use std::net::Ipv4Addr;

use hoplab_proto::{Fix, Instant};
use ipnet::Ipv4Net;
use tracing::span::EnteredSpan;
use tracing::{debug, debug_span};

use super::engine::Engine;
use super::extension::{Extension, Plain};
use super::logging::{self, RouteLog};
use super::neighbor::LinkId;
use super::settings::OlsrSettings;
use super::wire::{Message, PORT, Packet};
use crate::router::{
    Adjacency, LinkReport, Malformed, Origin, Route, Router, RouterContext, SalvageRequest,
    Traffic, Transmit, Verdict,
};

/// Packets up to this size hold too few messages to gain from prefetching.
const NO_PREFETCH_BYTES: usize = 128;

/// An OLSR router with the extension `E`, for up to 64 interfaces. Use it through one of the
/// aliases [`Olsr`], [`FastOlsr`](super::FastOlsr) and [`StableOlsr`](super::StableOlsr).
#[derive(Debug)]
pub struct Instance<E> {
    pub(super) engine: Engine,
    pub(super) extension: E,
    /// The earlier of the engine's and the extension's next timeout. It is cached because it is
    /// read far more often than it changes.
    due: Instant,
    /// The level of a hierarchical router that this instance runs, if it is part of one.
    level: Option<u8>,
    route_log: RouteLog,
}

/// A router that runs plain OLSR (RFC 3626), with any cross-layer options that its [`OlsrSettings`]
/// enables.
pub type Olsr = Instance<Plain>;

impl Olsr {
    /// Starts a router at `now`. `settings` must have passed [`OlsrSettings::validate`].
    pub fn from_settings(now: Instant, settings: OlsrSettings, context: RouterContext) -> Self {
        Self::extended(now, settings, context, Plain)
    }
}

impl<E: Extension> Instance<E> {
    /// Creates a router that runs on all of the node's interfaces.
    pub(super) fn extended(
        now: Instant,
        settings: OlsrSettings,
        context: RouterContext,
        extension: E,
    ) -> Self {
        let interfaces = Vec::from_iter(0..context.interfaces.len());
        Self::from_parts(Engine::new(now, settings, context, &interfaces), extension, None)
    }

    pub(super) fn from_parts(engine: Engine, extension: E, level: Option<u8>) -> Self {
        let due = engine.poll_timeout().min(extension.poll_timeout());
        Self { engine, extension, due, level, route_log: RouteLog::default() }
    }

    /// Changes `summary_interval` or `tie_break` of a router that has had no input yet.
    pub(crate) fn change_settings(&mut self, change: impl Fn(&mut OlsrSettings)) {
        change(&mut self.engine.info.settings);
        self.engine.apply_settings();
    }

    /// Returns the main addresses of this node's multipoint relays (MPRs), in ascending order.
    pub fn mprs(&mut self) -> &[Ipv4Addr] {
        self.engine.info.mprs()
    }

    /// Returns whether any route may have changed since the last call.
    pub fn take_routes_changed(&mut self) -> bool {
        self.engine.info.take_routes_changed()
    }

    /// Lets the engine and the extension react to an input, and to each other's reactions.
    fn react(&mut self, now: Instant) {
        self.engine.react(now);
        self.extension.update(&mut self.engine, now);
        self.engine.react(now);
        self.finish_input(now);
    }

    /// Sets the next timeout, and logs what the input has changed.
    fn finish_input(&mut self, now: Instant) {
        self.due = self.engine.poll_timeout().min(self.extension.poll_timeout());
        if logging::is_enabled() {
            self.log_changes(now);
        }
    }

    #[cold]
    fn log_changes(&mut self, now: Instant) {
        self.engine.info.log_mprs(now);
        // A hierarchical router logs the routes of all its levels as one table.
        if self.level.is_none() {
            let causes = self.engine.info.take_route_causes();
            if !causes.is_empty() {
                let routes = self.routes(now);
                self.route_log.update(now, routes, causes);
            }
        }
    }

    /// Enters the span that tells this instance's events from those of a node's other instances.
    #[inline]
    fn enter_span(&self) -> EnteredSpan {
        let context = &self.engine.info.context;
        debug_span!("olsr", address = %context.main(), level = self.level).entered()
    }

    fn handle_message(
        &mut self,
        now: Instant,
        link: LinkId,
        packet: u16,
        message: &Message,
    ) -> Result<(), Malformed> {
        let Self { engine, extension, .. } = self;
        let header = &message.header;
        if header.ttl == 0 {
            logging::discarded(now, link.1, header, "the time to live is zero");
        } else if engine.info.context.owns(header.originator) {
            logging::discarded_routinely(now, link.1, header, "this node originated it");
        } else if extension.intercept(engine, now, link, message)?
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

    fn set_mtu(&mut self, bytes: usize) {
        self.engine.outbox.set_mtu(bytes);
    }

    fn handle_packet(
        &mut self,
        now: Instant,
        origin: Origin,
        payload: &[u8],
    ) -> Result<(), Malformed> {
        let _span = self.enter_span();
        let (sequence, messages) = Packet::open(payload).inspect_err(|error| {
debug!(time = %now, from = %origin.source, reason = error.to_string(), "packet discarded");
})?;
        let link = (origin.interface, origin.source);
        self.engine.expire_if_due(now);
        self.engine.info.handle_packet(now, link, sequence);
        if payload.len() > NO_PREFETCH_BYTES {
            self.engine.prefetch(messages.clone().map(|message| message.header));
        }
        // A malformed message does not stop the other messages of its packet from being processed.
        let mut outcome = Ok(());
        for message in messages {
            if let Err(error) = self.handle_message(now, link, sequence, &message) {
                logging::malformed(now, link.1, &message.header, error);
                outcome = outcome.and(Err(error));
            }
        }
        self.react(now);
        outcome
    }

    fn handle_link_report(&mut self, now: Instant, report: LinkReport) {
        if report.is_broken && self.engine.info.settings.link_feedback {
            let _span = self.enter_span();
            self.engine.expire_if_due(now);
            self.engine.info.handle_link_failure(now, (report.interface, report.neighbor));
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

    fn poll_recall(&mut self) -> Option<SalvageRequest> {
        self.extension.poll_recall()
    }

    fn uses_peers(&self) -> bool {
        self.engine.info.settings.l2_link_sensing
    }

    fn handle_peers(&mut self, now: Instant, interface: usize, peers: &[Ipv4Addr]) {
        if self.uses_peers() {
            let _span = self.enter_span();
            self.engine.expire_if_due(now);
            self.engine.info.handle_peers(now, interface, peers);
            self.react(now);
        }
    }

    fn handle_timeout(&mut self, now: Instant) {
        let _span = self.enter_span();
        // A hello has woken the router anyway, so sweep now. That refreshes the next expiry time,
        // which then usually falls after the next hello and needs no wake-up of its own.
        if self.engine.hellos[0].poll_timeout() <= now {
            self.engine.info.expire(now);
        }
        self.engine.expire_if_due(now);
        self.react(now);
        for index in 0..self.engine.hellos.len() {
            let hello = &self.engine.hellos[index];
            if hello.poll_timeout() <= now {
                let interface = hello.interface();
                self.extension.before_hello(&mut self.engine, now, interface);
            }
        }
        self.engine.send(now);
        self.finish_input(now);
    }

    fn poll_timeout(&self) -> Instant {
        self.due
    }

    fn poll_transmit(&mut self) -> Option<Transmit> {
        self.engine.outbox.poll_transmit()
    }

    fn route(&mut self, destination: Ipv4Addr) -> Option<Route> {
        self.engine.info.route(destination).or_else(|| self.extension.default_route())
    }

    fn routes(&mut self, _: Instant) -> Vec<(Ipv4Net, Route)> {
        let default = self.extension.default_route().map(|route| (Ipv4Net::default(), route));
        default.into_iter().chain(self.engine.info.table().rows()).collect()
    }

    fn neighbors(&mut self, now: Instant) -> Vec<Adjacency> {
        self.engine.info.adjacencies(now)
    }

    fn is_mpr(&self) -> bool {
        self.engine.info.has_selectors()
    }

    fn accepts_floods_from(&self, _from: usize, neighbor: Ipv4Addr) -> bool {
        self.engine.info.is_symmetric(neighbor)
    }

    fn relays(&self, from: usize, neighbor: Ipv4Addr, onto: usize) -> bool {
        self.engine.relays((from, neighbor), onto)
    }
}
