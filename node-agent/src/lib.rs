//! One node of an emulated radio network: its link layers, IPv4 forwarding, router and built-in
//! traffic.
//!
//! # The parts of a node
//!
//! ```text
//!    applications (TUN)    built-in flows      SourceSettings
//!                 \          /
//!               IPv4 forwarding <--- router    RoutingSettings, from hoplab-routing
//!                 /          \
//!           link layer    link layer           LinkSettings
//!                |            |
//!              radio        radio              InterfaceSettings
//! ```
//!
//! A [`NodeSettings`] describes all of these. Each settings type can gain fields, so start from its
//! `new` or its `default`, and assign to the fields that you need.
//!
//! The radios themselves, with their queues, MAC and propagation, are in `hoplab-radio-emulator`. A
//! node only exchanges frames with them. Under `protocol: external` the node's kernel takes the
//! place of the forwarding and the router, and each link layer is bridged to a TAP device.
//!
//! # Driving a node
//!
//! [`Node`] is a state machine that does no I/O and reads no clock. Its driver passes in each input
//! with its model time, which is the emulated time since the start of the run, and then collects
//! the outputs:
//!
//! | | Input | Output |
//! |---|---|---|
//! | Radios | [`Node::handle_radio`] | [`Node::poll_radio`] |
//! | Applications | [`Node::handle_kernel`] | [`Node::poll_kernel`] |
//! | Timers | [`Node::handle_timeout`] | [`Node::poll_timeout`] |
//!
//! [`Node::stats_mut`] has what the node has counted, including the cause of every dropped packet.
//! [`Node::routing_table`] and [`Node::inspect`] show what its routers know.
//!
//! This example joins two nodes by a perfect link, and runs them until OLSR has found the route:
//!
//! ```
//! use std::net::Ipv4Addr;
//!
//! use hoplab_node_agent::{InterfaceSettings, Node, NodeSettings};
//! use hoplab_proto::{Instant, NetworkId, NodeId, RadioNotice, Seed, Station};
//! use hoplab_routing::RoutingSettings;
//!
//! let node = |index, name: &str| {
//!     let id = NodeId(index);
//!     let subnet = "10.1.0.0/24".parse().unwrap();
//!     let radio =
//!         InterfaceSettings::new(id, NetworkId(0), "field".into(), subnet, 2, Station(index));
//!     let routing = RoutingSettings::preset("olsr").unwrap();
//!     let settings = NodeSettings::new(id, name.into(), Seed(1), vec![radio], routing);
//!     Node::from_settings(Instant::ZERO, settings)
//! };
//! let mut nodes = [node(0, "alice"), node(1, "bob")];
//!
//! while nodes[0].routing_table().is_empty() {
//!     // Jump to the next timer of either node.
//!     let now = nodes[0].poll_timeout().min(nodes[1].poll_timeout());
//!     assert!(now < Instant::from_secs(10), "a few HELLO messages should be enough");
//!     for (sender, receiver) in [(0, 1), (1, 0)] {
//!         nodes[sender].handle_timeout(now);
//!         while let Some((sent_at, frame)) = nodes[sender].poll_radio() {
//!             nodes[receiver].handle_radio(sent_at, RadioNotice::Frame(frame));
//!         }
//!     }
//! }
//!
//! let route = &nodes[0].routing_table()[0];
//! assert_eq!(Ipv4Addr::from(route.destination), Ipv4Addr::new(10, 1, 0, 2));
//! assert_eq!(route.hops, 1);
//! ```
//!
//! # Logging
//!
//! A node logs through `tracing`, at the debug level. Its events and those of its routers are
//! inside the span `node{id=...}`, and a layer-2 mesh adds the span `mesh{network=...}`. Each
//! dropped packet is an event with the model time, the cause, and its addresses where known:
//!
//! ```text
//! node{id=alice}: packet dropped time=3s cause=no_route source=10.1.0.1
//!     destination=10.9.0.1 class=application
//! ```
//!
//! # The `service` feature
//!
//! The default feature `service` adds the child processes of a real-time run. `run_agent` drives a
//! `Node` by the host's clock, and connects it to the radio emulator and to the node's TUN or TAP
//! devices. An `AppRunner` supervises one application on a node, as its `AppSettings` say. Without
//! the feature, the crate needs neither tokio nor tonic.

// Printing panics if the stream is closed, and blocks if it is full.
#![deny(clippy::print_stdout, clippy::print_stderr)]

mod cable;
mod compat;
mod context;
#[doc(hidden)]
pub mod dlep;
mod ethernet;
mod flood_jitter;
mod inspect;
mod ip;
mod link;
mod logging;
mod network;
mod node;
mod sequence_window;
#[cfg(feature = "service")]
mod service;
mod settings;
mod tracking;
mod traffic;
mod twin;

pub use compat::*;
pub use context::ToKernel;
pub use link::settings::{LinkSettings, NhdSettings};
pub use node::Node;
#[cfg(feature = "service")]
pub use service::{
    AppRunner, AppSettings, DIRECTORY_VARIABLE, ForwardEnd, Forwarder, Plug, PlugTarget, Restart,
    probe_tun, run_agent,
};
#[cfg(feature = "service")]
pub use service::{HealthCheck, ServiceCheck, ask_runner};
#[cfg(feature = "service")]
#[doc(hidden)]
pub use service::{KILLED_STATUS, NAME_SERVER_ADDRESS, app_disk};
pub use settings::{
    Forward, ForwardDirection, InterfaceSettings, NeighborSettings, NodeSettings, StationRates,
    station_address,
};
#[doc(hidden)]
pub use settings::{MetricEndpoint, MetricSettings, STATSD_PORT, ScrapeSettings};
pub use traffic::{
    Arrivals, Bursts, PAYLOAD_BYTES, Script, ScriptSettings, ScriptedPacket, SourceSettings, Target,
};
pub use twin::{ipv4_twin, ipv6_twin};
