//! The hooks through which Fast-OLSR, hierarchical OLSR and stable OLSR extend RFC 3626.

use std::net::Ipv4Addr;

use hoplab_proto::{Fix, Instant};

use super::engine::Engine;
use super::neighbor::LinkId;
use super::wire::Message;
use crate::router::{Malformed, Route, SalvageRequest, Verdict};

/// The behaviour that an OLSR variant adds. Each method's default leaves the RFC's behaviour
/// unchanged.
pub trait Extension {
    /// Sees each received message before the engine does. Returns whether the engine should process
    /// the message too.
    fn intercept(
        &mut self,
        _engine: &mut Engine,
        _now: Instant,
        _link: LinkId,
        _message: &Message,
    ) -> Result<bool, Malformed> {
        Ok(true)
    }

    /// Handles the first copy of a flooded message, after the engine has processed it and queued
    /// any forwarding.
    fn handle_flooded(
        &mut self,
        _engine: &mut Engine,
        _now: Instant,
        _message: &Message,
    ) -> Result<(), Malformed> {
        Ok(())
    }

    /// Runs just before a hello is built for `interface`. A message that the extension sends on
    /// that interface now shares the hello's packet.
    fn before_hello(&mut self, _engine: &mut Engine, _now: Instant, _interface: usize) {}

    /// Reacts to changes in the engine's state, and does whatever is due. Runs after every packet,
    /// link change and timeout.
    fn update(&mut self, _engine: &mut Engine, _now: Instant) {}

    /// Returns when the extension next needs [`Extension::update`] to run.
    fn poll_timeout(&self) -> Instant {
        Instant::NEVER
    }

    /// Records the node's own position and velocity.
    fn handle_fix(&mut self, _now: Instant, _fix: Fix) {}

    /// Returns the route for destinations that are not in the routing table.
    fn default_route(&self) -> Option<Route> {
        None
    }

    /// Decides what to do with a data packet for `destination`, given the `route` that the router
    /// has for it.
    fn forward(&mut self, _now: Instant, _destination: Ipv4Addr, route: Option<Route>) -> Verdict {
        route.map_or(Verdict::NoRoute, Verdict::Send)
    }

    /// Returns the next destination whose packets can stop waiting, and whether it now has a route.
    fn poll_search(&mut self) -> Option<(Ipv4Addr, bool)> {
        None
    }

    /// Returns the next broken link whose recent packets should be sent again.
    fn poll_recall(&mut self) -> Option<SalvageRequest> {
        None
    }
}

/// The extension that adds nothing, for plain RFC 3626.
#[derive(Debug)]
pub struct Plain;

impl Extension for Plain {}
