//! The [`Router`] implementation that AODV and dual-path share. It forwards data packets, sends and
//! receives hellos, and runs the timers. It passes RREQs and RREPs to the protocol's [`Policy`].

use std::net::Ipv4Addr;

use hoplab_proto::{Duration, Instant};
use ipnet::Ipv4Net;
use tracing::debug;

use super::config::AodvConfig;
use super::dual_path::DualPathPolicy;
use super::log::{self, RESTART_WAIT, Reason};
use super::neighbors::Timeout;
use super::path::Link;
use super::policy::Policy;
use super::standard::StandardPolicy;
use super::state::{State, milliseconds};
use super::wire::{HELLO_INTERVAL_EXTENSION, Message, PORT, Packet, Reply, Request};
use crate::router::{
    LinkReport, Malformed, Origin, Route, Router, RouterContext, Traffic, Transmit, Verdict,
};

/// A [`Router`] that implements RFC 3561. Create one with `Aodv::new(now, config, context)`.
pub type Aodv = OnDemandRouter<StandardPolicy>;

/// A [`Router`] that keeps two routes to a destination, ranked by airtime. The *master* route
/// carries the data, and the *slave* route takes over without a new discovery if the master breaks.
///
/// Create one with `DualPath::new(now, config, context)`. Its method `paths(destination)` returns
/// both routes, each with its airtime in microseconds.
pub type DualPath = OnDemandRouter<DualPathPolicy>;

/// An on-demand router whose handling of RREQs and RREPs is the policy `P`.
#[derive(Debug)]
pub struct OnDemandRouter<P> {
    state: State,
    policy: P,
    last_hello: Option<Instant>,
    /// How long before the end of the hello interval the next hello is sent.
    hello_jitter: Duration,
    /// The earliest of all timers, updated after every input.
    next_timeout: Instant,
}

impl<P: Policy> OnDemandRouter<P> {
    /// Starts a router at `now`. `config` must have passed [`AodvConfig::validate`].
    ///
    /// A start after time zero counts as a restart: the router then takes no part in route
    /// discovery for DELETE_PERIOD (RFC 3561, section 6.13).
    pub fn new(now: Instant, config: AodvConfig, context: RouterContext) -> Self {
        Self {
            policy: P::new(&config),
            state: State::new(now, config, context),
            last_hello: None,
            hello_jitter: Duration::ZERO,
            next_timeout: Instant::NEVER,
        }
    }

    /// Returns the master route to `destination`, followed by the slave route if there is one. Each
    /// comes with its airtime in microseconds, which is zero under plain AODV.
    pub fn paths(&mut self, destination: Ipv4Addr) -> Vec<(Route, u32)> {
        let entry = self.state.table.valid(self.state.now, self.state.main_address(destination));
        entry.iter().flat_map(|entry| &entry.paths).map(|path| (path.route(), path.cost)).collect()
    }

    /// When the next hello is due. A node sends hellos only while it is on an active route (6.9).
    fn next_hello(&self) -> Instant {
        let State { config, now, active_until, last_broadcast, .. } = &self.state;
        let last = if P::HELLOS_CARRY_ROUTES { self.last_hello } else { *last_broadcast };
        let due = last
            .map_or(*now, |last| last + (config.hello_interval - self.hello_jitter))
            .max(self.state.restart_wait_until);
        if config.hellos && due.max(*now) < *active_until { due } else { Instant::NEVER }
    }

    /// Finishes the discoveries that now have a route, and works out the next timeout. Every method
    /// that takes an input calls this last.
    fn after_input(&mut self) {
        let State { discoveries, table, now, .. } = &mut self.state;
        discoveries.finish_successful(*now, |destination| table.valid(*now, destination).is_some());
        let State { discoveries, neighbors, outbox, .. } = &self.state;
        let timeouts = [
            discoveries.poll_timeout(),
            neighbors.poll_timeout(),
            outbox.poll_timeout(),
            self.policy.poll_timeout(),
        ];
        self.next_timeout = timeouts.into_iter().fold(self.next_hello(), Instant::min);
    }

    fn send_hello(&mut self) {
        let state = &mut self.state;
        let mut hello = Packet::from(Message::Reply(
            state.own_reply(state.context.main(), state.config.hello_timeout()),
        ));
        if state.config.hello_interval != AodvConfig::default().hello_interval {
            hello.extensions.push((
                HELLO_INTERVAL_EXTENSION,
                milliseconds(state.config.hello_interval).to_be_bytes().into(),
            ));
        }
        self.policy.extend_hello(state, &mut hello);
        let due = state.now_with_jitter();
        state.broadcast(due, 1, &hello);
        self.last_hello = Some(state.now);
        // Send each hello at least `max_jitter` early. If one is lost, the next then still arrives
        // before the neighbour's timeout, however much each broadcast is delayed.
        self.hello_jitter =
            state.config.max_jitter + state.rng.within(state.config.hello_interval / 10);
    }

    /// Refreshes the route to a hello's sender, and starts to monitor the link (6.9).
    fn handle_hello(&mut self, from: Link, hello: Reply, packet: &Packet) {
        let (state, lifetime) = (&mut self.state, Duration::from_millis(hello.lifetime_ms.into()));
        let (now, cost) = (state.now, P::link_cost(state, from));
        state.neighbors.get(from).hello_timeout = Some(lifetime);
        if state.config.hellos {
            state.neighbors.monitor(now, from, now + lifetime);
        }
        state.update_neighbor_route(from, now + lifetime, cost, Reason::Hello);
        let entry = state.table.entry(now, state.main_address(from.neighbor));
        if !entry.is_newer_than(hello.destination_sequence) {
            // A longer path was learnt under an older sequence number, and could form a loop under
            // the new one. Only the direct path is safe to keep.
            if entry.sequence != Some(hello.destination_sequence) {
                entry.modify(now, Reason::Hello, |entry| entry.paths.retain(|path| path.hops == 1));
                entry.suspended = None;
            }
            (entry.sequence, entry.is_confirmed) = (Some(hello.destination_sequence), true);
        }
        self.policy.handle_hello(state, from, packet);
    }

    /// Refreshes the route to the neighbour that sent a RREQ, and passes the RREQ to the policy.
    fn handle_request(&mut self, from: Link, ttl: u8, request: Request, packet: &Packet) {
        let state = &mut self.state;
        if state.neighbors.get(from).blacklisted_until > state.now {
            return log::request_discarded(state.now, from, &request, "neighbor blacklisted");
        }
        let cost = P::link_cost(state, from);
        state.update_neighbor_route(from, state.active_route_expiry(), cost, Reason::Request);
        let originator = state.main_address(request.originator);
        let destination = state.main_address(request.destination);
        if originator == state.context.main() {
            return log::request_discarded(state.now, from, &request, "originated by this node");
        }
        let Some(hop_count) = request.hop_count.checked_add(1) else {
            return log::request_discarded(state.now, from, &request, "hop count overflow");
        };
        let request = Request { originator, destination, hop_count, ..request };
        self.policy.handle_request(state, from, ttl, request, packet);
    }

    /// Acknowledges a RREP if it asks for that, refreshes the route to the neighbour that sent it,
    /// and passes it to the policy.
    fn handle_reply(&mut self, from: Link, reply: Reply, packet: &Packet) {
        let state = &mut self.state;
        if reply.flags & Reply::ACKNOWLEDGE != 0 {
            state.outbox.unicast(from, &Message::ReplyAck.into());
        }
        let cost = P::link_cost(state, from);
        state.update_neighbor_route(from, state.active_route_expiry(), cost, Reason::Reply);
        let originator = state.main_address(reply.originator);
        let destination = state.main_address(reply.destination);
        if destination == state.context.main() {
            return log::reply_discarded(state.now, from, &reply, "route to this node");
        }
        let Some(hop_count) = reply.hop_count.checked_add(1) else {
            return log::reply_discarded(state.now, from, &reply, "hop count overflow");
        };
        let reply = Reply { originator, destination, hop_count, ..reply };
        self.policy.handle_reply(state, from, reply, packet);
    }

    fn handle_message(&mut self, from: Link, origin: Origin, packet: &Packet) {
        match packet.message {
            Message::Request(request) => self.handle_request(from, origin.ttl, request, packet),
            Message::Reply(hello) if origin.is_broadcast => self.handle_hello(from, hello, packet),
            Message::Reply(reply) => self.handle_reply(from, reply, packet),
            Message::Error { no_delete: false, ref unreachable } => {
                self.state.handle_error(from, unreachable)
            }
            Message::Error { no_delete: true, .. } => {
                log::packet_discarded(self.state.now, from, Some("RERR"), "no-delete flag set")
            }
            Message::ReplyAck => self.state.neighbors.get(from).ack_due = None,
        }
    }

    /// Marks the node as active, and extends the lifetimes of the routes to a data packet's source
    /// and previous hop (6.2).
    fn refresh_reverse_routes(&mut self, traffic: &Traffic) {
        let state = &mut self.state;
        let (now, until) = (state.now, state.active_route_expiry());
        state.active_until = until;
        let Some(previous) = incoming_link(traffic) else { return };
        state.neighbors.record_reception(now, previous);
        for node in [traffic.source, previous.neighbor].map(|address| state.main_address(address)) {
            // The packet says nothing about a reverse route that uses a different link.
            if let Some(entry) = state.table.valid(now, node)
                && entry.paths[0].link == previous
            {
                entry.extend_lifetime(until);
            }
        }
    }

    /// Looks up the route for a data packet. Without a route, the packet's source starts a
    /// discovery, and any other node sends a RERR.
    fn route_data(&mut self, traffic: &Traffic) -> Verdict {
        let state = &mut self.state;
        let (now, until) = (state.now, state.active_route_expiry());
        let (destination, previous) =
            (state.main_address(traffic.destination), incoming_link(traffic));
        let must_not_relay = state.is_in_restart_wait() && previous.is_some();
        let entry = state.table.entry(now, destination);
        match (entry.master(), previous) {
            (Some(path), _) if !must_not_relay => {
                entry.extend_lifetime(until);
                entry.used_at = Some(now);
                previous.into_iter().for_each(|link| entry.add_precursor(link));
                let next_hop = state.main_address(path.link.neighbor);
                if let Some(entry) = state.table.valid(now, next_hop) {
                    entry.extend_lifetime(until);
                }
                if state.config.hellos {
                    state.neighbors.monitor(now, path.link, until);
                }
                self.refresh_reverse_routes(traffic);
                Verdict::Send(path.route())
            }
            // Section 6.11, case ii.
            (_, Some(previous)) => {
                // The neighbour still has a route from before this node restarted, so the wait
                // starts again (6.13).
                if must_not_relay {
                    state.restart_wait_until = now + state.config.delete_period();
                }
                state.send_error(&[destination], Some(previous));
                Verdict::NoRoute
            }
            (_, None) => {
                let last_hops = entry.last_hops;
                if state.is_in_restart_wait() {
                    let reason = RESTART_WAIT;
                    debug!(time = %now, %destination, reason, "route discovery not started");
                    Verdict::NoRoute
                } else if state.discoveries.start(now, destination, last_hops, &state.config) {
                    Verdict::Wait(destination)
                } else {
                    Verdict::NoRoute
                }
            }
        }
    }

    /// Ignores RREQs that arrive over `link` for BLACKLIST_TIMEOUT, because the link seems to work
    /// only towards this node (6.8).
    fn blacklist(&mut self, link: Link, reason: &str) {
        let now = self.state.now;
        let until = now + self.state.config.blacklist_timeout();
        debug!(time = %now, neighbor = %link.neighbor, %until, reason, "neighbor blacklisted");
        self.state.neighbors.get(link).blacklisted_until = until;
    }
}

/// The link over which a data packet arrived, or `None` if this node is its source.
fn incoming_link(traffic: &Traffic) -> Option<Link> {
    traffic.previous_hop.map(|(interface, neighbor)| Link { interface, neighbor })
}

impl<P: Policy> Router for OnDemandRouter<P> {
    fn port(&self) -> Option<u16> {
        Some(PORT)
    }

    fn handle_packet(
        &mut self,
        now: Instant,
        origin: Origin,
        payload: &[u8],
    ) -> Result<(), Malformed> {
        let from = Link { interface: origin.interface, neighbor: origin.source };
        let packet = Packet::decode(payload)
            .inspect_err(|error| log::packet_discarded(now, from, None, error))?;
        self.state.set_time(now);
        if self.state.context.owns(origin.source) {
            log::packet_discarded(now, from, None, "sent by this node");
        } else {
            self.state.neighbors.record_reception(now, from);
            self.handle_message(from, origin, &packet);
        }
        self.after_input();
        Ok(())
    }

    fn handle_link_report(&mut self, now: Instant, report: LinkReport) {
        if !self.state.config.link_feedback {
            return;
        }
        self.state.set_time(now);
        let link = Link { interface: report.interface, neighbor: report.neighbor };
        let neighbor = self.state.neighbors.get(link);
        neighbor.error_rate = report.error_rate;
        if report.is_broken {
            // The report does not say which frame failed. Soon after a RREP, assume it was the
            // RREP.
            let round_trip = self.state.config.node_traversal_time * 2;
            if neighbor.reply_sent_at.is_some_and(|at| now <= at + round_trip) {
                self.blacklist(link, "link broke after a RREP");
            }
            self.state.handle_link_break(link, Reason::LinkFeedback);
        }
        self.after_input();
    }

    fn handle_timeout(&mut self, now: Instant) {
        self.state.set_time(now);
        for (link, timeout) in self.state.neighbors.handle_timeout(now) {
            match timeout {
                Timeout::Hello => self.state.handle_link_break(link, Reason::HelloLoss),
                Timeout::ReplyAck => self.blacklist(link, "no RREP-ACK"),
            }
        }
        self.policy.handle_timeout(&mut self.state);
        while let Some((destination, ttl)) =
            self.state.discoveries.next_request(now, &self.state.config)
        {
            let packet = self.policy.originate(self.state.new_request(destination));
            let due = self.state.now_with_jitter();
            self.state.broadcast(due, ttl, &packet);
        }
        if self.next_hello() <= now {
            self.send_hello();
        }
        self.state.outbox.handle_timeout(now);
        self.after_input();
    }

    fn poll_timeout(&self) -> Instant {
        self.next_timeout
    }

    fn poll_transmit(&mut self) -> Option<Transmit> {
        self.state.outbox.poll_transmit()
    }

    fn forward(&mut self, now: Instant, traffic: &Traffic) -> Verdict {
        self.state.set_time(now);
        let verdict = self.route_data(traffic);
        self.after_input();
        verdict
    }

    fn handle_delivery(&mut self, now: Instant, traffic: &Traffic) {
        self.state.set_time(now);
        self.refresh_reverse_routes(traffic);
        self.after_input();
    }

    fn poll_search(&mut self) -> Option<(Ipv4Addr, bool)> {
        self.state.discoveries.finished.pop_front()
    }

    fn route(&mut self, destination: Ipv4Addr) -> Option<Route> {
        let destination = self.state.main_address(destination);
        Some(self.state.table.valid(self.state.now, destination)?.master()?.route())
    }

    fn routes(&mut self, now: Instant) -> Vec<(Ipv4Net, Route)> {
        self.state
            .table
            .all_valid(now)
            .map(|(destination, entry)| (destination.into(), entry.paths[0].route()))
            .collect()
    }

    /// AODV selects no relays, so every node relays every multicast packet.
    fn relays(&self, _from: usize, _neighbor: Ipv4Addr, _onto: usize) -> bool {
        true
    }
}
