//! The processes that run on a node, and all the I/O of this crate.

mod agent;
mod app;
mod family;
mod gps;
mod kernel;
mod lease;
mod radio;
mod transport;

pub use agent::serve;
pub use app::{AppConfig, Restart, serve_app};
pub use kernel::probe_tun;
