//! Hierarchical OLSR: a node runs one OLSR instance on each of its levels, and each instance is
//! confined to the node's cluster on that level.
//!
//! Cluster ID announcements (CIAs) tell nodes which cluster head is nearest. Hierarchical TCs
//! (HTCs) tell the level above which nodes are the members of each head.
//!
//! ```text
//! levels -> cluster -> election     (this node's cluster head, from CIAs)
//!    |         `-----> membership   (the members of other heads, from HTCs)
//!    `----> htc                     (this node's own members, sent in HTCs)
//! ```

mod cluster;
mod election;
mod htc;
mod levels;
mod membership;

pub use levels::Holsr;
