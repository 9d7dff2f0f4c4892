//! AODV, the Ad hoc On-Demand Distance Vector protocol of RFC 3561, and dual-path routing on top of
//! it. Bare section numbers in this module and those below it are that RFC's.
//!
//! The two share everything but what they do with a request or a reply, which is a policy:
//!
//! ```text
//! packet -> instance -> policy (standard | dual_path) -> state -> outbox -> packet
//!              |                                          ^  (table, neighbors, search)
//!              +------------ errors, hellos, data --------+
//! ```

mod config;
mod dual_path;
mod instance;
mod neighbors;
mod outbox;
mod path_record;
mod policy;
mod search;
mod standard;
mod state;
mod table;
pub mod wire;

pub use config::AodvConfig;
pub use instance::{Aodv, DualPath};
