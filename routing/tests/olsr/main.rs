//! OLSR through its public interface.

mod behaviour;
mod captures;
mod harness;
mod properties;
