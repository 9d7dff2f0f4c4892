//! What AODV and dual-path both keep, and the steps that both take with it.

use std::collections::BTreeSet;
use std::net::Ipv4Addr;

use hoplab_proto::{Duration, Instant, Rng};
use rustc_hash::FxHashMap;

use super::config::AodvConfig;
use super::neighbors::Neighbors;
use super::outbox::{Outbox, RateLimit};
use super::search::Searches;
use super::table::{Link, Path, Table};
use super::wire::{Message, Packet, Reply, Request, is_newer};
use crate::router::RouterContext;

/// A node numbers on from the count of these since time zero. After a restart its number is so ahead
/// of any that the others remember, and its requests are not taken for stale.
const SEQUENCE_TICK: Duration = Duration::from_millis(10);
/// What fits in a packet.
const DESTINATIONS_PER_ERROR: usize = 180;

#[derive(Debug)]
pub struct State {
    pub config: AodvConfig,
    pub context: RouterContext,
    mains: FxHashMap<Ipv4Addr, Ipv4Addr>,
    pub now: Instant,
    pub sequence: u32,
    request_id: u32,
    pub table: Table,
    pub neighbors: Neighbors,
    pub searches: Searches,
    pub outbox: Outbox,
    errors: RateLimit,
    pub rng: Rng,
    /// The node is on an active route until then, and so sends hellos (6.9).
    pub active_until: Instant,
    pub last_broadcast: Option<Instant>,
    /// After a restart it takes no part in discoveries until then (6.13).
    pub quiet_until: Instant,
}

impl State {
    pub fn new(now: Instant, config: AodvConfig, mut context: RouterContext) -> Self {
        let ticks = (now.as_nanos() / SEQUENCE_TICK.as_nanos()) as u32;
        Self {
            mains: std::mem::take(&mut context.aliases).into_iter().collect(),
            now,
            sequence: ticks,
            request_id: ticks,
            table: Table::default(),
            neighbors: Neighbors::new(config.hello_hold()),
            searches: Searches::default(),
            outbox: Outbox::default(),
            errors: RateLimit::default(),
            rng: context.seed.rng(),
            active_until: Instant::ZERO,
            last_broadcast: None,
            quiet_until: if now > Instant::ZERO { now + config.delete_period() } else { now },
            config,
            context,
        }
    }

    /// Routes lead to nodes, and a node goes by its main address.
    pub fn main(&self, address: Ipv4Addr) -> Ipv4Addr {
        self.mains.get(&address).copied().unwrap_or(address)
    }

    pub fn is_quiet(&self) -> bool {
        self.now < self.quiet_until
    }

    pub fn active_route_end(&self) -> Instant {
        self.now + self.config.active_route_timeout
    }

    pub fn jittered(&mut self) -> Instant {
        self.now + self.rng.within(self.config.max_jitter)
    }

    /// Broadcasts on every interface (6.14).
    pub fn broadcast(&mut self, due: Instant, ttl: u8, packet: &Packet) {
        self.last_broadcast = Some(self.now);
        self.outbox.broadcast(due, 0..self.context.interfaces.len(), ttl, packet);
    }

    /// Makes sure of a route to a neighbour that has been heard (6.5, 6.7, 6.9). A route that goes
    /// straight to its destination can be part of no loop, so it needs no sequence number.
    pub fn touch_neighbor(&mut self, link: Link, until: Instant, cost: u32) {
        let entry = self.table.entry(self.now, self.main(link.1));
        if entry.paths.is_empty() {
            entry.until = until;
        }
        if !entry.paths.iter().any(|path| path.hops == 1) {
            entry.paths = vec![Path { cost, ..Path::new(link, 1) }];
        }
        entry.extend(until);
    }

    /// How long the way back to a request's originator lasts (6.5).
    pub fn reverse_route_end(&self, hops: u8) -> Instant {
        self.now
            + (self.config.path_discovery_time()
                - self.config.node_traversal_time * 2 * hops.into())
    }

    /// A request of our own (6.3).
    pub fn new_request(&mut self, destination: Ipv4Addr) -> Request {
        (self.sequence, self.request_id) =
            (self.sequence.wrapping_add(1), self.request_id.wrapping_add(1));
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
        self.freshen(&mut request);
        request
    }

    /// Has a request ask for the latest number that we know of its destination (6.5).
    pub fn freshen(&mut self, request: &mut Request) {
        let known = self.table.entry(self.now, request.destination).sequence;
        if let Some(known) = known
            .filter(|&known| request.wanted_sequence().is_none_or(|wanted| is_newer(known, wanted)))
        {
            (request.destination_sequence, request.flags) =
                (known, request.flags & !Request::UNKNOWN_SEQUENCE);
        }
    }

    /// Catches our own number up with one that a request wants of us (6.1).
    pub fn adopt(&mut self, wanted: Option<u32>) {
        self.sequence =
            wanted.filter(|&wanted| is_newer(wanted, self.sequence)).unwrap_or(self.sequence);
    }

    /// A reply with a route to ourselves (6.6.1).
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

    /// Sends a reply over `link`, and notes who may now route through us (6.7).
    pub fn send_reply(&mut self, link: Link, mut reply: Reply, extensions: Vec<(u8, Vec<u8>)>) {
        let (now, active_end) = (self.now, self.active_route_end());
        let forward = self.table.valid(now, reply.destination).and_then(|entry| {
            entry.add_precursor(link);
            entry.master()
        });
        if let Some(entry) = forward.and_then(|path| self.table.valid(now, self.main(path.link.1)))
        {
            entry.add_precursor(link);
        }
        if let Some(back) = self.table.valid(now, reply.originator) {
            back.extend(active_end);
            forward.into_iter().for_each(|path| back.add_precursor(path.link));
        }
        reply.flags = if self.config.rrep_ack { Reply::ACKNOWLEDGE } else { 0 };
        if self.config.rrep_ack {
            self.neighbors.await_ack(
                link,
                now + self.config.node_traversal_time * 2 + Duration::from_millis(10),
            );
        }
        self.neighbors.get(link).replied_at = Some(now);
        self.active_until = active_end;
        self.outbox.unicast(link, &Packet { message: Message::Reply(reply), extensions });
    }

    /// Drops the paths through a link, and reports the routes that leaves without one (6.11, i).
    pub fn break_link(&mut self, link: Link) {
        let lost = self.table.all_valid(self.now).filter_map(|(destination, entry)| {
            entry.lose(|each| each == link).then_some(destination)
        });
        let lost: Vec<_> = lost.collect();
        self.report(&lost, None);
    }

    /// Takes a neighbour's word that it has lost some destinations (6.11, iii).
    pub fn handle_error(&mut self, from: Link, unreachable: &[(Ipv4Addr, u32)]) {
        let (sender, mains) = (self.main(from.1), &self.mains);
        let mut lost = Vec::new();
        for &(destination, sequence) in unreachable {
            let Some(entry) = self.table.valid(self.now, destination) else { continue };
            if entry.lose(|link| mains.get(&link.1).unwrap_or(&link.1) == &sender) {
                // Copying it blindly, as the RFC has it, could lower ours and so allow a loop.
                entry.sequence =
                    Some(entry.sequence.filter(|_| entry.outdates(sequence)).unwrap_or(sequence));
                lost.push(destination);
            }
        }
        self.report(&lost, None);
    }

    /// Sends an error about invalid entries to their precursors, and to `asker`.
    pub fn report(&mut self, destinations: &[Ipv4Addr], asker: Option<Link>) {
        let (mut listeners, mut unreachable) = (BTreeSet::from_iter(asker), Vec::new());
        for &destination in destinations {
            let entry = self.table.entry(self.now, destination);
            if asker.is_some() || !entry.precursors.is_empty() {
                listeners.extend(entry.precursors.drain(..));
                unreachable.push((destination, entry.sequence.unwrap_or(0)));
            }
        }
        for part in unreachable.chunks(DESTINATIONS_PER_ERROR) {
            if self.errors.admit(self.now, self.config.rerr_ratelimit).is_err() {
                break;
            }
            let packet = Message::Error { no_delete: false, unreachable: part.into() }.into();
            match listeners.first() {
                Some(&only) if listeners.len() == 1 => self.outbox.unicast(only, &packet),
                _ => {
                    let (due, interfaces) =
                        (self.jittered(), BTreeSet::from_iter(listeners.iter().map(|link| link.0)));
                    self.outbox.broadcast(due, interfaces.into_iter(), 1, &packet);
                }
            }
        }
    }
}

pub fn milliseconds(time: Duration) -> u32 {
    (time.as_nanos() / 1_000_000).try_into().unwrap_or(u32::MAX)
}
