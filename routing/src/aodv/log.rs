//! The debug events that several parts of the router emit. The parent module's documentation lists
//! all events.

use std::fmt;
use std::net::Ipv4Addr;

use hoplab_proto::Instant;
use tracing::debug;

use super::path::{Link, Path};
use super::wire::{Reply, Request};

/// Why a route changed.
#[derive(Debug, Clone, Copy)]
pub enum Reason {
    Request,
    Reply,
    Error,
    Hello,
    HelloLoss,
    LinkFeedback,
    /// A neighbour did not acknowledge the RREPs that asked it to.
    NoReplyAck,
    TableFull,
    /// Dual-path heard a hello over a link that had broken.
    LinkRestored,
    /// Dual-path's slave route became cheaper than its master route.
    LowerAirtime,
}

impl Reason {
    /// The text of the `reason` field.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Request => "RREQ",
            Self::Reply => "RREP",
            Self::Error => "RERR",
            Self::Hello => "hello",
            Self::HelloLoss => "hello loss",
            Self::LinkFeedback => "link-layer feedback",
            Self::NoReplyAck => "no RREP-ACK",
            Self::TableFull => "routing table full",
            Self::LinkRestored => "link heard again",
            Self::LowerAirtime => "lower airtime",
        }
    }
}

/// The `reason` for anything that a node refuses to do during the wait of section 6.13.
pub const RESTART_WAIT: &str = "waiting after a restart";

/// The `reason` for ignoring a message that arrived over a blacklisted link (6.8).
pub const BLACKLISTED: &str = "neighbor blacklisted";

/// Logs how the master and the slave path to `destination` differ between `before` and `after`.
/// A change of cost alone is not logged, because any hello can bring one.
pub fn route_change(
    now: Instant,
    destination: Ipv4Addr,
    sequence: Option<u32>,
    before: [Option<Path>; 2],
    after: [Option<Path>; 2],
    reason: Reason,
) {
    const MESSAGES: [[&str; 3]; 2] = [
        ["route added", "route changed", "route invalidated"],
        ["slave route added", "slave route changed", "slave route removed"],
    ];
    for ((old, new), [added, changed, removed]) in before.into_iter().zip(after).zip(MESSAGES) {
        let (message, path, replaced) = match (old, new) {
            (None, Some(new)) => (added, new, None),
            (Some(old), Some(new)) if old.route() != new.route() => (changed, new, Some(old)),
            (Some(old), None) => (removed, old, None),
            _ => continue,
        };
        debug!(
            time = %now,
            %destination,
            next_hop = %path.link.neighbor,
            interface = path.link.interface,
            hops = path.hops,
            old_next_hop = replaced.map(|old| tracing::field::display(old.link.neighbor)),
            sequence,
            reason = reason.as_str(),
            "{message}"
        );
    }
}

/// Logs that the router goes no further with a RREQ that arrived over `from`.
pub fn request_discarded(now: Instant, from: Link, request: &Request, reason: &str) {
    debug!(
        time = %now,
        kind = "RREQ",
        from = %from.neighbor,
        originator = %request.originator,
        destination = %request.destination,
        id = request.id,
        reason,
        "control packet discarded"
    );
}

/// Logs that the router goes no further with a RREP that arrived over `from`.
pub fn reply_discarded(now: Instant, from: Link, reply: &Reply, reason: &str) {
    debug!(
        time = %now,
        kind = "RREP",
        from = %from.neighbor,
        originator = %reply.originator,
        destination = %reply.destination,
        reason,
        "control packet discarded"
    );
}

/// Logs that the router ignores any other packet that arrived over `from`. `kind` is `None` if the
/// type of the message is unknown or beside the point.
pub fn packet_discarded(now: Instant, from: Link, kind: Option<&str>, reason: impl fmt::Display) {
    debug!(
        time = %now,
        kind,
        from = %from.neighbor,
        reason = reason.to_string(),
        "control packet discarded"
    );
}
