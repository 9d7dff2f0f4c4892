//! Fast-OLSR: a fast-moving node uses frequent hellos to keep a few links with nodes that are not
//! moving fast.
//!
//! A *fast link* joins a node in fast mode (`Role::Mover` on the wire) to a node in default mode
//! that answers it (`Role::Anchor`). Two nodes in the same mode treat each other as RFC 3626 says.

mod churn;
mod handoff;
mod links;

pub use links::FastOlsr;
