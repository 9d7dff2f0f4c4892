//! One node: its link layers, IPv4 forwarding, router and built-in traffic.
//!
//! [`Node`] is a state machine without I/O. `run_agent` drives it by the host's
//! clock, and joins it to the radio emulator over gRPC and to applications through a TUN device.
//! `run_app` runs one of those applications.

mod compat;
mod config;
mod ethernet;
mod insight;
mod ip;
mod link;
mod network;
mod node;
mod outlet;
#[cfg(feature = "service")]
mod service;
mod traffic;
mod window;

pub use compat::*;
pub use config::{InterfaceConfig, NodeConfig, station_address};
pub use link::config::LinkConfig;
pub use node::Node;
pub use outlet::ToKernel;
#[cfg(feature = "service")]
pub use service::{AppConfig, Restart, probe_tun, run_agent, run_app};
pub use traffic::{Arrivals, PAYLOAD_BYTES, SourceConfig, Target};
