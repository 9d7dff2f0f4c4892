//! One node: its link layers, IPv4 forwarding, router and built-in traffic.
//!
//! [`Node`] is a state machine without I/O. [`serve`] is the thin shell that drives it by the host's
//! clock and joins it to the radio emulator over gRPC.

mod config;
mod ip;
mod link;
mod multicast;
mod node;
mod shell;
mod stack;
mod traffic;
mod window;

pub use config::{InterfaceConfig, NodeConfig, station_address};
pub use link::config::LinkConfig;
pub use node::Node;
pub use shell::serve;
pub use traffic::{Arrivals, PAYLOAD_BYTES, SourceConfig, Target};
