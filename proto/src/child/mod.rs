//! The `grpc` feature: what a child process needs to talk to its lab and to run in real time.
//!
//! A child is the radio emulator, a node's agent or an app's runner.

pub mod admission;
mod authority;
mod clock_offset;
pub(crate) mod codec;
pub(crate) mod connection;
pub mod endpoint;
pub(crate) mod handshake;
mod http2;
pub mod memory_kills;
pub mod pacing;
mod pauses;
pub mod process_tree;
pub(crate) mod report_schedule;
pub(crate) mod session;
pub mod single_call;
mod socket;
pub mod tls;
pub mod unix;
pub mod usage;
