//! The route discoveries that this node has started, and when each sends its next RREQ.
//!
//! A discovery begins with an expanding ring search, in which each RREQ has a larger TTL than the
//! last (RFC 3561, section 6.4). It then floods the whole network, and retries with binary
//! exponential backoff (6.3).

use std::collections::{BTreeMap, VecDeque};
use std::net::Ipv4Addr;

use hoplab_proto::Instant;
use tracing::debug;

use super::outbox::RateLimit;
use super::settings::AodvSettings;

/// The most discoveries that can be in progress at once.
const MAX_DISCOVERIES: usize = 256;

#[derive(Debug)]
struct Discovery {
    /// The IP TTL of the next RREQ.
    ttl: u8,
    /// How many RREQs have been sent, with any TTL.
    attempts: u16,
    /// How many RREQs have been sent to the whole network, with a TTL of NET_DIAMETER.
    network_wide_attempts: u8,
    /// When to send the next RREQ, or to give up if no retry is left.
    due: Instant,
}

#[derive(Debug, Default)]
pub struct Discoveries {
    /// The discoveries in progress, by destination.
    active: BTreeMap<Ipv4Addr, Discovery>,
    /// Enforces RREQ_RATELIMIT across all discoveries.
    rate_limit: RateLimit,
    /// The destination of each discovery or local repair that has finished, and whether a route
    /// was found.
    pub finished: VecDeque<(Ipv4Addr, bool)>,
}

/// The TTL to use for a ring of radius `ttl`. Beyond TTL_THRESHOLD, a RREQ goes to the whole
/// network.
fn ring_ttl(ttl: u8, settings: &AodvSettings) -> u8 {
    if ttl > settings.ttl_threshold {
        settings.net_diameter
    } else {
        ttl.min(settings.net_diameter)
    }
}

impl Discoveries {
    /// Starts a discovery for `destination`, unless one is in progress. Returns false if there is
    /// no room for another. `last_hops` is the length of the previous route, if there was one.
    pub fn start(
        &mut self,
        now: Instant,
        destination: Ipv4Addr,
        last_hops: Option<u8>,
        settings: &AodvSettings,
    ) -> bool {
        if self.active.contains_key(&destination) {
            return true;
        }
        if self.active.len() >= MAX_DISCOVERIES {
            let reason = "too many discoveries";
            debug!(time = %now, %destination, reason, "route discovery not started");
            return false;
        }
        let radius = last_hops
            .map_or(settings.ttl_start, |hops| hops.saturating_add(settings.ttl_increment));
        let ttl = ring_ttl(radius, settings);
        debug!(time = %now, %destination, ttl, "route discovery started");
        let discovery = Discovery { ttl, attempts: 0, network_wide_attempts: 0, due: now };
        self.active.insert(destination, discovery);
        true
    }

    pub fn contains(&self, destination: Ipv4Addr) -> bool {
        self.active.contains_key(&destination)
    }

    /// Counts a RREQ that belongs to no discovery against RREQ_RATELIMIT. Returns false if the
    /// limit does not allow the RREQ.
    pub fn try_extra_request(&mut self, now: Instant, settings: &AodvSettings) -> bool {
        self.rate_limit.try_acquire(now, settings.rreq_ratelimit).is_ok()
    }

    /// Finishes every discovery for whose destination `has_route` returns true.
    pub fn finish_successful(&mut self, now: Instant, mut has_route: impl FnMut(Ipv4Addr) -> bool) {
        let found = self.active.extract_if(.., |&destination, _| has_route(destination));
        for (destination, Discovery { attempts, .. }) in found {
            debug!(time = %now, %destination, attempts, "route discovery succeeded");
            self.finished.push_back((destination, true));
        }
    }

    pub fn poll_timeout(&self) -> Instant {
        self.active.values().map(|discovery| discovery.due).min().unwrap_or(Instant::NEVER)
    }

    /// Returns the destination and the TTL of the next RREQ that is due. Discoveries whose last
    /// retry has timed out finish as failures.
    pub fn next_request(
        &mut self,
        now: Instant,
        settings: &AodvSettings,
    ) -> Option<(Ipv4Addr, u8)> {
        let failed = self.active.extract_if(.., |_, discovery| {
            discovery.due <= now && discovery.network_wide_attempts > settings.rreq_retries
        });
        for (destination, Discovery { attempts, .. }) in failed {
            debug!(time = %now, %destination, attempts, reason = "no RREP", "route discovery failed");
            self.finished.push_back((destination, false));
        }
        let due = self.active.iter_mut().filter(|(_, discovery)| discovery.due <= now);
        for (&destination, discovery) in due {
            if let Err(later) = self.rate_limit.try_acquire(now, settings.rreq_ratelimit) {
                discovery.due = later;
                continue;
            }
            let ttl = discovery.ttl;
            if ttl < settings.net_diameter {
                discovery.due = now + settings.ring_traversal_time(ttl);
                discovery.ttl = ring_ttl(ttl.saturating_add(settings.ttl_increment), settings);
            } else {
                let backoff = 1 << discovery.network_wide_attempts;
                discovery.due = now + settings.net_traversal_time() * backoff;
                discovery.network_wide_attempts += 1;
            }
            discovery.attempts += 1;
            if discovery.attempts > 1 {
                let attempt = discovery.attempts;
                debug!(time = %now, %destination, ttl, attempt, "route discovery retried");
            }
            return Some((destination, ttl));
        }
        None
    }
}
