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

pub use agent::run_agent;
pub use app::{AppConfig, Restart, run_app};
pub use kernel::probe_tun;
