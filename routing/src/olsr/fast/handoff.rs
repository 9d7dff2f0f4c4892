//! Handles data packets after a fast link breaks, when `buffering` is on: recent packets are sent
//! again, and packets without a route wait for one.

use std::collections::{BTreeSet, VecDeque};
use std::net::Ipv4Addr;

use hoplab_proto::Instant;

use crate::router::{SalvageRequest, Verdict};

/// The most destinations that can wait for a route at once.
const MAX_WAITING: usize = 256;

/// The state of the handoff from a broken fast link to its replacement.
#[derive(Debug, Default)]
pub struct Handoff {
    /// The end of the current handoff. Until this time, a packet without a route waits for one.
    wait_until: Option<Instant>,
    waiting: BTreeSet<Ipv4Addr>,
    pub salvage_requests: VecDeque<SalvageRequest>,
    /// The destinations that have stopped waiting, each with whether it found a route.
    pub ended: VecDeque<(Ipv4Addr, bool)>,
}

impl Handoff {
    /// Starts a handoff that lasts until `wait_until`, and asks for the broken link's recent
    /// packets to be resent.
    pub fn begin(&mut self, request: SalvageRequest, wait_until: Instant) {
        self.salvage_requests.push_back(request);
        self.wait_until = Some(wait_until);
    }

    /// Decides whether a packet that has no route waits or is dropped.
    pub fn hold(&mut self, destination: Ipv4Addr) -> Verdict {
        if self.wait_until.is_none() || self.waiting.len() >= MAX_WAITING {
            return Verdict::NoRoute;
        }
        self.waiting.insert(destination);
        Verdict::Wait(destination)
    }

    /// Releases the destinations that now have a route, and all the others once the handoff has
    /// ended.
    pub fn release_waiting(&mut self, now: Instant, mut has_route: impl FnMut(Ipv4Addr) -> bool) {
        self.wait_until.take_if(|wait_until| *wait_until <= now);
        self.waiting.retain(|&destination| {
            let is_found = has_route(destination);
            let has_ended = is_found || self.wait_until.is_none();
            self.ended.extend(has_ended.then_some((destination, is_found)));
            !has_ended
        });
    }

    pub fn poll_timeout(&self) -> Instant {
        self.wait_until.unwrap_or(Instant::NEVER)
    }
}
