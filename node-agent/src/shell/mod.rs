//! The processes that run on a node, and all the I/O of this crate.

mod agent;
mod app;
mod family;
mod gps;
mod kernel;
mod lease;
mod namespace;
mod radio;
mod transport;

pub use agent::{serve, serve_by};
pub use app::{AppConfig, Restart, serve_app, serve_app_by};
pub use kernel::probe_tun;
