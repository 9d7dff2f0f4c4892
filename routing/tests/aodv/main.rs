//! Tests AODV and dual-path through their public interface.

#[macro_use]
#[path = "../common/mod.rs"]
mod common;

mod behaviour;
mod captures;
mod dual_path;
mod harness;
mod local_repair;
mod mtu;
mod one_way_links;
mod properties;
