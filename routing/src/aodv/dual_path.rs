//! Dual-path routing (Choi, Ko, Kim and Jin): the destination answers the two best copies of a
//! request, and nodes keep a slave route beside their master.
//!
//! Each node forwards a request once, so the copies' paths form a tree, and the destination takes a
//! new sequence number for each request. All paths with one number so lie in one tree, which is why
//! a node can keep two of them without risking a loop.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use hoplab_proto::{Duration, Instant};

use super::config::AodvConfig;
use super::path_record::{MAX_UPDATES, PathRecord, Update};
use super::policy::Policy;
use super::state::State;
use super::table::{Entry, Link, Path};
use super::wire::{Message, Packet, Reply, Request};
use crate::duplicates::DuplicateSet;

/// B_t of the paper's equation 1.
const TEST_FRAME_BITS: f64 = 8192.0;
/// Keeps the cost of a link that has only failed finite.
const WORST_ERROR_RATE: f64 = 0.95;
const MAX_PENDING: usize = 1 << 10;
const MAX_COPIES: usize = 64;

/// A request's originator and id.
type RequestId = (Ipv4Addr, u32);

#[derive(Debug)]
struct Copy {
    from: Link,
    ttl: u8,
    request: Request,
    record: PathRecord,
}

#[derive(Debug)]
pub struct TwoPaths {
    /// The link to our parent in each request's tree, once we have passed the request on.
    parents: DuplicateSet<RequestId, Option<Link>>,
    /// The requests whose copies are still being collected, and until when.
    pending: BTreeMap<RequestId, (Instant, Vec<Copy>)>,
}

/// Less airtime first, and then more changes of channel.
fn rank(path: &Path) -> (u32, Reverse<u8>) {
    (path.cost, Reverse(path.changes))
}

impl Copy {
    fn path(&self) -> Path {
        Path {
            link: self.from,
            hops: self.request.hop_count,
            cost: self.record.cost,
            changes: self.record.changes,
        }
    }
}

/// Takes a path from a discovery. The better of two becomes master, and the other slave.
fn learn(entry: &mut Entry, sequence: u32, path: Path, until: Instant) -> bool {
    if entry.outdates(sequence) {
        return false;
    }
    if entry.sequence != Some(sequence) || !entry.is_confirmed || entry.paths.is_empty() {
        entry.replace(sequence, path, until);
    } else if entry.paths.iter().all(|own| own.link != path.link) {
        entry.paths.push(path);
        entry.paths.sort_by_key(rank);
        entry.paths.truncate(2);
        entry.extend(until);
    }
    true
}

impl TwoPaths {
    fn pass_on(&mut self, state: &mut State, id: RequestId, best: Copy) {
        *self.parents.record(state.now, id).1 = Some(best.from);
        if best.ttl > 1 {
            let mut request = best.request;
            state.freshen(&mut request);
            state.broadcast(
                state.now,
                best.ttl - 1,
                &Packet {
                    message: Message::Request(request),
                    extensions: vec![best.record.extension()],
                },
            );
        }
    }

    /// Answers the best copy, and the best from another neighbour or else on another channel.
    fn answer(state: &mut State, copies: &[Copy]) {
        let (best, rest) = copies.split_first().expect("a request is pending because a copy came");
        let other_node =
            rest.iter().find(|copy| state.main(copy.from.1) != state.main(best.from.1));
        copies.iter().for_each(|copy| state.adopt(copy.request.wanted_sequence()));
        state.sequence = state.sequence.wrapping_add(1);
        for copy in std::iter::once(best).chain(other_node.or(rest.first())) {
            let (Request { originator, originator_sequence, hop_count, .. }, now) =
                (copy.request, state.now);
            let until = state.reverse_route_end(hop_count);
            learn(state.table.entry(now, originator), originator_sequence, copy.path(), until);
            let record = PathRecord { cost: 0, ..copy.record.clone() };
            state.send_reply(
                copy.from,
                state.own_reply(originator, state.config.my_route_timeout()),
                vec![record.extension()],
            );
        }
    }

    /// Takes what a neighbour's hello says of one of its routes.
    fn update(state: &mut State, from: Link, update: Update) {
        let (now, until, cost) = (
            state.now,
            state.active_route_end(),
            Self::link_cost(state, from).saturating_add(update.cost),
        );
        let is_keeper = update.keeper == state.context.main();
        if is_keeper {
            state.active_until = until;
        }
        let Some(entry) = state.table.valid(now, update.destination) else {
            if is_keeper && update.destination != state.context.main() {
                state.report(&[update.destination], Some(from));
            }
            return;
        };
        if is_keeper {
            entry.extend(until);
            entry.kept_at = Some(now);
            entry.add_precursor(from);
        }
        // Rule 1: a path whose link is heard again returns, unless its far end has since lost it.
        let is_intact =
            entry.is_confirmed && !entry.outdates(update.sequence) && entry.paths.len() < 2;
        entry.paths.extend(entry.suspended.take_if(|path| path.link == from && is_intact));
        entry.paths.iter_mut().filter(|path| path.link == from).for_each(|path| path.cost = cost);
        // Rule 2: the roles change when the slave has become the better.
        if let [master, slave] = &mut entry.paths[..]
            && slave.cost < master.cost
        {
            std::mem::swap(master, slave);
        }
    }
}

impl Policy for TwoPaths {
    const HELLOS_HAVE_CONTENT: bool = true;

    fn new(config: &AodvConfig) -> Self {
        Self { parents: DuplicateSet::new(config.path_discovery_time()), pending: BTreeMap::new() }
    }

    /// Equation 1, in microseconds.
    fn link_cost(state: &mut State, link: Link) -> u32 {
        let Some(radio) = state.context.radios.get(link.0) else { return 1 };
        let airtime_us =
            (radio.access_overhead.as_secs_f64() + TEST_FRAME_BITS / radio.rate.0) * 1e6;
        (airtime_us / (1.0 - state.neighbors.get(link).error_rate.min(WORST_ERROR_RATE))).round()
            as u32
    }

    fn originate(&mut self, mut request: Request) -> Packet {
        request.flags |= Request::DESTINATION_ONLY;
        Packet {
            message: Message::Request(request),
            extensions: vec![
                PathRecord { request: request.id, ..PathRecord::default() }.extension(),
            ],
        }
    }

    fn handle_request(
        &mut self,
        state: &mut State,
        from: Link,
        ttl: u8,
        request: Request,
        packet: &Packet,
    ) {
        let id = (request.originator, request.id);
        if self.parents.record(state.now, id).0
            && self.pending.len() < MAX_PENDING
            && !state.is_quiet()
        {
            // A relay waits out its jitter anyway. The destination also waits for a longer path.
            let is_ours = request.destination == state.context.main();
            let due = if is_ours {
                state.now + state.config.node_traversal_time
            } else {
                state.jittered()
            };
            self.pending.insert(id, (due, Vec::new()));
        }
        if let Some((_, copies)) =
            self.pending.get_mut(&id).filter(|(_, copies)| copies.len() < MAX_COPIES)
        {
            let mut record = PathRecord::of(packet)
                .unwrap_or(PathRecord { request: request.id, ..PathRecord::default() });
            record.extend(
                state.context.radios.get(from.0).map_or(0, |radio| radio.channel),
                Self::link_cost(state, from),
            );
            copies.push(Copy { from, ttl, request, record });
        }
    }

    fn handle_reply(&mut self, state: &mut State, from: Link, reply: Reply, packet: &Packet) {
        let Some(mut record) = PathRecord::of(packet) else { return };
        record.cost = record.cost.saturating_add(Self::link_cost(state, from));
        let path =
            Path { link: from, hops: reply.hop_count, cost: record.cost, changes: record.changes };
        let until = state.now + Duration::from_millis(reply.lifetime_ms.into());
        let entry = state.table.entry(state.now, reply.destination);
        learn(entry, reply.destination_sequence, path, until);
        // A node with a later route of its own passes the reply on too: its number is no lower.
        if !entry.paths.is_empty()
            && entry.is_confirmed
            && reply.originator != state.context.main()
            && let Some(parent) =
                *self.parents.record(state.now, (reply.originator, record.request)).1
        {
            state.send_reply(parent, reply, vec![record.extension()]);
        }
    }

    /// Data keeps a master route alive. Nothing flows on a slave, so hellos keep it, hop by hop.
    fn extend_hello(&mut self, state: &mut State, hello: &mut Packet) {
        let (now, until, timeout) =
            (state.now, state.active_route_end(), state.config.active_route_timeout);
        let is_recent = |time: Option<Instant>| time.is_some_and(|time| now < time + timeout);
        let mut routes = Vec::new();
        for (destination, entry) in
            state.table.all_valid(now).filter(|(_, entry)| entry.is_confirmed)
        {
            let kept = if is_recent(entry.used_at) {
                entry.paths.get(1)
            } else {
                entry.paths.first().filter(|_| is_recent(entry.kept_at))
            };
            if kept.is_some() || !entry.precursors.is_empty() {
                routes.push((
                    kept.map(|path| path.link),
                    destination,
                    entry.sequence.unwrap_or(0),
                    entry.paths[0].cost,
                ));
            }
        }
        routes.sort_by_key(|route| route.0.is_none());
        let updates =
            routes.into_iter().take(MAX_UPDATES).map(|(kept, destination, sequence, cost)| {
                kept.into_iter().for_each(|link| state.neighbors.watch(now, link, until));
                Update {
                    destination,
                    sequence,
                    cost,
                    keeper: kept.map_or(Ipv4Addr::UNSPECIFIED, |link| state.main(link.1)),
                }
            });
        hello.extensions.extend(Update::extensions(&updates.collect::<Vec<_>>()));
    }

    fn handle_hello(&mut self, state: &mut State, from: Link, hello: &Packet) {
        let Message::Reply(Reply { destination_sequence: sequence, .. }) = hello.message else {
            return;
        };
        let itself = Update {
            destination: state.main(from.1),
            sequence,
            cost: 0,
            keeper: Ipv4Addr::UNSPECIFIED,
        };
        std::iter::once(itself)
            .chain(Update::all_in(hello))
            .for_each(|update| Self::update(state, from, update));
    }

    fn handle_timeout(&mut self, state: &mut State) {
        let due: Vec<_> = self.pending.extract_if(.., |_, (due, _)| *due <= state.now).collect();
        for (id, (_, mut copies)) in due {
            copies.sort_by_key(|copy| rank(&copy.path()));
            if copies[0].request.destination == state.context.main() {
                Self::answer(state, &copies);
                continue;
            }
            let best = copies.swap_remove(0);
            let until = state.reverse_route_end(best.request.hop_count);
            let entry = state.table.entry(state.now, id.0);
            learn(entry, best.request.originator_sequence, best.path(), until);
            // Those after us will route to the originator through us, so we must have a way there.
            if !entry.paths.is_empty() && entry.is_confirmed {
                self.pass_on(state, id, best);
            }
        }
    }

    fn poll_timeout(&self) -> Instant {
        self.pending.values().map(|(due, _)| *due).min().unwrap_or(Instant::NEVER)
    }
}
