//! The words that all of hoplab's crates share: time, units, seeds, node ids and frames.
//!
//! The `grpc` feature adds the contract in `hoplab/v1/`, and what both kinds of child process need
//! in order to speak it.

mod agenda;
mod config;
mod frame;
mod seed;
mod time;
pub mod units;

pub use agenda::Agenda;
pub use config::{ConfigError, OneOrMany, require};
pub use frame::{
    Class, Fix, FlowId, Frame, LinkFeedback, MTU, NetworkId, NodeId, Notice, Protocol, Station,
};
pub use seed::{Rng, Seed};
pub use time::{Duration, Instant};

#[cfg(feature = "grpc")]
pub mod admission;
#[cfg(feature = "messages")]
mod convert;
#[cfg(feature = "grpc")]
pub mod lane;
#[cfg(feature = "messages")]
pub mod ledger;
#[cfg(feature = "grpc")]
mod offset;
#[cfg(feature = "grpc")]
pub mod pacing;
#[cfg(feature = "grpc")]
pub mod session;
#[cfg(feature = "grpc")]
pub mod tls;
#[cfg(feature = "grpc")]
pub mod usage;
#[cfg(feature = "grpc")]
pub mod way;

/// The types and services generated from `hoplab/v1/*.proto`.
#[cfg(feature = "messages")]
#[allow(missing_docs, reason = "the comments are in the .proto files")]
pub mod v1 {
    include!(concat!(env!("OUT_DIR"), "/hoplab.v1.rs"));

    /// The metadata key under which an agent gives its node's index to `Radio.Attach`.
    pub const NODE_METADATA: &str = "hoplab-node";
    /// That under which a child gives its key.
    pub const KEY_METADATA: &str = "hoplab-key";
    /// That by which an agent promises accounts.
    pub const ACCOUNTS_METADATA: &str = "hoplab-accounts";
}
