//! The seam between RFC 3626 and the protocols that extend it.

use std::net::Ipv4Addr;

use hoplab_proto::{Fix, Instant};

use super::engine::Engine;
use super::neighbor::LinkId;
use super::wire::Message;
use crate::router::{Malformed, Recall, Route, Verdict};

/// What a kind of OLSR adds. Each method's default leaves the RFC's behaviour as it is.
pub trait Extension {
    /// Sees each message before the engine does, and says whether the engine should too.
    fn screen(
        &mut self,
        _engine: &mut Engine,
        _now: Instant,
        _link: LinkId,
        _message: &Message,
    ) -> Result<bool, Malformed> {
        Ok(true)
    }

    /// Takes a flooded message, once. The engine has passed it on if it should.
    fn handle_flooded(
        &mut self,
        _engine: &mut Engine,
        _now: Instant,
        _message: &Message,
    ) -> Result<(), Malformed> {
        Ok(())
    }

    /// A hello is about to be written. What is sent on its interface now shares its packet.
    fn before_hello(&mut self, _engine: &mut Engine, _now: Instant, _interface: usize) {}

    /// Follows up on whatever has happened, and does what is due. It is called after every input.
    fn follow(&mut self, _engine: &mut Engine, _now: Instant) {}

    fn poll_timeout(&self) -> Instant {
        Instant::NEVER
    }

    fn handle_fix(&mut self, _now: Instant, _fix: Fix) {}

    /// The way to destinations that the table lacks.
    fn default_route(&self) -> Option<Route> {
        None
    }

    /// Decides on a data packet for `destination`, which has this route.
    fn forward(&mut self, _now: Instant, _destination: Ipv4Addr, route: Option<Route>) -> Verdict {
        route.map_or(Verdict::NoRoute, Verdict::Send)
    }

    fn poll_search(&mut self) -> Option<(Ipv4Addr, bool)> {
        None
    }

    fn poll_recall(&mut self) -> Option<Recall> {
        None
    }
}

/// RFC 3626 and nothing more.
#[derive(Debug)]
pub struct Plain;

impl Extension for Plain {}
