//! Tracks the packets of applications, replays and MGEN scripts.
//!
//! A packet gets an id at its origin, which reports what the packet is and when it was sent. The id
//! then travels in the packet's envelope. Whoever receives or drops the packet reports the id, and
//! the orchestrator puts the reports together.

mod arrival;
mod connections;
mod recent_map;
mod tracker;

#[cfg(feature = "service")]
pub use arrival::SocketKind;
pub use arrival::{Arrival, Service};
pub use recent_map::RecentMap;
pub use tracker::Tracker;
