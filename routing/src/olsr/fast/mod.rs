//! Fast-OLSR: a node that moves fast keeps a few links with nodes that do not, by frequent hellos.
//!
//! A *mover* is a node in fast mode, and an *anchor* one in default mode that answers it. Two
//! movers, like two anchors, treat each other as RFC 3626 says.

mod churn;
mod handoff;
mod links;

pub use links::FastOlsr;
