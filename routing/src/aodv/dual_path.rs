//! Dual-path routing, after Choi, Ko, Kim and Jin, "A Dual-path On-demand Routing Protocol for
//! Tactical Wireless Networks". The destination answers the two best copies of a RREQ. A node sends
//! data along the better route, the *master*, and keeps the other in reserve as the *slave*.
//!
//! A node can keep two paths without risking a loop for the following reason. Each node forwards a
//! RREQ only once, so the paths of its copies form a tree. The destination takes a new sequence
//! number for each RREQ, so all paths with the same sequence number lie in the same tree.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use hoplab_proto::{Duration, Instant};
use tracing::debug;

use super::extensions::{PathRecord, RouteUpdate};
use super::log::{self, RESTART_WAIT, Reason};
use super::path::{Link, Path};
use super::policy::Policy;
use super::settings::AodvSettings;
use super::state::State;
use super::table::Entry;
use super::wire::{Message, Packet, Reply, Request};
use crate::duplicates::DuplicateSet;
use crate::router::Radio;

/// The size of the frame whose airtime is a link's cost: B_t in the paper's equation 1.
const TEST_FRAME_BITS: f64 = 8192.0;
/// A cap on a link's error rate, which keeps the cost finite when every frame has failed.
const MAX_ERROR_RATE: f64 = 0.95;
/// The most RREQs whose copies a node collects at the same time.
const MAX_PENDING: usize = 1 << 10;
/// The most copies of one RREQ that a node collects.
const MAX_COPIES: usize = 64;

/// Identifies a RREQ by its originator and RREQ ID.
type RequestId = (Ipv4Addr, u32);

/// One copy of a RREQ, as it arrived over one link.
#[derive(Debug)]
struct RequestCopy {
    from: Link,
    /// The TTL of the copy's IP packet.
    ttl: u8,
    request: Request,
    /// The path that the copy has taken, including the link `from`.
    record: PathRecord,
}

/// The policy of dual-path: a node collects the copies of a RREQ for a short time, and then acts on
/// the best.
#[derive(Debug)]
pub struct DualPathPolicy {
    /// The RREQs that have been seen recently. The value is the link to this node's parent in the
    /// RREQ's tree, once the best copy has been chosen. RREPs return over that link.
    parents: DuplicateSet<RequestId, Option<Link>>,
    /// The RREQs whose copies are still being collected, each with the time at which that ends.
    pending: BTreeMap<RequestId, (Instant, Vec<RequestCopy>)>,
}

/// The sort key that puts the best path first: the least airtime, then the most channel changes.
fn rank(path: &Path) -> (u32, Reverse<u8>) {
    (path.cost, Reverse(path.channel_changes))
}

/// The airtime of a test frame on `radio` in microseconds, without retries.
fn airtime_us(radio: &Radio) -> f64 {
    (radio.access_overhead.as_secs_f64() + TEST_FRAME_BITS / radio.rate.0) * 1e6
}

impl RequestCopy {
    /// The path back to the originator that this copy offers.
    fn reverse_path(&self) -> Path {
        Path {
            link: self.from,
            hops: self.request.hop_count,
            cost: self.record.cost,
            channel_changes: self.record.channel_changes,
        }
    }

    /// Adds this copy's reverse path to the originator's entry, and returns the entry.
    fn add_reverse_path<'a>(&self, state: &'a mut State) -> &'a mut Entry {
        let expires_at = state.reverse_route_expiry(self.request.hop_count);
        let entry = state.table.entry(state.now, self.request.originator);
        entry.modify(state.now, Reason::Request, |entry| {
            add_path(entry, self.request.originator_sequence, self.reverse_path(), expires_at)
        });
        entry
    }
}

/// Adds a path that a RREQ or RREP has brought, unless its sequence number is stale. A path with a
/// newer number replaces the entry's paths. Of the paths that share a number, the best becomes the
/// master and the second best the slave.
fn add_path(entry: &mut Entry, sequence: u32, path: Path, expires_at: Instant) {
    if entry.is_newer_than(sequence) {
        return;
    }
    if entry.sequence != Some(sequence) || !entry.is_confirmed || !entry.is_valid() {
        entry.replace(sequence, path, expires_at);
    } else if entry.paths.iter().all(|own| own.link != path.link) {
        entry.paths.push(path);
        entry.paths.sort_by_key(rank);
        entry.paths.truncate(2);
        entry.extend_lifetime(expires_at);
    }
}

impl DualPathPolicy {
    /// Records the sender of the best copy as this node's parent, and rebroadcasts that copy.
    fn forward_request(&mut self, state: &mut State, id: RequestId, best: RequestCopy) {
        *self.parents.record(state.now, id).1 = Some(best.from);
        let mut request = best.request;
        if best.ttl <= 1 {
            return log::request_discarded(state.now, best.from, &request, "TTL exhausted");
        }
        state.raise_destination_sequence(&mut request);
        let extensions = vec![best.record.to_extension()];
        let packet = Packet { message: Message::Request(request), extensions };
        state.broadcast(state.now, best.ttl - 1, &packet);
    }

    /// Answers a RREQ for this node, whose `copies` are sorted best first. One RREP answers the
    /// best copy. A second answers the best copy from another neighbour or, if there is none, the
    /// same neighbour's next best copy, which came on another channel.
    fn send_replies(state: &mut State, copies: &[RequestCopy]) {
        let (best, rest) = copies.split_first().expect("a pending RREQ has at least one copy");
        let sender = |copy: &RequestCopy| state.main_address(copy.from.neighbor);
        let second = rest.iter().find(|copy| sender(copy) != sender(best)).or(rest.first());
        for copy in copies.iter() {
            state.raise_own_sequence(copy.request.wanted_sequence());
        }
        state.sequence = state.sequence.wrapping_add(1);
        for copy in std::iter::once(best).chain(second) {
            copy.add_reverse_path(state).is_ranked = true;
            let reply = state.own_reply(copy.request.originator, state.settings.my_route_timeout());
            let record = PathRecord { cost: 0, ..copy.record.clone() };
            state.send_reply(copy.from, reply, vec![record.to_extension()]);
        }
        for copy in rest.iter().filter(|&copy| second.is_none_or(|it| !std::ptr::eq(it, copy))) {
            log::request_discarded(state.now, copy.from, &copy.request, "better copy received");
        }
    }

    /// Applies what a neighbour's hello says about one of that neighbour's routes.
    fn handle_route_update(state: &mut State, from: Link, update: RouteUpdate) {
        let now = state.now;
        let until = state.active_route_expiry();
        let cost = Self::link_cost(state, from).saturating_add(update.cost);
        let is_keepalive = update.keepalive_for == state.context.main();
        if is_keepalive {
            state.active_until = until;
        }
        let Some(entry) = state.table.valid(now, update.destination) else {
            // The neighbour's slave route depends on a route that this node no longer has.
            if is_keepalive
                && update.destination != state.context.main()
                && !state.is_repairable(update.destination)
            {
                state.send_error(&[update.destination], Some(from));
            }
            return;
        };
        if is_keepalive {
            entry.extend_lifetime(until);
            entry.keepalive_at = Some(now);
            entry.add_precursor(from);
        }
        // The paper's rule 1: restore a suspended path when its link is heard again. An older
        // sequence number in the update means that the neighbour no longer has the rest of the
        // path.
        let can_restore =
            entry.is_confirmed && !entry.is_newer_than(update.sequence) && entry.paths.len() < 2;
        if let Some(path) = entry.suspended.take_if(|path| path.link == from && can_restore) {
            entry.modify(now, Reason::LinkRestored, |entry| entry.paths.push(path));
        }
        for path in entry.paths.iter_mut().filter(|path| path.link == from) {
            path.cost = cost;
        }
        // The paper's rule 2: master and slave swap roles when the slave has become cheaper.
        if let [master, slave] = entry.paths[..]
            && slave.cost < master.cost
        {
            entry.modify(now, Reason::LowerAirtime, |entry| entry.paths.swap(0, 1));
        }
    }
}

impl Policy for DualPathPolicy {
    const HELLOS_CARRY_ROUTES: bool = true;

    fn new(settings: &AodvSettings) -> Self {
        Self {
            parents: DuplicateSet::new(settings.path_discovery_time()),
            pending: BTreeMap::new(),
        }
    }

    /// The airtime of a test frame in microseconds, including retries (the paper's equation 1). If
    /// the radio is unknown, every link costs 1.
    fn link_cost(state: &mut State, link: Link) -> u32 {
        let Some(radio) = state.context.radios.get(link.interface) else { return 1 };
        let airtime_us = airtime_us(radio);
        let error_rate = state.neighbors.get(link).error_rate.min(MAX_ERROR_RATE);
        (airtime_us / (1.0 - error_rate)).round() as u32
    }

    fn with_direct_path(paths: &[Path], direct: Path) -> Option<Vec<Path>> {
        if paths.iter().any(|path| path.link == direct.link) {
            return None;
        }
        let position = paths.iter().take_while(|path| rank(path) <= rank(&direct)).count();
        (position < 2).then(|| {
            let mut paths = paths.to_vec();
            paths.insert(position, direct);
            paths.truncate(2);
            paths
        })
    }

    /// A direct route that was only overheard has never been compared with any other. If it uses a
    /// slower radio than the node's fastest, several hops may be cheaper.
    fn search_for_better_route(state: &mut State, destination: Ipv4Addr) -> Option<u8> {
        let now = state.now;
        let entry = state.table.valid(now, destination).filter(|entry| !entry.is_ranked)?;
        let direct = entry.master().filter(|path| path.hops == 1 && entry.next_search <= now)?;
        let radios = &state.context.radios;
        let fastest = radios.iter().map(airtime_us).fold(f64::INFINITY, f64::min);
        let slowness = airtime_us(radios.get(direct.link.interface)?) / fastest;
        if slowness <= 1.0 || !state.discoveries.try_extra_request(now, &state.settings) {
            return None;
        }
        entry.next_search = now + state.settings.delete_period();
        let ttl = (slowness.ceil() as u8).min(state.settings.net_diameter);
        debug!(time = %now, %destination, ttl, "searching for a cheaper route");
        Some(ttl)
    }

    fn originate(&mut self, mut request: Request) -> Packet {
        request.flags |= Request::DESTINATION_ONLY;
        let extensions = vec![PathRecord::empty(request.id).to_extension()];
        Packet { message: Message::Request(request), extensions }
    }

    fn handle_request(
        &mut self,
        state: &mut State,
        from: Link,
        ttl: u8,
        request: Request,
        packet: &Packet,
    ) {
        let now = state.now;
        let id = (request.originator, request.id);
        let discard = |reason| log::request_discarded(now, from, &request, reason);
        let (is_new, _) = self.parents.record(now, id);
        if is_new && self.pending.len() < MAX_PENDING && !state.is_in_restart_wait() {
            // A relay collects copies during the jitter that it has to wait anyway. The destination
            // waits for longer, to give a copy with one more hop the time to arrive.
            let due = if request.destination == state.context.main() {
                now + state.settings.node_traversal_time
            } else {
                state.now_with_jitter()
            };
            self.pending.insert(id, (due, Vec::new()));
        }
        match self.pending.get_mut(&id) {
            Some((_, copies)) if copies.len() < MAX_COPIES => {
                let mut record =
                    PathRecord::from_packet(packet).unwrap_or(PathRecord::empty(request.id));
                let radio = state.context.radios.get(from.interface);
                record
                    .add_link(radio.map_or(0, |radio| radio.channel), Self::link_cost(state, from));
                copies.push(RequestCopy { from, ttl, request, record });
            }
            Some(_) => discard("too many copies"),
            None if !is_new => discard("duplicate"),
            None if state.is_in_restart_wait() => discard(RESTART_WAIT),
            None => discard("too many pending RREQs"),
        }
    }

    fn handle_reply(&mut self, state: &mut State, from: Link, reply: Reply, packet: &Packet) {
        let now = state.now;
        let discard = |reason| log::reply_discarded(now, from, &reply, reason);
        let Some(mut record) = PathRecord::from_packet(packet) else {
            // A neighbour's link check is a RREP for the neighbour itself, and needs no record.
            if reply.hop_count > 1 {
                discard("no path record");
            }
            return;
        };
        record.cost = record.cost.saturating_add(Self::link_cost(state, from));
        let PathRecord { cost, channel_changes, .. } = record;
        let path = Path { link: from, hops: reply.hop_count, cost, channel_changes };
        let expires_at = now + Duration::from_millis(reply.lifetime_ms.into());
        let entry = state.table.entry(now, reply.destination);
        let is_stale = entry.is_newer_than(reply.destination_sequence);
        entry.modify(now, Reason::Reply, |entry| {
            add_path(entry, reply.destination_sequence, path, expires_at)
        });
        entry.is_ranked |= !is_stale && reply.originator == state.context.main();
        // A relay forwards even a stale RREP if it has a newer route itself. That cannot form a
        // loop, because the relay's sequence number is no lower than the RREP's.
        if entry.is_valid() && entry.is_confirmed && reply.originator != state.context.main() {
            match *self.parents.record(now, (reply.originator, record.request_id)).1 {
                Some(parent) => state.send_reply(parent, reply, vec![record.to_extension()]),
                None => discard("no matching RREQ"),
            }
        } else if is_stale {
            discard("stale sequence number");
        }
    }

    /// Adds an update for each route that a neighbour depends on or that needs a keepalive.
    ///
    /// Data packets keep a master route from expiring, but no data flows on a slave route. A node
    /// that uses a route therefore asks the slave's next hop to keep its own route, and that node
    /// asks its next hop in turn.
    fn extend_hello(&mut self, state: &mut State, hello: &mut Packet) {
        let now = state.now;
        let until = state.active_route_expiry();
        let timeout = state.settings.active_route_timeout;
        let is_recent = |time: Option<Instant>| time.is_some_and(|time| now < time + timeout);
        let mut routes = Vec::new();
        for (destination, entry) in
            state.table.all_valid(now).filter(|(_, entry)| entry.is_confirmed)
        {
            let idle_path = if is_recent(entry.used_at) {
                entry.paths.get(1)
            } else {
                entry.paths.first().filter(|_| is_recent(entry.keepalive_at))
            };
            if idle_path.is_some() || !entry.precursors.is_empty() {
                let sequence = entry.sequence.unwrap_or(0);
                let cost = entry.paths[0].cost;
                routes.push((idle_path.map(|path| path.link), destination, sequence, cost));
            }
        }
        // Keepalives go first, in case the hello has no room for every update.
        routes.sort_by_key(|(keepalive, ..)| keepalive.is_none());
        let room = RouteUpdate::capacity(state.max_payload.saturating_sub(hello.encode().len()));
        let mut updates = Vec::new();
        for (keepalive, destination, sequence, cost) in routes.into_iter().take(room) {
            if let Some(link) = keepalive {
                state.neighbors.monitor(now, link, until);
            }
            let keepalive_for =
                keepalive.map_or(Ipv4Addr::UNSPECIFIED, |link| state.main_address(link.neighbor));
            updates.push(RouteUpdate { destination, sequence, cost, keepalive_for });
        }
        hello.extensions.extend(RouteUpdate::to_extensions(&updates));
    }

    fn handle_hello(&mut self, state: &mut State, from: Link, hello: &Packet) {
        let Message::Reply(Reply { destination_sequence: sequence, .. }) = hello.message else {
            return;
        };
        // The hello itself is an update on the route to its sender.
        let sender = RouteUpdate {
            destination: state.main_address(from.neighbor),
            sequence,
            cost: 0,
            keepalive_for: Ipv4Addr::UNSPECIFIED,
        };
        Self::handle_route_update(state, from, sender);
        for update in RouteUpdate::from_packet(hello) {
            Self::handle_route_update(state, from, update);
        }
    }

    /// Answers or forwards each RREQ whose time for collecting copies has ended.
    fn handle_timeout(&mut self, state: &mut State) {
        let now = state.now;
        let due: Vec<_> = self.pending.extract_if(.., |_, (due, _)| *due <= now).collect();
        for (id, (_, mut copies)) in due {
            copies.sort_by_key(|copy| rank(&copy.reverse_path()));
            if copies[0].request.destination == state.context.main() {
                Self::send_replies(state, &copies);
                continue;
            }
            let best = copies.swap_remove(0);
            for copy in &copies {
                log::request_discarded(now, copy.from, &copy.request, "better copy received");
            }
            // Nodes that receive the RREQ from this node will route to the originator through it,
            // so this node must have a route there itself.
            let reverse = best.add_reverse_path(state);
            if reverse.is_valid() && reverse.is_confirmed {
                self.forward_request(state, id, best);
            } else {
                log::request_discarded(now, best.from, &best.request, "no reverse route");
            }
        }
    }

    fn poll_timeout(&self) -> Instant {
        self.pending.values().map(|(due, _)| *due).min().unwrap_or(Instant::NEVER)
    }
}
