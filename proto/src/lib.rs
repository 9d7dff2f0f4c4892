//! The types that all of hoplab's crates share, and the gRPC contract between its processes.
//!
//! hoplab emulates multi-hop radio networks. In a real-time run, called a *lab*, an orchestrator
//! starts *child* processes: one radio emulator, an agent for each node, and a runner for each app.
//! This crate has three layers, so that each user compiles only what it needs.
//!
//! # Plain types (no feature)
//!
//! - [`Instant`] and [`Duration`] are *model time*: emulated time, in integer nanoseconds.
//!   [`TimerQueue`] finds the earliest of many deadlines.
//! - [`units`] has distances, powers, rates and sizes, which parse from text such as `2km`.
//! - [`Seed`] and [`Rng`] give each component its own repeatable random stream.
//! - A node hands a [`RadioFrame`] to the medium, and the medium gives a [`RadioNotice`] to a node.
//!   [`NodeId`], [`NetworkId`], [`FlowId`] and [`Station`] say whom they concern.
//! - A packet's [`Envelope`] travels in its frames, so that its arrival or loss can be counted.
//!
//! This example schedules three nodes' first hello messages, each with its own random jitter:
//!
//! ```
//! use hoplab_proto::units::Dbm;
//! use hoplab_proto::{Duration, Instant, Seed, TimerQueue};
//!
//! let interval: Duration = "2s".parse()?;
//! let jitter = |node: &str| Seed(1).named(node).rng().within(interval);
//!
//! let nodes = ["a", "b", "c"];
//! let mut timers = TimerQueue::new(nodes.len());
//! for (number, node) in nodes.into_iter().enumerate() {
//!     timers.set(number, Instant::ZERO + jitter(node));
//! }
//!
//! // A seed and a name always give the same draws.
//! let (deadline, number) = timers.first();
//! assert_eq!(deadline, Instant::ZERO + jitter(nodes[number]));
//! assert!(deadline < Instant::from_secs(2));
//!
//! // Quantities are converted to their base unit.
//! assert_eq!("100W".parse(), Ok(Dbm(50.0)));
//! # Ok::<(), hoplab_proto::units::UnitError>(())
//! ```
//!
//! # Messages (feature `messages`)
//!
//! This layer needs prost, but not tokio or tonic.
//!
//! - `contract::v1` and `contract::api` have the messages generated from the `.proto` files in
//!   `hoplab/`. The comments in those files describe the contract for a client in any language.
//! - `internal::stats` has `StatsCollector`, in which the nodes and the medium count packets and
//!   drops. A program that drives a node or the medium empties it with `take` or `drain_with`.
//!
//! # A child process (feature `grpc`)
//!
//! This layer adds the gRPC clients and servers to `contract`, and these modules:
//!
//! | Module | Job |
//! |---|---|
//! | `endpoint` | Finds the orchestrator, on this host or another, and retries |
//! | `pacing` | Ties model time to the host's clock, and sleeps until a model time |
//! | `tls` | Sets up mutual TLS between hosts |
//! | `single_call` | Carries one long gRPC call on a Unix socket of its own, without tonic |
//! | `unix` | Carries frames over a bare Unix socket instead of gRPC, for `--transport unix` |
//! | `internal::session` | Joins the lab with a `Handshake`, and then reports through a `Session` |
//! | `internal::admission` | Lets a server authenticate each child, by secret key or certificate |
//! | `internal::usage` | Measures the process's CPU time and memory |
//!
//! # What is promised
//!
//! `contract` and `internal` are hidden from this documentation, because they serve hoplab's own
//! crates and change with the `.proto` files. Those files only gain things, so a program may read
//! the fields of a message that hoplab gives it. A struct literal or an exhaustive `match` on those
//! types may break in any release.
//!
//! The modules `v1`, `api`, `stats`, `session`, `admission` and `usage` stay as release 0.1.1 had
//! them, and work with later releases. They do not see what the contract has gained since.

#[cfg(feature = "grpc")]
mod child;
mod compat;
#[cfg(feature = "messages")]
#[doc(hidden)]
pub mod contract;
#[cfg(feature = "messages")]
#[doc(hidden)]
pub mod internal;
#[cfg(feature = "messages")]
mod messages;
mod types;

#[cfg(feature = "grpc")]
pub use child::{endpoint, pacing, single_call, tls, unix};
pub use compat::*;
pub use types::config::{ConfigError, OneOrMany, require};
pub use types::dscp::Dscp;
pub use types::envelope::{Envelope, PacketId};
pub use types::frame::{
    Class, Fix, FlowId, LinkFeedback, MESH_HEADER_BYTES, MTU, NetworkId, NodeId, Protocol, Station,
    WRAPPED_ETHERNET,
};
pub use types::radio::{RadioFrame, RadioNotice};
pub use types::seed::{Rng, Seed};
pub use types::time::{Duration, Instant};
pub use types::timer_queue::TimerQueue;
pub use types::units;
