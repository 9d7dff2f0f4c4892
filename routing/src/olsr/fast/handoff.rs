//! What becomes of data when a fast link breaks, if it is buffered.

use std::collections::{BTreeSet, VecDeque};
use std::net::Ipv4Addr;

use hoplab_proto::Instant;

use crate::router::{Recall, Verdict};

const MAX_WAITING: usize = 256;

#[derive(Debug, Default)]
pub struct Handoff {
    /// Until then, data without a route waits for one.
    grace: Option<Instant>,
    waiting: BTreeSet<Ipv4Addr>,
    pub recalls: VecDeque<Recall>,
    pub ended: VecDeque<(Ipv4Addr, bool)>,
}

impl Handoff {
    pub fn begin(&mut self, recall: Recall, grace: Instant) {
        self.recalls.push_back(recall);
        self.grace = Some(grace);
    }

    /// Decides on a packet that has no route.
    pub fn hold(&mut self, destination: Ipv4Addr) -> Verdict {
        if self.grace.is_none() || self.waiting.len() >= MAX_WAITING {
            return Verdict::NoRoute;
        }
        self.waiting.insert(destination);
        Verdict::Wait(destination)
    }

    /// Lets go of what has found a route, and of all else once the grace is over.
    pub fn follow(&mut self, now: Instant, mut has_route: impl FnMut(Ipv4Addr) -> bool) {
        self.grace.take_if(|grace| *grace <= now);
        self.waiting.retain(|&destination| {
            let is_found = has_route(destination);
            let has_ended = is_found || self.grace.is_none();
            self.ended.extend(has_ended.then_some((destination, is_found)));
            !has_ended
        });
    }

    pub fn poll_timeout(&self) -> Instant {
        self.grace.unwrap_or(Instant::NEVER)
    }
}
