//! One node: its link layers, IPv4 forwarding, router and built-in traffic.
//!
//! [`Node`] is a state machine without I/O. [`serve`] is the thin shell that drives it by the host's
//! clock, and joins it to the radio emulator over gRPC and to applications through a TUN device.
//! [`serve_app`] runs one of those applications.

mod config;
mod ethernet;
mod insight;
mod ip;
mod link;
mod network;
mod node;
mod outlet;
mod shell;
mod traffic;
mod window;

pub use config::{InterfaceConfig, NodeConfig, station_address};
pub use link::config::LinkConfig;
pub use node::Node;
pub use outlet::ToHost;
pub use shell::{AppConfig, Restart, probe_tun, serve, serve_app, serve_app_by, serve_by};
pub use traffic::{Arrivals, PAYLOAD_BYTES, SourceConfig, Target};
