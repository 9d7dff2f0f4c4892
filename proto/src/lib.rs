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
//! - A node hands a [`Frame`] to the medium, and the medium gives a [`Notice`] to a node.
//!   [`NodeId`], [`NetworkId`], [`FlowId`] and [`Station`] say whom they concern.
//! - An [`Envelope`] travels beside a packet, so that the packet's arrival or loss can be counted.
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
//! - `v1` has the messages generated from `hoplab/v1/*.proto`. The comments in those files describe
//!   the contract for a client in any language.
//! - `stats` has `StatsCollector`, in which the nodes and the medium count packets and drops.
//!
//! # A child process (feature `grpc`)
//!
//! This layer adds the gRPC clients and servers to `v1`, and these modules:
//!
//! | Module | Job |
//! |---|---|
//! | `endpoint` | Finds the orchestrator, on this host or another, and retries |
//! | `session` | Joins the lab with a `Handshake`, and then reports through a `Session` |
//! | `pacing` | Ties model time to the host's clock, and sleeps until a model time |
//! | `admission` | Lets a server authenticate each child, by secret key or certificate |
//! | `tls` | Sets up mutual TLS between hosts |
//! | `unix` | Carries frames over a bare Unix socket instead of gRPC, for `--transport unix` |
//! | `usage` | Measures the process's CPU time and memory |

#[cfg(feature = "grpc")]
mod child;
mod compat;
#[cfg(feature = "messages")]
mod messages;
mod types;

#[cfg(feature = "grpc")]
pub use child::{admission, endpoint, pacing, session, single_call, tls, unix, usage};
#[allow(deprecated)]
pub use compat::root::*;
#[cfg(feature = "messages")]
pub use messages::{api, stats, v1};
pub use types::config::{ConfigError, OneOrMany, require};
pub use types::dscp::Dscp;
pub use types::envelope::{Envelope, PacketId};
pub use types::frame::{
    Class, Fix, FlowId, Frame, LinkFeedback, MESH_HEADER_BYTES, MTU, NetworkId, NodeId, Notice,
    Protocol, Station, WRAPPED_ETHERNET,
};
pub use types::seed::{Rng, Seed};
pub use types::time::{Duration, Instant};
pub use types::timer_queue::TimerQueue;
pub use types::units;
