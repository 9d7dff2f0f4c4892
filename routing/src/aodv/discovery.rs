//! The searches under way: expanding rings, and then retries with backoff (RFC 3561, 6.3 and 6.4).

use std::collections::{BTreeMap, VecDeque};
use std::net::Ipv4Addr;

use hoplab_proto::Instant;

use super::config::AodvConfig;
use super::outbox::RateLimit;

const MAX_SEARCHES: usize = 256;

#[derive(Debug)]
struct Search {
    /// That of the next request.
    ttl: u8,
    /// The requests that have gone to the whole network.
    full_attempts: u8,
    due: Instant,
}

#[derive(Debug, Default)]
pub struct Searches {
    open: BTreeMap<Ipv4Addr, Search>,
    limit: RateLimit,
    /// The destinations whose search has ended, and whether it found a route.
    pub ended: VecDeque<(Ipv4Addr, bool)>,
}

fn ring(ttl: u8, config: &AodvConfig) -> u8 {
    if ttl > config.ttl_threshold { config.net_diameter } else { ttl.min(config.net_diameter) }
}

impl Searches {
    /// Says whether a search is now under way.
    pub fn begin(
        &mut self,
        now: Instant,
        destination: Ipv4Addr,
        last_hops: Option<u8>,
        config: &AodvConfig,
    ) -> bool {
        if self.open.len() < MAX_SEARCHES {
            let ttl = last_hops
                .map_or(config.ttl_start, |hops| hops.saturating_add(config.ttl_increment));
            self.open.entry(destination).or_insert(Search {
                ttl: ring(ttl, config),
                full_attempts: 0,
                due: now,
            });
        }
        self.open.contains_key(&destination)
    }

    /// Ends the searches that `has_route` says have succeeded.
    pub fn settle(&mut self, mut has_route: impl FnMut(Ipv4Addr) -> bool) {
        let found = self.open.extract_if(.., |&destination, _| has_route(destination));
        self.ended.extend(found.map(|(destination, _)| (destination, true)));
    }

    pub fn poll_timeout(&self) -> Instant {
        self.open.values().map(|search| search.due).min().unwrap_or(Instant::NEVER)
    }

    /// The destination and the TTL of the next request that is due.
    pub fn next_request(&mut self, now: Instant, config: &AodvConfig) -> Option<(Ipv4Addr, u8)> {
        let spent = self.open.extract_if(.., |_, search| {
            search.due <= now && search.full_attempts > config.rreq_retries
        });
        self.ended.extend(spent.map(|(destination, _)| (destination, false)));
        for (&destination, search) in self.open.iter_mut().filter(|(_, search)| search.due <= now) {
            if let Err(later) = self.limit.admit(now, config.rreq_ratelimit) {
                search.due = later;
                continue;
            }
            let ttl = search.ttl;
            if ttl < config.net_diameter {
                (search.due, search.ttl) = (
                    now + config.ring_traversal_time(ttl),
                    ring(ttl.saturating_add(config.ttl_increment), config),
                );
            } else {
                search.due = now + config.net_traversal_time() * (1 << search.full_attempts);
                search.full_attempts += 1;
            }
            return Some((destination, ttl));
        }
        None
    }
}
