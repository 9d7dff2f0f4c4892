//! AODV, the Ad hoc On-Demand Distance Vector protocol of RFC 3561, and dual-path routing, which
//! builds on it. A section number without a document's name refers to that RFC, here and in the
//! submodules.
//!
//! AODV looks for a route only when a data packet needs one. The packet's source floods a route
//! request (RREQ), and the destination, or a node that has a route to it, returns a route reply
//! (RREP). When a link breaks, a route error (RERR) tells the nodes whose routes used the link.
//!
//! [`Aodv`] and [`DualPath`] differ in how they handle a RREQ or RREP, and in what their hellos
//! carry. That part of a router is its *policy*, and the rest is shared:
//!
//! ```text
//! packet -> instance -> policy (standard | dual_path) -> state -> outbox -> packet
//!              |                                          ^  (table, neighbors, discovery, repair)
//!              +------------ RERRs, hellos, data ---------+
//! ```
//!
//! # Logging
//!
//! Both routers emit `tracing` events at the debug level. Every event has the model time in its
//! `time` field. Logging does not change what a router does.
//!
//! | Message | Values of `reason` |
//! |---|---|
//! | `route added`, `route changed`, `route invalidated` | `RREQ`, `RREP`, `RERR`, `hello`, `hello loss`, `link-layer feedback`, `no RREP-ACK`, `routing table full`; under dual-path also `link heard again`, `lower airtime` |
//! | `slave route added`, `slave route changed`, `slave route removed` | As for `route added` |
//! | `route expired` | `lifetime` |
//! | `route discovery started`, `route discovery retried`, `route discovery succeeded` | |
//! | `route discovery failed` | `no RREP` |
//! | `route discovery not started` | `waiting after a restart`, `too many discoveries` |
//! | `local repair started`, `local repair succeeded` | |
//! | `local repair failed` | `no RREP`, `RREQ rate limit` |
//! | `link lost` | `hello loss`, `link-layer feedback`, `no RREP-ACK` |
//! | `neighbor blacklisted` | `no RREP-ACK`, `link-layer feedback` |
//! | `neighbor removed from the blacklist` | |
//! | `searching for a cheaper route` (dual-path) | |
//! | `control packet discarded` | Why the router went no further with a packet, such as `duplicate` or `TTL exhausted` |
//! | `control packet not sent` | `RERR rate limit`, `broadcast queue full` |
//!
//! When a slave route takes over from a broken master, the router logs `route changed` and then
//! `slave route removed`, both with the next hop that is now in use.
//!
//! A router sets no timer for a route's lifetime, so it logs `route expired` when it is next
//! called. The event's `expired_at` field gives the exact time.

mod discovery;
mod dual_path;
mod extensions;
mod instance;
mod log;
mod neighbors;
mod outbox;
mod path;
mod policy;
mod repair;
mod repair_table;
mod settings;
mod standard;
mod state;
mod table;
pub mod wire;

pub(crate) use instance::OnDemandRouter;
pub use instance::{Aodv, DualPath};
pub(crate) use policy::Policy;
pub use settings::AodvSettings;

#[allow(deprecated)]
pub use crate::compat::aodv::*;
