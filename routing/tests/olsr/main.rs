//! Tests of OLSR and its extensions through their public interface.

#[macro_use]
#[path = "../common/mod.rs"]
mod common;

mod behaviour;
mod captures;
mod cross_layer;
mod fast;
mod harness;
mod hierarchy;
mod log_capture;
mod logging;
mod properties;
mod stable;
