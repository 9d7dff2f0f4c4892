//! Routing protocols for mobile radio networks, as state machines without I/O.
//!
//! Every protocol is a [`Router`]: packets and the time go in through `handle_*`, packets and the
//! next deadline come out through `poll_*`. [`RoutingConfig`] names the protocols and builds them.

pub mod aodv;
mod config;
mod duplicates;
pub mod olsr;
mod on_link;
mod router;

pub use config::RoutingConfig;
pub use duplicates::{DuplicateSet, FloodSet, Flooding};
pub use on_link::OnLink;
pub use router::{
    Addressee, Adjacency, Identity, LinkReport, Malformed, Origin, Radio, Recall, Route, Router,
    Traffic, Transmit, Verdict,
};
