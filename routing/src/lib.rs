//! Routing protocols for mobile radio networks, as state machines without I/O.
//!
//! Every protocol is a [`Router`]: packets and the time go in through `handle_*`, packets and the
//! next deadline come out through `poll_*`. [`RoutingConfig`] names the protocols and builds them.

pub mod aodv;
mod compat;
mod config;
mod duplicates;
pub mod olsr;
mod on_link;
mod router;

#[allow(deprecated)]
pub use compat::{Flooding, Identity, Recall};
pub use config::RoutingConfig;
pub use duplicates::{DuplicateSet, FloodSet, FloodState};
pub use on_link::OnLink;
pub use router::{
    Addressee, Adjacency, LinkReport, Malformed, Origin, Radio, Route, Router, RouterContext,
    SalvageRequest, Traffic, Transmit, Verdict,
};
