//! The state that AODV and dual-path both keep, and the operations on it that both use: sequence
//! numbers, link checks, and sending RREPs and RERRs.

use std::collections::BTreeSet;
use std::net::Ipv4Addr;

use hoplab_proto::{Duration, Instant, Rng};
use rustc_hash::FxHashMap;
use tracing::debug;

use super::discovery::Discoveries;
use super::log::{self, Reason};
use super::neighbors::Neighbors;
use super::outbox::{Outbox, RateLimit};
use super::path::Link;
use super::repair_table::Repairs;
use super::settings::AodvSettings;
use super::table::Table;
use super::wire::{Message, Packet, Reply, Request, is_newer};
use crate::router::RouterContext;

/// A node's first sequence number and RREQ ID are the number of these ticks since time zero. A node
/// that restarts is therefore ahead of any number that other nodes remember, and they do not take
/// its RREQs for stale.
const SEQUENCE_TICK: Duration = Duration::from_millis(10);
/// The size of the IPv4 and UDP headers.
const HEADER_BYTES: usize = 28;
/// The range of MTUs that [`Router::set_mtu`](crate::Router::set_mtu) may give.
const MIN_MTU: usize = 576;
const MAX_MTU: usize = 1500;
/// The size of a RERR's header, and of each destination that it lists (5.3).
const ERROR_HEADER_BYTES: usize = 4;
const UNREACHABLE_BYTES: usize = 8;

#[derive(Debug)]
pub struct State {
    pub settings: AodvSettings,
    /// The size in bytes of the largest UDP payload that fits the MTU.
    pub max_payload: usize,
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
    pub repairs: Repairs,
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
    pub fn new(now: Instant, settings: AodvSettings, mut context: RouterContext) -> Self {
        let ticks = (now.as_nanos() / SEQUENCE_TICK.as_nanos()) as u32;
        let is_restart = now > Instant::ZERO;
        Self {
            main_addresses: std::mem::take(&mut context.aliases).into_iter().collect(),
            now,
            sequence: ticks,
            request_id: ticks,
            table: Table::default(),
            neighbors: Neighbors::new(&settings),
            repairs: Repairs::default(),
            max_payload: MAX_MTU - HEADER_BYTES,
            discoveries: Discoveries::default(),
            outbox: Outbox::default(),
            error_rate_limit: RateLimit::default(),
            rng: context.seed.rng(),
            active_until: Instant::ZERO,
            last_broadcast: None,
            restart_wait_until: if is_restart { now + settings.delete_period() } else { now },
            settings,
            context,
        }
    }

    pub fn set_mtu(&mut self, bytes: usize) {
        self.max_payload = bytes.clamp(MIN_MTU, MAX_MTU) - HEADER_BYTES;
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
        self.now + self.settings.active_route_timeout
    }

    /// A random time between now and `max_jitter` later, at which to send a broadcast.
    pub fn now_with_jitter(&mut self) -> Instant {
        self.now + self.rng.within(self.settings.max_jitter)
    }

    /// Queues `packet` for broadcast on every interface (6.14) at the time `due`.
    pub fn broadcast(&mut self, due: Instant, ttl: u8, packet: &Packet) {
        self.last_broadcast = Some(self.now);
        self.outbox.broadcast(self.now, due, 0..self.context.interfaces.len(), ttl, packet);
    }

    /// When the reverse route expires that a RREQ sets up to an originator `hops` away. Section 6.5
    /// calls this time MinimalLifetime. The route must not outlast the wait of a next hop that
    /// restarts, or that neighbour could be offered a route through itself.
    pub fn reverse_route_expiry(&self, hops: u8) -> Instant {
        let lifetime = self.settings.path_discovery_time()
            - self.settings.node_traversal_time * 2 * hops.into();
        self.now + lifetime.min(self.settings.delete_period())
    }

    /// Starts a check that the neighbour at the far end of `link` hears this node.
    pub fn start_link_check(&mut self, link: Link) {
        self.neighbors.await_ack(link, self.now + self.settings.link_check_timeout());
        self.request_ack(link);
    }

    /// Sends a neighbour a RREP whose only purpose is to be acknowledged.
    pub fn request_ack(&mut self, link: Link) {
        let reply = self.own_reply(self.main_address(link.neighbor), self.settings.hello_timeout());
        let reply = Reply { flags: Reply::ACKNOWLEDGE, ..reply };
        self.outbox.unicast(link, &Message::Reply(reply).into());
    }

    /// Records that the neighbour at the far end of `link` hears this node.
    pub fn verify_link(&mut self, link: Link) {
        let neighbor = self.neighbors.get(link);
        if neighbor.is_blacklisted() {
            debug!(time = %self.now, neighbor = %link.neighbor, "neighbor removed from the blacklist");
        }
        neighbor.verify(self.now + self.settings.delete_period());
    }

    /// Ignores the RREQs and hellos that arrive over `link` until the link passes a check, because
    /// it seems to work only towards this node (6.8).
    pub fn blacklist(&mut self, link: Link, reason: Reason) {
        if self.neighbors.get(link).blacklist(self.now) {
            let reason = reason.as_str();
            debug!(time = %self.now, neighbor = %link.neighbor, reason, "neighbor blacklisted");
        }
    }

    /// Builds a RREQ for `destination`, with this node's next sequence number and RREQ ID (6.3).
    pub fn new_request(&mut self, destination: Ipv4Addr) -> Request {
        self.sequence = self.sequence.wrapping_add(1);
        self.request_id = self.request_id.wrapping_add(1);
        let flag = |is_set: bool, flag: u8| if is_set { flag } else { 0 };
        let mut request = Request {
            flags: Request::UNKNOWN_SEQUENCE
                | flag(self.settings.gratuitous_rrep, Request::GRATUITOUS)
                | flag(self.settings.destination_only, Request::DESTINATION_ONLY),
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
        let now = self.now;
        let active_until = self.active_route_expiry();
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
            if let Some(path) = forward {
                reverse.add_precursor(path.link);
            }
        }
        let ack_timeout = if self.settings.rrep_ack {
            Some(self.settings.reply_ack_timeout())
        } else {
            self.neighbors.needs_check(now, link).then(|| self.settings.link_check_timeout())
        };
        reply.flags = if ack_timeout.is_some() { Reply::ACKNOWLEDGE } else { 0 };
        if let Some(timeout) = ack_timeout {
            self.neighbors.await_ack(link, now + timeout);
        }
        self.active_until = active_until;
        self.outbox.unicast(link, &Packet { message: Message::Reply(reply), extensions });
    }

    /// Removes every path whose first link is `link`, and returns the destinations that become
    /// unreachable.
    pub fn remove_link(&mut self, link: Link, reason: Reason) -> Vec<Ipv4Addr> {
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
        lost
    }

    /// Handles a RERR with the N flag, which says that a route has been repaired and is longer. The
    /// routes stay, and the RERR is passed on for those whose next hop sent it (6.12).
    pub fn handle_no_delete_error(&mut self, from: Link, repaired: &[(Ipv4Addr, u32)]) {
        let now = self.now;
        let sender = self.main_address(from.neighbor);
        let mut affected = Vec::from_iter(repaired.iter().map(|&(destination, _)| destination));
        affected.retain(|&destination| {
            let master = self.table.valid(now, destination).and_then(|entry| entry.master());
            master.is_some_and(|path| self.main_address(path.link.neighbor) == sender)
        });
        if affected.is_empty() {
            log::packet_discarded(now, from, Some("RERR"), "no route through its sender");
        }
        self.send_no_delete_error(&affected);
    }

    /// Handles a RERR: removes the paths to its destinations that lead through its sender, and
    /// sends a RERR in turn for the destinations that become unreachable (6.11, case iii).
    pub fn handle_error(&mut self, from: Link, unreachable: &[(Ipv4Addr, u32)]) {
        let now = self.now;
        let sender = self.main_address(from.neighbor);
        let is_to_sender = |link: Link| {
            *self.main_addresses.get(&link.neighbor).unwrap_or(&link.neighbor) == sender
        };
        let mut lost = Vec::new();
        let mut is_relevant = false;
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
    /// is given.
    pub fn send_error(&mut self, destinations: &[Ipv4Addr], upstream: Option<Link>) {
        let mut recipients = BTreeSet::from_iter(upstream);
        let mut unreachable = Vec::new();
        for &destination in destinations {
            let entry = self.table.entry(self.now, destination);
            if upstream.is_some() || !entry.precursors.is_empty() {
                recipients.extend(entry.precursors.drain(..));
                unreachable.push((destination, entry.sequence.unwrap_or(0)));
            }
        }
        self.transmit_error(false, &unreachable, &recipients);
    }

    /// Sends a RERR with the N flag for `destinations` to their precursors, which stay precursors.
    pub fn send_no_delete_error(&mut self, destinations: &[Ipv4Addr]) {
        let mut recipients = BTreeSet::new();
        let mut repaired = Vec::new();
        for &destination in destinations {
            let entry = self.table.entry(self.now, destination);
            if !entry.precursors.is_empty() {
                recipients.extend(&entry.precursors);
                repaired.push((destination, entry.sequence.unwrap_or(0)));
            }
        }
        self.transmit_error(true, &repaired, &recipients);
    }

    /// Sends `unreachable` in as many RERRs as the MTU requires. They are unicast if they have one
    /// recipient, and broadcast otherwise (6.11).
    fn transmit_error(
        &mut self,
        no_delete: bool,
        unreachable: &[(Ipv4Addr, u32)],
        recipients: &BTreeSet<Link>,
    ) {
        for chunk in unreachable.chunks((self.max_payload - ERROR_HEADER_BYTES) / UNREACHABLE_BYTES)
        {
            if self.error_rate_limit.try_acquire(self.now, self.settings.rerr_ratelimit).is_err() {
                debug!(time = %self.now, reason = "RERR rate limit", "control packet not sent");
                break;
            }
            let packet = Message::Error { no_delete, unreachable: chunk.into() }.into();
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
