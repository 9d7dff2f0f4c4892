//! One running on-demand router: data, hellos, errors and timers. Its policy does the rest.

use std::net::Ipv4Addr;

use hoplab_proto::{Duration, Instant};
use ipnet::Ipv4Net;

use super::config::AodvConfig;
use super::dual_path::TwoPaths;
use super::neighbors::Lapse;
use super::policy::Policy;
use super::standard::Standard;
use super::state::{State, milliseconds};
use super::table::Link;
use super::wire::{HELLO_INTERVAL_EXTENSION, Message, PORT, Packet, Reply, Request};
use crate::router::{
    LinkReport, Malformed, Origin, Route, Router, RouterContext, Traffic, Transmit, Verdict,
};

/// A router that speaks RFC 3561.
pub type Aodv = OnDemand<Standard>;
/// A router that keeps a master and a slave route, chosen by airtime.
pub type DualPath = OnDemand<TwoPaths>;

/// What the two have in common.
#[derive(Debug)]
pub struct OnDemand<P> {
    state: State,
    policy: P,
    last_hello: Option<Instant>,
    /// How much early the next hello goes.
    hello_jitter: Duration,
    due: Instant,
}

impl<P: Policy> OnDemand<P> {
    /// Starts a router at `now`, with settings that have passed [`AodvConfig::validate`].
    pub fn new(now: Instant, config: AodvConfig, context: RouterContext) -> Self {
        let (policy, state) = (P::new(&config), State::new(now, config, context));
        Self { state, policy, last_hello: None, hello_jitter: Duration::ZERO, due: Instant::NEVER }
    }

    /// The master route to a destination and then any slave, each with its airtime in microseconds.
    pub fn paths(&mut self, destination: Ipv4Addr) -> Vec<(Route, u32)> {
        let entry = self.state.table.valid(self.state.now, self.state.main(destination));
        entry.iter().flat_map(|entry| &entry.paths).map(|path| (path.route(), path.cost)).collect()
    }

    fn next_hello(&self) -> Instant {
        let State { config, now, active_until, last_broadcast, quiet_until, .. } = &self.state;
        let last = if P::HELLOS_HAVE_CONTENT { self.last_hello } else { *last_broadcast };
        let due = last
            .map_or(*now, |last| last + (config.hello_interval - self.hello_jitter))
            .max(*quiet_until);
        if config.hellos && due.max(*now) < *active_until { due } else { Instant::NEVER }
    }

    /// Follows up on any input.
    fn settle(&mut self) {
        let State { searches, table, now, .. } = &mut self.state;
        searches.settle(|destination| table.valid(*now, destination).is_some());
        let State { searches, neighbors, outbox, .. } = &self.state;
        let times = [
            searches.poll_timeout(),
            neighbors.poll_timeout(),
            outbox.poll_timeout(),
            self.policy.poll_timeout(),
        ];
        self.due = times.into_iter().fold(self.next_hello(), Instant::min);
    }

    fn send_hello(&mut self) {
        let state = &mut self.state;
        let mut hello = Packet::from(Message::Reply(
            state.own_reply(state.context.main(), state.config.hello_hold()),
        ));
        if state.config.hello_interval != AodvConfig::default().hello_interval {
            hello.extensions.push((
                HELLO_INTERVAL_EXTENSION,
                milliseconds(state.config.hello_interval).to_be_bytes().into(),
            ));
        }
        self.policy.extend_hello(state, &mut hello);
        let due = state.jittered();
        state.broadcast(due, 1, &hello);
        self.last_hello = Some(state.now);
        // Early enough that the one after a lost hello is in time, whatever the jitter of each.
        self.hello_jitter =
            state.config.max_jitter + state.rng.within(state.config.hello_interval / 10);
    }

    /// Section 6.9.
    fn handle_hello(&mut self, from: Link, hello: Reply, packet: &Packet) {
        let (state, hold) = (&mut self.state, Duration::from_millis(hello.lifetime_ms.into()));
        let (now, cost) = (state.now, P::link_cost(state, from));
        state.neighbors.get(from).hold = Some(hold);
        if state.config.hellos {
            state.neighbors.watch(now, from, now + hold);
        }
        state.touch_neighbor(from, now + hold, cost);
        let entry = state.table.entry(now, state.main(from.1));
        if !entry.outdates(hello.destination_sequence) {
            // Only a path that goes straight to the neighbour is safe under its latest number.
            if entry.sequence != Some(hello.destination_sequence) {
                entry.paths.retain(|path| path.hops == 1);
                entry.suspended = None;
            }
            (entry.sequence, entry.is_confirmed) = (Some(hello.destination_sequence), true);
        }
        self.policy.handle_hello(state, from, packet);
    }

    fn handle_message(&mut self, origin: Origin, packet: &Packet) {
        let (state, from) = (&mut self.state, (origin.interface, origin.source));
        let (now, own) = (state.now, state.context.main());
        match packet.message {
            Message::Reply(hello) if origin.is_broadcast => self.handle_hello(from, hello, packet),
            Message::Request(_) if state.neighbors.get(from).blacklisted_until > now => {}
            Message::Request(request) => {
                let (originator, destination) =
                    (state.main(request.originator), state.main(request.destination));
                let cost = P::link_cost(state, from);
                state.touch_neighbor(from, state.active_route_end(), cost);
                if let Some(hop_count) =
                    request.hop_count.checked_add(1).filter(|_| originator != own)
                {
                    let request = Request { originator, destination, hop_count, ..request };
                    self.policy.handle_request(state, from, origin.ttl, request, packet);
                }
            }
            Message::Reply(reply) => {
                if reply.flags & Reply::ACKNOWLEDGE != 0 {
                    state.outbox.unicast(from, &Message::ReplyAck.into());
                }
                let (originator, destination) =
                    (state.main(reply.originator), state.main(reply.destination));
                let cost = P::link_cost(state, from);
                state.touch_neighbor(from, state.active_route_end(), cost);
                if let Some(hop_count) =
                    reply.hop_count.checked_add(1).filter(|_| destination != own)
                {
                    self.policy.handle_reply(
                        state,
                        from,
                        Reply { originator, destination, hop_count, ..reply },
                        packet,
                    );
                }
            }
            Message::Error { no_delete: false, ref unreachable } => {
                state.handle_error(from, unreachable)
            }
            Message::Error { .. } => {}
            Message::ReplyAck => state.neighbors.get(from).ack_due = None,
        }
    }

    /// Keeps the routes alive that a data packet shows to be in use (6.2).
    fn note_traffic(&mut self, traffic: &Traffic) {
        let state = &mut self.state;
        let (now, until) = (state.now, state.active_route_end());
        state.active_until = until;
        let Some(previous) = traffic.previous_hop else { return };
        state.neighbors.heard(now, previous);
        for node in [traffic.source, previous.1].map(|address| state.main(address)) {
            // The way back is in use only if it is the way that the packet came.
            if let Some(entry) =
                state.table.valid(now, node).filter(|entry| entry.paths[0].link == previous)
            {
                entry.extend(until);
            }
        }
    }

    fn decide(&mut self, traffic: &Traffic) -> Verdict {
        let state = &mut self.state;
        let (now, until, destination) =
            (state.now, state.active_route_end(), state.main(traffic.destination));
        let is_barred = state.is_quiet() && traffic.previous_hop.is_some();
        let entry = state.table.entry(now, destination);
        match (entry.master(), traffic.previous_hop) {
            (Some(path), previous) if !is_barred => {
                entry.extend(until);
                entry.used_at = Some(now);
                previous.into_iter().for_each(|link| entry.add_precursor(link));
                state
                    .table
                    .valid(now, state.main(path.link.1))
                    .into_iter()
                    .for_each(|next| next.extend(until));
                if state.config.hellos {
                    state.neighbors.watch(now, path.link, until);
                }
                self.note_traffic(traffic);
                Verdict::Send(path.route())
            }
            (_, Some(previous)) => {
                // 6.11 (ii), and 6.13: a neighbour still routes through us as we were before a restart.
                if is_barred {
                    state.quiet_until = now + state.config.delete_period();
                }
                state.report(&[destination], Some(previous));
                Verdict::NoRoute
            }
            (_, None) => {
                let last_hops = entry.last_hops;
                let is_searching = !state.is_quiet()
                    && state.searches.begin(now, destination, last_hops, &state.config);
                if is_searching { Verdict::Wait(destination) } else { Verdict::NoRoute }
            }
        }
    }

    fn blacklist(&mut self, link: Link) {
        self.state.neighbors.get(link).blacklisted_until =
            self.state.now + self.state.config.blacklist_timeout();
    }
}

impl<P: Policy> Router for OnDemand<P> {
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
        self.state.now = now;
        if !self.state.context.owns(origin.source) {
            self.state.neighbors.heard(now, (origin.interface, origin.source));
            self.handle_message(origin, &packet);
        }
        self.settle();
        Ok(())
    }

    fn handle_link_report(&mut self, now: Instant, report: LinkReport) {
        if !self.state.config.link_feedback {
            return;
        }
        self.state.now = now;
        let (link, recently) =
            ((report.interface, report.neighbor), self.state.config.node_traversal_time * 2);
        let neighbor = self.state.neighbors.get(link);
        neighbor.error_rate = report.error_rate;
        if report.is_broken {
            if neighbor.replied_at.is_some_and(|at| now <= at + recently) {
                self.blacklist(link);
            }
            self.state.break_link(link);
        }
        self.settle();
    }

    fn handle_timeout(&mut self, now: Instant) {
        self.state.now = now;
        for (link, lapse) in self.state.neighbors.handle_timeout(now) {
            match lapse {
                Lapse::Silence => self.state.break_link(link),
                Lapse::Acknowledgement => self.blacklist(link),
            }
        }
        self.policy.handle_timeout(&mut self.state);
        while let Some((destination, ttl)) =
            self.state.searches.next_request(now, &self.state.config)
        {
            let (packet, due) =
                (self.policy.originate(self.state.new_request(destination)), self.state.jittered());
            self.state.broadcast(due, ttl, &packet);
        }
        if self.next_hello() <= now {
            self.send_hello();
        }
        self.state.outbox.handle_timeout(now);
        self.settle();
    }

    fn poll_timeout(&self) -> Instant {
        self.due
    }

    fn poll_transmit(&mut self) -> Option<Transmit> {
        self.state.outbox.poll_transmit()
    }

    fn forward(&mut self, now: Instant, traffic: &Traffic) -> Verdict {
        self.state.now = now;
        let verdict = self.decide(traffic);
        self.settle();
        verdict
    }

    fn handle_delivery(&mut self, now: Instant, traffic: &Traffic) {
        self.state.now = now;
        self.note_traffic(traffic);
        self.settle();
    }

    fn poll_search(&mut self) -> Option<(Ipv4Addr, bool)> {
        self.state.searches.ended.pop_front()
    }

    fn route(&mut self, destination: Ipv4Addr) -> Option<Route> {
        Some(
            self.state.table.valid(self.state.now, self.state.main(destination))?.master()?.route(),
        )
    }

    fn routes(&mut self, now: Instant) -> Vec<(Ipv4Net, Route)> {
        self.state
            .table
            .all_valid(now)
            .map(|(destination, entry)| (destination.into(), entry.paths[0].route()))
            .collect()
    }

    /// It chooses no relays, so every node passes a multicast on.
    fn relays(&self, _from: usize, _neighbor: Ipv4Addr, _onto: usize) -> bool {
        true
    }
}
