//! OLSR, the Optimized Link State Routing protocol of RFC 3626. Bare section numbers in this module
//! and those below it are that RFC's.
//!
//! ```text
//! packet -> instance -> knowledge -> hello, tc, declaration -> outbox -> packet
//!              |        (neighborhood, topology, aliases;        ^
//!              |         mpr and table derive from them)         |
//!              +------------------ relayed messages -------------+
//! ```

mod aliases;
mod cadence;
mod config;
mod declaration;
mod hello;
mod instance;
mod knowledge;
mod link;
mod mpr;
mod neighbor;
mod neighborhood;
mod newcomers;
mod outbox;
mod sorted_map;
mod table;
mod tc;
mod timed_set;
mod topology;
pub mod wire;

pub use config::OlsrConfig;
pub use instance::Olsr;
