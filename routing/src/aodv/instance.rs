//! The [`Router`] implementation that AODV and dual-path share. It forwards data packets, sends and
//! receives hellos, and runs the timers. It passes RREQs and RREPs to the protocol's [`Policy`].

use std::net::Ipv4Addr;

use hoplab_proto::{Duration, Instant};
use ipnet::Ipv4Net;
use tracing::debug;

use super::dual_path::DualPathPolicy;
use super::log::{self, BLACKLISTED, RESTART_WAIT, Reason};
use super::neighbors::Timeout;
use super::path::{Link, Path};
use super::policy::Policy;
use super::settings::AodvSettings;
use super::standard::StandardPolicy;
use super::state::{State, milliseconds};
use super::wire::{HELLO_INTERVAL_EXTENSION, Message, PORT, Packet, Reply, Request};
use crate::router::{
    LinkReport, Malformed, Origin, Route, Router, RouterContext, Traffic, Transmit, Verdict,
};

/// A [`Router`] that implements RFC 3561. Create one with
/// `Aodv::from_settings(now, settings, context)`.
pub type Aodv = OnDemandRouter<StandardPolicy>;

/// A [`Router`] that keeps two routes to a destination, ranked by airtime. The *master* route
/// carries the data, and the *slave* route takes over without a new discovery if the master breaks.
///
/// Create one with `DualPath::from_settings(now, settings, context)`. Its method
/// `paths(destination)` returns both routes, each with its airtime in microseconds.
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
    /// Starts a router at `now`. `settings` must have passed [`AodvSettings::validate`].
    ///
    /// A start after time zero counts as a restart: the router then takes no part in route
    /// discovery for DELETE_PERIOD (RFC 3561, section 6.13).
    pub fn from_settings(now: Instant, settings: AodvSettings, context: RouterContext) -> Self {
        Self {
            policy: P::new(&settings),
            state: State::new(now, settings, context),
            last_hello: None,
            hello_jitter: Duration::ZERO,
            next_timeout: Instant::NEVER,
        }
    }

    /// Switches local repair on or off in a router that has had no input yet.
    pub(crate) fn set_local_repair(&mut self, is_on: bool) {
        self.state.settings.local_repair = is_on;
    }

    /// Returns the master route to `destination`, followed by the slave route if there is one. Each
    /// comes with its airtime in microseconds, which is zero under plain AODV.
    pub fn paths(&mut self, destination: Ipv4Addr) -> Vec<(Route, u32)> {
        let entry = self.state.table.valid(self.state.now, self.state.main_address(destination));
        entry.iter().flat_map(|entry| &entry.paths).map(|path| (path.route(), path.cost)).collect()
    }

    /// When the next hello is due. A node sends hellos only while it is on an active route (6.9).
    fn next_hello(&self) -> Instant {
        let State { settings, now, active_until, last_broadcast, .. } = &self.state;
        let last = if P::HELLOS_CARRY_ROUTES { self.last_hello } else { *last_broadcast };
        let due = last
            .map_or(*now, |last| last + (settings.hello_interval - self.hello_jitter))
            .max(self.state.restart_wait_until);
        if settings.hellos && due.max(*now) < *active_until { due } else { Instant::NEVER }
    }

    /// Finishes the repairs and discoveries that have a route, and works out the next timeout.
    /// Every method that takes an input calls this last.
    fn after_input(&mut self) {
        self.state.finish_repairs();
        let State { discoveries, table, now, .. } = &mut self.state;
        discoveries.finish_successful(*now, |destination| table.valid(*now, destination).is_some());
        let State { discoveries, repairs, neighbors, outbox, .. } = &self.state;
        let timeouts = [
            discoveries.poll_timeout(),
            repairs.poll_timeout(),
            neighbors.poll_timeout(),
            outbox.poll_timeout(),
            self.policy.poll_timeout(),
        ];
        self.next_timeout = timeouts.into_iter().fold(self.next_hello(), Instant::min);
    }

    fn send_hello(&mut self) {
        let state = &mut self.state;
        let mut hello = Packet::from(Message::Reply(
            state.own_reply(state.context.main(), state.settings.hello_timeout()),
        ));
        if state.settings.hello_interval != AodvSettings::default().hello_interval {
            hello.extensions.push((
                HELLO_INTERVAL_EXTENSION,
                milliseconds(state.settings.hello_interval).to_be_bytes().into(),
            ));
        }
        self.policy.extend_hello(state, &mut hello);
        let due = state.now_with_jitter();
        state.broadcast(due, 1, &hello);
        self.last_hello = Some(state.now);
        // Send each hello at least `max_jitter` early. If one is lost, the next then still arrives
        // before the neighbour's timeout, however much each broadcast is delayed.
        self.hello_jitter =
            state.settings.max_jitter + state.rng.within(state.settings.hello_interval / 10);
    }

    fn send_request(&mut self, destination: Ipv4Addr, ttl: u8) {
        let packet = self.policy.originate(self.state.new_request(destination));
        let due = self.state.now_with_jitter();
        self.state.broadcast(due, ttl, &packet);
    }

    /// Creates or refreshes the one-hop route to a neighbour whose message has just arrived (6.5,
    /// 6.7, 6.9). A one-hop route cannot be part of a loop, so it needs no sequence number.
    ///
    /// The link joins a valid route only if it is known to work in the other direction too. If that
    /// is unknown and the route is in use, a link check finds out.
    fn update_neighbor_route(state: &mut State, link: Link, until: Instant, reason: Reason) {
        let direct = Path { cost: P::link_cost(state, link), ..Path::new(link, 1) };
        let now = state.now;
        let timeout = state.settings.active_route_timeout;
        let entry = state.table.entry(now, state.main_address(link.neighbor));
        let mut should_check = false;
        if !entry.is_valid() {
            entry.expires_at = until;
            entry.modify(now, reason, |entry| entry.paths = vec![direct]);
        } else if let Some(paths) = P::with_direct_path(&entry.paths, direct) {
            let neighbor = state.neighbors.get(link);
            if neighbor.is_reliable(now) {
                entry.modify(now, reason, |entry| entry.paths = paths);
            }
            should_check =
                neighbor.is_unchecked(now) && entry.used_at.is_some_and(|at| now < at + timeout);
        }
        entry.extend_lifetime_over(link, until);
        if should_check {
            state.start_link_check(link);
        }
    }

    /// Returns whether `link`, over which a message has just arrived, is blacklisted. If it is,
    /// checks from time to time whether the link has recovered.
    fn is_still_blacklisted(state: &mut State, link: Link) -> bool {
        if state.neighbors.get(link).take_due_recheck(state.now, &state.settings) {
            state.request_ack(link);
        }
        state.neighbors.get(link).is_blacklisted()
    }

    /// Refreshes the route to a hello's sender, and starts to monitor the link (6.9).
    fn handle_hello(&mut self, from: Link, hello: Reply, packet: &Packet) {
        let state = &mut self.state;
        let lifetime = Duration::from_millis(hello.lifetime_ms.into());
        let now = state.now;
        let sequence = hello.destination_sequence;
        if Self::is_still_blacklisted(state, from) {
            return log::packet_discarded(now, from, Some("hello"), BLACKLISTED);
        }
        state.neighbors.get(from).hello_timeout = Some(lifetime);
        if state.settings.hellos {
            state.neighbors.monitor(now, from, now + lifetime);
        }
        Self::update_neighbor_route(state, from, now + lifetime, Reason::Hello);
        // A longer path keeps the sequence number under which it was learnt, because it could form
        // a loop under a newer one.
        let entry = state.table.entry(now, state.main_address(from.neighbor));
        if !entry.is_newer_than(sequence) && entry.paths.iter().all(|path| path.hops == 1) {
            if entry.sequence != Some(sequence) {
                entry.suspended = None;
            }
            entry.sequence = Some(sequence);
            entry.is_confirmed = true;
        }
        self.policy.handle_hello(state, from, packet);
    }

    /// Refreshes the route to the neighbour that sent a RREQ, and passes the RREQ to the policy.
    fn handle_request(&mut self, from: Link, ttl: u8, request: Request, packet: &Packet) {
        let state = &mut self.state;
        if Self::is_still_blacklisted(state, from) {
            return log::request_discarded(state.now, from, &request, BLACKLISTED);
        }
        Self::update_neighbor_route(state, from, state.active_route_expiry(), Reason::Request);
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
        let originator = state.main_address(reply.originator);
        let destination = state.main_address(reply.destination);
        // A RREP shows that its sender has heard this node, unless it is the sender's link check.
        let is_link_check = reply.hop_count == 0
            && originator == state.context.main()
            && !state.discoveries.contains(destination)
            && !state.repairs.contains(destination);
        if !is_link_check {
            state.verify_link(from);
        } else if Self::is_still_blacklisted(state, from) {
            return log::reply_discarded(state.now, from, &reply, BLACKLISTED);
        }
        Self::update_neighbor_route(state, from, state.active_route_expiry(), Reason::Reply);
        if destination == state.context.main() {
            return log::reply_discarded(state.now, from, &reply, "route to this node");
        }
        // `update_neighbor_route` has decided whether the direct link may replace a longer route.
        let master = state.table.valid(state.now, destination).and_then(|entry| entry.master());
        if is_link_check && packet.extensions.is_empty() && master.is_some_and(|it| it.hops > 1) {
            return;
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
            Message::Error { no_delete: true, ref unreachable } => {
                self.state.handle_no_delete_error(from, unreachable)
            }
            Message::ReplyAck => self.state.verify_link(from),
        }
    }

    /// Removes every path whose first link is `link`. For each destination that becomes
    /// unreachable, sends a RERR (6.11, case i) or leaves the route to local repair (6.12).
    fn handle_link_break(&mut self, link: Link, reason: Reason) {
        let mut lost = self.state.remove_link(link, reason);
        if self.state.settings.local_repair
            && let Some((destination, source)) = self.state.flag_repairable(&mut lost)
            && !self.repair(destination, source)
        {
            lost.push(destination);
        }
        self.state.send_error(&lost, None);
    }

    /// Starts the local repair of the route to `destination` for a packet from `source`, if the
    /// route is flagged as repairable. Returns whether a repair is in progress.
    fn repair(&mut self, destination: Ipv4Addr, source: Ipv4Addr) -> bool {
        if !self.state.repairs.contains(destination)
            && self.state.is_repairable(destination)
            && let Some(ttl) = self.state.start_repair(destination, source)
        {
            self.send_request(destination, ttl);
        }
        self.state.repairs.contains(destination)
    }

    /// Marks the node as active, and extends the lifetimes of the routes to a data packet's source
    /// and previous hop (6.2).
    fn refresh_reverse_routes(&mut self, traffic: &Traffic) {
        let state = &mut self.state;
        let now = state.now;
        let until = state.active_route_expiry();
        state.active_until = until;
        let Some(previous) = incoming_link(traffic) else { return };
        state.neighbors.record_reception(now, previous);
        // With hellos, a neighbour stops sending data when it stops hearing this node.
        if state.settings.hellos && !state.neighbors.get(previous).is_blacklisted() {
            state.verify_link(previous);
        }
        for node in [traffic.source, previous.neighbor].map(|address| state.main_address(address)) {
            if let Some(entry) = state.table.valid(now, node) {
                entry.extend_lifetime_over(previous, until);
            }
        }
    }

    /// Looks up the route for a data packet. Without a route, the packet's source starts a
    /// discovery, and any other node repairs the route or sends a RERR.
    fn route_data(&mut self, traffic: &Traffic) -> Verdict {
        let state = &mut self.state;
        let now = state.now;
        let until = state.active_route_expiry();
        let destination = state.main_address(traffic.destination);
        let previous = incoming_link(traffic);
        let source = state.main_address(traffic.source);
        let must_not_relay = state.is_in_restart_wait() && previous.is_some();
        let entry = state.table.entry(now, destination);
        match (entry.master(), previous) {
            (Some(path), _) if !must_not_relay => {
                entry.extend_lifetime(until);
                entry.used_at = Some(now);
                if let Some(link) = previous {
                    entry.add_precursor(link);
                    entry.last_relayed = Some((now, source));
                }
                let next_hop = state.main_address(path.link.neighbor);
                if let Some(entry) = state.table.valid(now, next_hop) {
                    entry.extend_lifetime_over(path.link, until);
                }
                if state.settings.hellos {
                    state.neighbors.monitor(now, path.link, until);
                }
                if state.neighbors.needs_check(now, path.link) {
                    state.start_link_check(path.link);
                }
                if previous.is_none()
                    && !state.is_in_restart_wait()
                    && let Some(ttl) = P::search_for_better_route(state, destination)
                {
                    self.send_request(destination, ttl);
                }
                self.refresh_reverse_routes(traffic);
                Verdict::Send(path.route())
            }
            (_, Some(previous)) => {
                if self.repair(destination, source) {
                    self.state.table.entry(now, destination).add_precursor(previous);
                    self.refresh_reverse_routes(traffic);
                    return Verdict::Wait(destination);
                }
                let state = &mut self.state;
                // The neighbour still has a route from before this node restarted, so the wait
                // starts again (6.13).
                if must_not_relay {
                    state.restart_wait_until = now + state.settings.delete_period();
                }
                // Section 6.11, case ii.
                state.send_error(&[destination], Some(previous));
                Verdict::NoRoute
            }
            (_, None) => {
                let last_hops = entry.last_hops;
                if state.is_in_restart_wait() {
                    let reason = RESTART_WAIT;
                    debug!(time = %now, %destination, reason, "route discovery not started");
                    Verdict::NoRoute
                } else if state.discoveries.start(now, destination, last_hops, &state.settings) {
                    Verdict::Wait(destination)
                } else {
                    Verdict::NoRoute
                }
            }
        }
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

    fn set_mtu(&mut self, bytes: usize) {
        self.state.set_mtu(bytes);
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
        if !self.state.settings.link_feedback {
            return;
        }
        self.state.set_time(now);
        let link = Link { interface: report.interface, neighbor: report.neighbor };
        self.state.neighbors.record_feedback(link, report.error_rate);
        if report.is_broken {
            // Broadcasts may still arrive over the link, because they often use a more robust rate.
            self.state.blacklist(link, Reason::LinkFeedback);
            self.handle_link_break(link, Reason::LinkFeedback);
        }
        self.after_input();
    }

    fn handle_timeout(&mut self, now: Instant) {
        self.state.set_time(now);
        for (link, timeout) in self.state.neighbors.handle_timeout(now) {
            match timeout {
                Timeout::Hello => self.handle_link_break(link, Reason::HelloLoss),
                Timeout::ReplyAck => {
                    self.state.blacklist(link, Reason::NoReplyAck);
                    self.state.request_ack(link);
                }
                Timeout::LinkCheck => self.handle_link_break(link, Reason::NoReplyAck),
            }
        }
        self.policy.handle_timeout(&mut self.state);
        while let Some((destination, ttl)) =
            self.state.discoveries.next_request(now, &self.state.settings)
        {
            self.send_request(destination, ttl);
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
