//! Routing protocols for mobile radio networks, as state machines without I/O.
//!
//! Every protocol implements [`Router`]. A router never opens a socket or reads a clock. Its caller
//! passes in packets and the time through the `handle_*` methods, and collects packets to send and
//! the next deadline through the `poll_*` methods. The same router therefore runs in real time, in
//! a simulation or in a test.
//!
//! # The parts
//!
//! | Part | What it is for |
//! |---|---|
//! | [`Router`] | The trait that a node drives. Implement it to add a protocol, as `examples/beacon.rs` does |
//! | [`RouterContext`] | What a router is told when it starts: addresses, radios and a random seed |
//! | [`RoutingSettings`] | Names the protocols, checks their settings and builds their routers |
//! | [`olsr`] | OLSR (RFC 3626) and its variants, which keep routes to all nodes at all times |
//! | [`aodv`] | AODV (RFC 3561) and dual-path, which look for a route when a packet needs one |
//! | [`OnLink`] | The router for a node that runs no protocol |
//! | [`DuplicateSet`], [`FloodSet`] | Duplicate detection, for protocols that flood |
//!
//! # Driving a router
//!
//! 1. Pass each routing packet that arrives to [`Router::handle_packet`].
//! 2. Ask [`Router::forward`] what to do with each data packet for another node.
//! 3. Call [`Router::handle_timeout`] when the time from [`Router::poll_timeout`] is reached.
//! 4. After each of those calls, send everything that [`Router::poll_transmit`] returns.
//!
//! In this example, one AODV router discovers a route to another:
//!
//! ```
//! use hoplab_proto::{Instant, Seed};
//! use hoplab_routing::{Origin, RouterContext, RoutingSettings, Traffic, Verdict};
//! use ipnet::Ipv4Net;
//!
//! let settings = RoutingSettings::preset("aodv").unwrap();
//! let start = |interface: Ipv4Net, seed| {
//!     let interfaces = vec![interface];
//!     let context = RouterContext { interfaces, radios: vec![], aliases: vec![], seed };
//!     (interface.addr(), settings.build(Instant::ZERO, context, &[]).unwrap())
//! };
//! let (a, mut router_a) = start("10.0.0.1/24".parse()?, Seed(1));
//! let (b, mut router_b) = start("10.0.0.2/24".parse()?, Seed(2));
//!
//! // A has no route for its first packet, so the packet must wait for a discovery.
//! let packet = Traffic { source: a, destination: b, previous_hop: None };
//! assert_eq!(router_a.forward(Instant::ZERO, &packet), Verdict::Wait(b));
//!
//! // Run A's timers until it broadcasts a route request.
//! let (now, request) = loop {
//!     let now = router_a.poll_timeout();
//!     router_a.handle_timeout(now);
//!     if let Some(request) = router_a.poll_transmit() {
//!         break (now, request);
//!     }
//! };
//!
//! // Carry the request to B, and B's unicast reply back to A.
//! router_b.handle_packet(now, Origin::neighbor(0, a), &request.payload)?;
//! let reply = router_b.poll_transmit().unwrap();
//! let origin = Origin { is_broadcast: false, ..Origin::neighbor(0, b) };
//! router_a.handle_packet(now, origin, &reply.payload)?;
//!
//! assert_eq!(router_a.poll_search(), Some((b, true)));
//! assert!(matches!(router_a.forward(now, &packet), Verdict::Send(route) if route.hops == 1));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! # Logging
//!
//! The routers explain their decisions in `tracing` events at the debug level, each with the model
//! time in its `time` field. The [`aodv`] module lists the events of AODV and dual-path.

pub mod aodv;
mod compat;
mod duplicates;
pub mod olsr;
mod on_link;
mod router;
mod settings;
mod static_routes;

#[allow(deprecated)]
pub use compat::{Flooding, Identity, Recall, RoutingConfig, RoutingOptions};
pub use duplicates::{DuplicateSet, FloodSet, FloodState};
pub use on_link::OnLink;
pub use router::{
    Addressee, Adjacency, LinkReport, Malformed, Origin, Radio, Route, Router, RouterContext,
    SalvageRequest, Traffic, Transmit, Verdict,
};
pub use settings::RoutingSettings;
pub use static_routes::StaticSettings;
