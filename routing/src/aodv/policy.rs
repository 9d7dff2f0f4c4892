//! The trait that separates what AODV and dual-path do differently from the code that they share.

use std::net::Ipv4Addr;

use hoplab_proto::Instant;

use super::path::{Link, Path};
use super::settings::AodvSettings;
use super::state::State;
use super::wire::{Packet, Reply, Request};

/// How an on-demand protocol handles RREQs and RREPs, and what it adds to hellos.
///
/// Before a RREQ or RREP reaches the policy, its hop count has been incremented and its addresses
/// have been replaced by the nodes' main addresses.
pub trait Policy {
    /// Whether hellos carry routing information. If they only show that the node is in range, any
    /// other broadcast does the same job and postpones the next hello (6.9).
    const HELLOS_CARRY_ROUTES: bool;

    fn new(settings: &AodvSettings) -> Self;

    /// What the link to a neighbour adds to the cost of a path, in microseconds of airtime.
    fn link_cost(_state: &mut State, _link: Link) -> u32 {
        0
    }

    /// Returns what a valid route's `paths` would become if they took in `direct`, a one-hop path
    /// to the destination. Returns `None` if `direct` would not improve them.
    fn with_direct_path(paths: &[Path], direct: Path) -> Option<Vec<Path>>;

    /// Called when this node sends a packet of its own on a valid route. Returns the TTL of a RREQ
    /// that should look for a better route meanwhile, if there may be one.
    fn search_for_better_route(_state: &mut State, _destination: Ipv4Addr) -> Option<u8> {
        None
    }

    /// Builds the packet for a RREQ that this node originates.
    fn originate(&mut self, request: Request) -> Packet;

    /// Handles a RREQ that arrived over `from`. `ttl` is the TTL of its IP packet, and `packet`
    /// holds its extensions.
    fn handle_request(
        &mut self,
        state: &mut State,
        from: Link,
        ttl: u8,
        request: Request,
        packet: &Packet,
    );

    /// Handles a RREP that arrived over `from` and is not a hello. `packet` holds its extensions.
    fn handle_reply(&mut self, state: &mut State, from: Link, reply: Reply, packet: &Packet);

    /// Adds extensions to a hello that this node is about to send.
    fn extend_hello(&mut self, _state: &mut State, _hello: &mut Packet) {}

    /// Handles a hello, after the route to its sender has been refreshed.
    fn handle_hello(&mut self, _state: &mut State, _from: Link, _hello: &Packet) {}

    /// Runs the policy's timers that are due.
    fn handle_timeout(&mut self, _state: &mut State) {}

    /// When the policy's next timer is due.
    fn poll_timeout(&self) -> Instant {
        Instant::NEVER
    }
}
