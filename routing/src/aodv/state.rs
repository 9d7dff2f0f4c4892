//! The state that AODV and dual-path both keep, and the operations on it that both use: sequence
//! numbers, routes to neighbours, and sending RREPs and RERRs.

use std::collections::BTreeSet;
use std::net::Ipv4Addr;

use hoplab_proto::{Duration, Instant, Rng};
use rustc_hash::FxHashMap;
use tracing::debug;

use super::config::AodvConfig;
use super::discovery::Discoveries;
use super::log::{self, Reason};
use super::neighbors::Neighbors;
use super::outbox::{Outbox, RateLimit};
use super::path::{Link, Path};
use super::table::Table;
use super::wire::{Message, Packet, Reply, Request, is_newer};
use crate::router::RouterContext;

/// A node's first sequence number and RREQ ID are the number of these ticks since time zero. A node
/// that restarts is therefore ahead of any number that other nodes remember, and they do not take
/// its RREQs for stale.
const SEQUENCE_TICK: Duration = Duration::from_millis(10);
/// The most unreachable destinations in one RERR. At 8 bytes each, they fit a 1500-byte IP packet.
const DESTINATIONS_PER_ERROR: usize = 180;

#[derive(Debug)]
pub struct State {
    pub config: AodvConfig,
    /// The node's interfaces and radios. Its `aliases` have been moved to `main_addresses`.
    pub context: RouterContext,
    /// Maps every node's secondary addresses to its main address.
    main_addresses: FxHashMap<Ipv4Addr, Ipv4Addr>,
    /// The model time of the input that is being handled, or of the last one.
    pub now: Instant,
    /// This node's own sequence number.
    pub sequence: u32,
    /// The RREQ ID of the last RREQ that this node originated.
    request_id: u32,
    pub table: Table,
    pub neighbors: Neighbors,
    pub discoveries: Discoveries,
    pub outbox: Outbox,
    /// Enforces RERR_RATELIMIT.
    error_rate_limit: RateLimit,
    pub rng: Rng,
    /// Until this time the node counts as part of an active route, and so sends hellos (6.9).
    pub active_until: Instant,
    /// When the node last queued a RREQ or hello for broadcast.
    pub last_broadcast: Option<Instant>,
    /// Until this time a node that has restarted takes no part in route discovery (6.13).
    pub restart_wait_until: Instant,
}

impl State {
    /// The state of a router that starts at `now`. A start after time zero counts as a restart.
    pub fn new(now: Instant, config: AodvConfig, mut context: RouterContext) -> Self {
        let ticks = (now.as_nanos() / SEQUENCE_TICK.as_nanos()) as u32;
        let is_restart = now > Instant::ZERO;
        Self {
            main_addresses: std::mem::take(&mut context.aliases).into_iter().collect(),
            now,
            sequence: ticks,
            request_id: ticks,
            table: Table::default(),
            neighbors: Neighbors::new(config.hello_timeout()),
            discoveries: Discoveries::default(),
            outbox: Outbox::default(),
            error_rate_limit: RateLimit::default(),
            rng: context.seed.rng(),
            active_until: Instant::ZERO,
            last_broadcast: None,
            restart_wait_until: if is_restart { now + config.delete_period() } else { now },
            config,
            context,
        }
    }

    /// Records the model time of the input that is about to be handled.
    pub fn set_time(&mut self, now: Instant) {
        self.now = now;
        self.table.log_expired(now);
    }

    /// The main address of the node that has `address`. The routing table has one entry for each
    /// node, under its main address.
    pub fn main_address(&self, address: Ipv4Addr) -> Ipv4Addr {
        self.main_addresses.get(&address).copied().unwrap_or(address)
    }

    /// Whether the node has restarted too recently to take part in route discovery (6.13).
    pub fn is_in_restart_wait(&self) -> bool {
        self.now < self.restart_wait_until
    }

    /// When a route that is used now expires, unless it is used again.
    pub fn active_route_expiry(&self) -> Instant {
        self.now + self.config.active_route_timeout
    }

    /// A random time between now and `max_jitter` later, at which to send a broadcast.
    pub fn now_with_jitter(&mut self) -> Instant {
        self.now + self.rng.within(self.config.max_jitter)
    }

    /// Queues `packet` for broadcast on every interface (6.14) at the time `due`.
    pub fn broadcast(&mut self, due: Instant, ttl: u8, packet: &Packet) {
        self.last_broadcast = Some(self.now);
        self.outbox.broadcast(self.now, due, 0..self.context.interfaces.len(), ttl, packet);
    }

    /// Creates or refreshes the one-hop route to a neighbour whose message has just arrived (6.5,
    /// 6.7, 6.9). A one-hop route cannot be part of a loop, so it needs no sequence number.
    pub fn update_neighbor_route(&mut self, link: Link, until: Instant, cost: u32, reason: Reason) {
        let entry = self.table.entry(self.now, self.main_address(link.neighbor));
        if !entry.is_valid() {
            entry.expires_at = until;
        }
        if !entry.paths.iter().any(|path| path.hops == 1) {
            let direct = Path { cost, ..Path::new(link, 1) };
            entry.modify(self.now, reason, |entry| entry.paths = vec![direct]);
        }
        entry.extend_lifetime(until);
    }

    /// When the reverse route expires that a RREQ sets up to an originator `hops` away. Section 6.5
    /// calls this time MinimalLifetime.
    pub fn reverse_route_expiry(&self, hops: u8) -> Instant {
        self.now
            + (self.config.path_discovery_time()
                - self.config.node_traversal_time * 2 * hops.into())
    }

    /// Builds a RREQ for `destination`, with this node's next sequence number and RREQ ID (6.3).
    pub fn new_request(&mut self, destination: Ipv4Addr) -> Request {
        self.sequence = self.sequence.wrapping_add(1);
        self.request_id = self.request_id.wrapping_add(1);
        let flag = |is_set: bool, flag: u8| if is_set { flag } else { 0 };
        let mut request = Request {
            flags: Request::UNKNOWN_SEQUENCE
                | flag(self.config.gratuitous_rrep, Request::GRATUITOUS)
                | flag(self.config.destination_only, Request::DESTINATION_ONLY),
            hop_count: 0,
            id: self.request_id,
            destination,
            destination_sequence: 0,
            originator: self.context.main(),
            originator_sequence: self.sequence,
        };
        self.raise_destination_sequence(&mut request);
        request
    }

    /// Sets a RREQ's destination sequence number to the number in the routing table, if the RREQ
    /// has an older number or none (6.5).
    pub fn raise_destination_sequence(&mut self, request: &mut Request) {
        if let Some(known) = self.table.entry(self.now, request.destination).sequence
            && request.wanted_sequence().is_none_or(|wanted| is_newer(known, wanted))
        {
            request.destination_sequence = known;
            request.flags &= !Request::UNKNOWN_SEQUENCE;
        }
    }

    /// Sets this node's sequence number to the number that a RREQ asks for, if that is newer (6.1).
    pub fn raise_own_sequence(&mut self, wanted: Option<u32>) {
        self.sequence =
            wanted.filter(|&wanted| is_newer(wanted, self.sequence)).unwrap_or(self.sequence);
    }

    /// Builds a RREP in which this node is the destination (6.6.1).
    pub fn own_reply(&self, originator: Ipv4Addr, lifetime: Duration) -> Reply {
        Reply {
            flags: 0,
            prefix_size: 0,
            hop_count: 0,
            destination: self.context.main(),
            destination_sequence: self.sequence,
            originator,
            lifetime_ms: milliseconds(lifetime),
        }
    }

    /// Sends a RREP over `link`, and updates the precursor lists of the forward route, of the route
    /// to its next hop and of the reverse route (6.7).
    pub fn send_reply(&mut self, link: Link, mut reply: Reply, extensions: Vec<(u8, Vec<u8>)>) {
        let (now, active_until) = (self.now, self.active_route_expiry());
        let forward = self.table.valid(now, reply.destination).and_then(|entry| {
            entry.add_precursor(link);
            entry.master()
        });
        if let Some(path) = forward
            && let Some(next_hop) = self.table.valid(now, self.main_address(path.link.neighbor))
        {
            next_hop.add_precursor(link);
        }
        if let Some(reverse) = self.table.valid(now, reply.originator) {
            reverse.extend_lifetime(active_until);
            forward.into_iter().for_each(|path| reverse.add_precursor(path.link));
        }
        reply.flags = if self.config.rrep_ack { Reply::ACKNOWLEDGE } else { 0 };
        if self.config.rrep_ack {
            let timeout = self.config.node_traversal_time * 2 + Duration::from_millis(10);
            self.neighbors.await_ack(link, now + timeout);
        }
        self.neighbors.get(link).reply_sent_at = Some(now);
        self.active_until = active_until;
        self.outbox.unicast(link, &Packet { message: Message::Reply(reply), extensions });
    }

    /// Removes every path whose first link is `link`, and sends a RERR for the destinations that
    /// become unreachable (6.11, case i).
    pub fn handle_link_break(&mut self, link: Link, reason: Reason) {
        let now = self.now;
        debug!(
            time = %now,
            neighbor = %link.neighbor,
            interface = link.interface,
            reason = reason.as_str(),
            "link lost"
        );
        let mut lost = Vec::new();
        for (destination, entry) in self.table.all_valid(now) {
            if entry.modify(now, reason, |entry| entry.remove_paths(|first| first == link)) {
                lost.push(destination);
            }
        }
        self.send_error(&lost, None);
    }

    /// Handles a RERR: removes the paths to its destinations that lead through its sender, and
    /// sends a RERR in turn for the destinations that become unreachable (6.11, case iii).
    pub fn handle_error(&mut self, from: Link, unreachable: &[(Ipv4Addr, u32)]) {
        let (now, sender) = (self.now, self.main_address(from.neighbor));
        let is_to_sender = |link: Link| {
            *self.main_addresses.get(&link.neighbor).unwrap_or(&link.neighbor) == sender
        };
        let (mut lost, mut is_relevant) = (Vec::new(), false);
        for &(destination, sequence) in unreachable {
            let Some(entry) = self.table.valid(now, destination) else { continue };
            entry.modify(now, Reason::Error, |entry| {
                let paths_before = entry.paths.len();
                if entry.remove_paths(is_to_sender) {
                    // The RFC always copies the RERR's sequence number. That could lower the
                    // entry's number, and so allow a loop.
                    if !entry.is_newer_than(sequence) {
                        entry.sequence = Some(sequence);
                    }
                    lost.push(destination);
                }
                is_relevant |= entry.paths.len() < paths_before;
            });
        }
        if !is_relevant {
            log::packet_discarded(now, from, Some("RERR"), "no route through its sender");
        }
        self.send_error(&lost, None);
    }

    /// Sends a RERR for `destinations` to their precursors, and to the neighbour `upstream` if one
    /// is given. The RERR is unicast if it has one recipient, and broadcast otherwise (6.11).
    pub fn send_error(&mut self, destinations: &[Ipv4Addr], upstream: Option<Link>) {
        let (mut recipients, mut unreachable) = (BTreeSet::from_iter(upstream), Vec::new());
        for &destination in destinations {
            let entry = self.table.entry(self.now, destination);
            if upstream.is_some() || !entry.precursors.is_empty() {
                recipients.extend(entry.precursors.drain(..));
                unreachable.push((destination, entry.sequence.unwrap_or(0)));
            }
        }
        for chunk in unreachable.chunks(DESTINATIONS_PER_ERROR) {
            if self.error_rate_limit.try_acquire(self.now, self.config.rerr_ratelimit).is_err() {
                debug!(time = %self.now, reason = "RERR rate limit", "control packet not sent");
                break;
            }
            let packet = Message::Error { no_delete: false, unreachable: chunk.into() }.into();
            match recipients.first() {
                Some(&only) if recipients.len() == 1 => self.outbox.unicast(only, &packet),
                _ => {
                    let due = self.now_with_jitter();
                    let interfaces =
                        BTreeSet::from_iter(recipients.iter().map(|link| link.interface));
                    self.outbox.broadcast(self.now, due, interfaces.into_iter(), 1, &packet);
                }
            }
        }
    }
}

/// Converts a duration to the whole milliseconds of a 32-bit field, saturating if it is too long.
pub fn milliseconds(time: Duration) -> u32 {
    (time.as_nanos() / 1_000_000).try_into().unwrap_or(u32::MAX)
}
