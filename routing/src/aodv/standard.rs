//! Plain AODV's handling of RREQs and RREPs (RFC 3561, sections 6.5 to 6.7).

use std::net::Ipv4Addr;

use hoplab_proto::Duration;

use super::log::{self, RESTART_WAIT, Reason};
use super::path::{Link, Path};
use super::policy::Policy;
use super::settings::AodvSettings;
use super::state::{State, milliseconds};
use super::wire::{Message, Packet, Reply, Request, is_newer};
use crate::duplicates::DuplicateSet;

/// The policy of RFC 3561: a node acts on the first copy of a RREQ, and keeps one route to each
/// destination.
#[derive(Debug)]
pub struct StandardPolicy {
    /// The originator and RREQ ID of each RREQ that has been handled recently.
    seen: DuplicateSet<(Ipv4Addr, u32)>,
}

/// Builds a RREP that advertises this node's route to `destination` (6.6.2), and returns it with
/// the route's path. The route must be valid, with a sequence number that the destination issued.
fn reply_from_table(
    state: &mut State,
    destination: Ipv4Addr,
    originator: Ipv4Addr,
) -> Option<(Reply, Path)> {
    let entry = state.table.valid(state.now, destination).filter(|entry| entry.is_confirmed)?;
    let path = entry.master()?;
    let reply = Reply {
        flags: 0,
        prefix_size: 0,
        hop_count: path.hops,
        destination,
        destination_sequence: entry.sequence?,
        originator,
        lifetime_ms: milliseconds(entry.expires_at - state.now),
    };
    Some((reply, path))
}

/// The first link of the reverse route, over which a RREP goes to `originator`. If this node may
/// not send a RREP there, the error is the reason to log.
fn reverse_link(state: &mut State, originator: Ipv4Addr) -> Result<Link, &'static str> {
    let path = state.table.valid(state.now, originator).and_then(|entry| entry.master());
    if state.is_in_restart_wait() {
        return Err(RESTART_WAIT);
    }
    path.map(|path| path.link).ok_or("no reverse route")
}

impl Policy for StandardPolicy {
    const HELLOS_CARRY_ROUTES: bool = false;

    fn new(settings: &AodvSettings) -> Self {
        Self { seen: DuplicateSet::new(settings.path_discovery_time()) }
    }

    fn with_direct_path(paths: &[Path], direct: Path) -> Option<Vec<Path>> {
        paths.iter().all(|path| path.hops > 1).then(|| vec![direct])
    }

    fn originate(&mut self, request: Request) -> Packet {
        Message::Request(request).into()
    }

    fn handle_request(
        &mut self,
        state: &mut State,
        from: Link,
        ttl: u8,
        mut request: Request,
        packet: &Packet,
    ) {
        let now = state.now;
        let Request { originator, destination, hop_count, .. } = request;
        let (is_new, ()) = self.seen.record(now, (originator, request.id));
        if !is_new {
            return log::request_discarded(now, from, &request, "duplicate");
        }
        let expires_at = state.reverse_route_expiry(hop_count);
        state.table.entry(now, originator).modify(now, Reason::Request, |entry| {
            entry.update_route(request.originator_sequence, Path::new(from, hop_count), expires_at)
        });
        let reverse = match reverse_link(state, originator) {
            Ok(link) => link,
            Err(reason) => return log::request_discarded(now, from, &request, reason),
        };
        if destination == state.context.main() {
            state.raise_own_sequence(request.wanted_sequence());
            let reply = state.own_reply(originator, state.settings.my_route_timeout());
            return state.send_reply(reverse, reply, Vec::new());
        }
        let answer = reply_from_table(state, destination, originator).filter(|(reply, path)| {
            let is_fresh = request
                .wanted_sequence()
                .is_none_or(|wanted| !is_newer(wanted, reply.destination_sequence));
            // A route whose next hop sent this RREQ is useless: that neighbour has no route itself.
            is_fresh
                && request.flags & Request::DESTINATION_ONLY == 0
                && state.main_address(path.link.neighbor) != state.main_address(from.neighbor)
        });
        if let Some((reply, forward)) = answer {
            state.send_reply(reverse, reply, Vec::new());
            // A gratuitous RREP gives the destination a route to the originator (6.6.3).
            if let Some((gratuitous, _)) = reply_from_table(state, originator, destination)
                .filter(|_| request.flags & Request::GRATUITOUS != 0)
            {
                state.send_reply(forward.link, gratuitous, Vec::new());
            }
        } else if ttl > 1 {
            state.raise_destination_sequence(&mut request);
            let due = state.now_with_jitter();
            let extensions = packet.extensions.clone();
            let mut packet = Packet { message: Message::Request(request), extensions };
            // Another implementation's extensions may be too long. All of them can be skipped (9).
            while !packet.extensions.is_empty() && packet.encode().len() > state.max_payload {
                packet.extensions.pop();
            }
            state.broadcast(due, ttl - 1, &packet);
        } else {
            log::request_discarded(now, from, &request, "TTL exhausted");
        }
    }

    fn handle_reply(&mut self, state: &mut State, from: Link, reply: Reply, _: &Packet) {
        let now = state.now;
        let Reply { destination, originator, .. } = reply;
        let expires_at = now + Duration::from_millis(reply.lifetime_ms.into());
        let entry = state.table.entry(now, destination);
        let is_stale = entry.is_newer_than(reply.destination_sequence);
        entry.modify(now, Reason::Reply, |entry| {
            let path = Path::new(from, reply.hop_count);
            entry.update_route(reply.destination_sequence, path, expires_at)
        });
        // The RFC drops a RREP that does not update the table, which leaves the originator waiting.
        // Advertising the route that this node already has is just as safe from loops.
        let forwarded = reverse_link(state, originator).and_then(|reverse| {
            let (reply, path) =
                reply_from_table(state, destination, originator).ok_or("no forward route")?;
            if path.link == reverse {
                return Err("forward and reverse routes share a next hop");
            }
            state.send_reply(reverse, reply, Vec::new());
            Ok(())
        });
        if is_stale {
            log::reply_discarded(now, from, &reply, "stale sequence number");
        } else if let Err(reason) = forwarded
            && originator != state.context.main()
        {
            log::reply_discarded(now, from, &reply, reason);
        }
    }
}
