//! The types that all of hoplab's crates share: time, units, seeds, node ids and frames.
//!
//! The `grpc` feature adds the contract in `hoplab/v1/`, and what a child process needs in order to
//! speak it.

#[cfg(feature = "grpc")]
mod child;
mod compat;
#[cfg(feature = "messages")]
mod messages;
mod types;

#[cfg(feature = "grpc")]
pub use child::{admission, endpoint, pacing, session, tls, unix, usage};
#[allow(deprecated)]
pub use compat::root::*;
#[cfg(feature = "messages")]
pub use messages::{stats, v1};
pub use types::config::{ConfigError, OneOrMany, require};
pub use types::frame::{
    Class, Fix, FlowId, Frame, LinkFeedback, MTU, NetworkId, NodeId, Notice, Protocol, Station,
};
pub use types::seed::{Rng, Seed};
pub use types::time::{Duration, Instant};
pub use types::timer_queue::TimerQueue;
pub use types::units;
