//! OLSR, the Optimized Link State Routing protocol of RFC 3626. Bare section numbers in this module
//! and those below it are that RFC's.
//!
//! ```text
//! packet -> engine -> knowledge -> hello, tc, declaration -> outbox -> packet
//!             |       (neighborhood, topology, aliases;        ^
//!             |        mpr and table derive from them)         |
//!             +----------------- relayed messages -------------+
//! ```
//!
//! An `instance` is an engine and an `extension`. `fast`, `stable` and `hierarchy` are extensions.

mod aliases;
mod cadence;
mod config;
mod declaration;
mod doorstep;
mod engine;
mod extension;
mod fast;
mod graph;
mod hello;
mod hierarchy;
mod instance;
mod knowledge;
mod link;
mod mpr;
mod neighbor;
mod neighborhood;
mod newcomers;
mod numbering;
mod outbox;
mod search;
mod settings;
mod sorted_map;
mod stable;
mod table;
mod tc;
mod timed_set;
mod topology;
pub mod wire;

pub use config::OlsrConfig;
pub use fast::FastOlsr;
pub use hierarchy::Holsr;
pub use instance::{Instance, Olsr};
pub use settings::{FastConfig, HierarchyConfig, Mode, StabilityConfig, Weight};
pub use stable::{StableOlsr, link_lifetime, link_stability};
