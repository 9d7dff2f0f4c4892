//! Hierarchical OLSR: one OLSR on each of a node's levels, each confined to a cluster.
//!
//! ```text
//! levels -> cluster -> election   (whose cluster we are in, from CIAs)
//!    |         `-----> claims     (who is beneath the other heads, from HTCs)
//!    `----> report                (who is beneath us, in HTCs)
//! ```

mod claims;
mod cluster;
mod election;
mod levels;
mod report;

pub use levels::Holsr;
