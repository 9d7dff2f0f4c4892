//! The seam between what AODV and dual-path share, and what they do differently.

use hoplab_proto::Instant;

use super::config::AodvConfig;
use super::state::State;
use super::table::Link;
use super::wire::{Packet, Reply, Request};

/// Requests and replies reach it with their hop count already raised, and their addresses as main ones.
pub trait Policy {
    /// Whether its hellos say more than that the node is there, so that no other broadcast can
    /// stand in for one.
    const HELLOS_HAVE_CONTENT: bool;

    fn new(config: &AodvConfig) -> Self;

    /// What the link to a neighbour adds to a path's cost.
    fn link_cost(_state: &mut State, _link: Link) -> u32 {
        0
    }

    /// The packet for a request of our own.
    fn originate(&mut self, request: Request) -> Packet;

    /// `ttl` is that of the IP packet.
    fn handle_request(
        &mut self,
        state: &mut State,
        from: Link,
        ttl: u8,
        request: Request,
        packet: &Packet,
    );

    fn handle_reply(&mut self, state: &mut State, from: Link, reply: Reply, packet: &Packet);

    fn extend_hello(&mut self, _state: &mut State, _hello: &mut Packet) {}

    fn handle_hello(&mut self, _state: &mut State, _from: Link, _hello: &Packet) {}

    fn handle_timeout(&mut self, _state: &mut State) {}

    fn poll_timeout(&self) -> Instant {
        Instant::NEVER
    }
}
