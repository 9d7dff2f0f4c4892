//! Requests and replies as RFC 3561 has them (sections 6.5 to 6.7).

use std::net::Ipv4Addr;

use hoplab_proto::Duration;

use super::config::AodvConfig;
use super::policy::Policy;
use super::state::{State, milliseconds};
use super::table::{Link, Path};
use super::wire::{Message, Packet, Reply, Request};
use crate::duplicates::DuplicateSet;

#[derive(Debug)]
pub struct Standard {
    seen: DuplicateSet<(Ipv4Addr, u32)>,
}

/// A reply from our own table, if that has a valid route with a number that its destination issued.
fn from_table(
    state: &mut State,
    destination: Ipv4Addr,
    originator: Ipv4Addr,
) -> Option<(Reply, Path)> {
    let entry = state.table.valid(state.now, destination).filter(|entry| entry.is_confirmed)?;
    let (path, destination_sequence, lifetime_ms) =
        (entry.master()?, entry.sequence?, milliseconds(entry.until - state.now));
    Some((
        Reply {
            flags: 0,
            prefix_size: 0,
            hop_count: path.hops,
            destination,
            destination_sequence,
            originator,
            lifetime_ms,
        },
        path,
    ))
}

fn way_to(state: &mut State, destination: Ipv4Addr) -> Option<Link> {
    Some(state.table.valid(state.now, destination)?.master()?.link)
}

impl Policy for Standard {
    const HELLOS_HAVE_CONTENT: bool = false;

    fn new(config: &AodvConfig) -> Self {
        Self { seen: DuplicateSet::new(config.path_discovery_time()) }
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
        let Request { originator, destination, hop_count, .. } = request;
        if !self.seen.record(state.now, (originator, request.id)).0 {
            return;
        }
        let until = state.reverse_route_end(hop_count);
        state.table.entry(state.now, originator).offer(
            request.originator_sequence,
            Path::new(from, hop_count),
            until,
        );
        let Some(back) = way_to(state, originator).filter(|_| !state.is_quiet()) else { return };
        if destination == state.context.main() {
            state.adopt(request.wanted_sequence());
            return state.send_reply(
                back,
                state.own_reply(originator, state.config.my_route_timeout()),
                Vec::new(),
            );
        }
        let answer = from_table(state, destination, originator).filter(|(reply, path)| {
            let is_fresh = request
                .wanted_sequence()
                .is_none_or(|wanted| !super::wire::is_newer(wanted, reply.destination_sequence));
            // A route that leads back through the asker is one that it has already lost.
            is_fresh
                && request.flags & Request::DESTINATION_ONLY == 0
                && state.main(path.link.1) != state.main(from.1)
        });
        if let Some((reply, onward)) = answer {
            state.send_reply(back, reply, Vec::new());
            if let Some((gratuitous, _)) = from_table(state, originator, destination)
                .filter(|_| request.flags & Request::GRATUITOUS != 0)
            {
                state.send_reply(onward.link, gratuitous, Vec::new());
            }
        } else if ttl > 1 {
            state.freshen(&mut request);
            let due = state.jittered();
            state.broadcast(
                due,
                ttl - 1,
                &Packet {
                    message: Message::Request(request),
                    extensions: packet.extensions.clone(),
                },
            );
        }
    }

    fn handle_reply(&mut self, state: &mut State, from: Link, reply: Reply, _: &Packet) {
        let Reply { destination, originator, .. } = reply;
        let until = state.now + Duration::from_millis(reply.lifetime_ms.into());
        state.table.entry(state.now, destination).offer(
            reply.destination_sequence,
            Path::new(from, reply.hop_count),
            until,
        );
        // The RFC drops a reply that taught us nothing, which leaves its asker waiting. Passing on
        // the route that we have is as safe.
        if let Some(back) = way_to(state, originator).filter(|_| !state.is_quiet())
            && let Some((reply, _)) =
                from_table(state, destination, originator).filter(|(_, path)| path.link != back)
        {
            state.send_reply(back, reply, Vec::new());
        }
    }
}
