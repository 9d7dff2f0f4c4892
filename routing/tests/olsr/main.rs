//! OLSR through its public interface.

mod behaviour;
mod captures;
mod cross_layer;
mod harness;
mod properties;
