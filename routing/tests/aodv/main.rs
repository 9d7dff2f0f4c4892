//! Tests AODV and dual-path through their public interface.

mod behaviour;
mod captures;
mod dual_path;
mod harness;
mod properties;
