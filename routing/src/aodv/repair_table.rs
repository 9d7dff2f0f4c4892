//! The table of AODV's local repairs in progress. `repair` starts and ends them.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use hoplab_proto::Instant;

/// One local repair.
#[derive(Debug)]
pub struct Repair {
    /// When the wait for a RREP ends.
    pub due: Instant,
    /// The hop count of the broken route.
    pub old_hops: u8,
}

/// The local repairs in progress, by destination. RREQ_RATELIMIT bounds their number.
#[derive(Debug, Default)]
pub struct Repairs(pub BTreeMap<Ipv4Addr, Repair>);

impl Repairs {
    pub fn contains(&self, destination: Ipv4Addr) -> bool {
        self.0.contains_key(&destination)
    }

    pub fn poll_timeout(&self) -> Instant {
        self.0.values().map(|repair| repair.due).min().unwrap_or(Instant::NEVER)
    }
}
