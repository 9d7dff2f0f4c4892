//! Follows an application's health, by running its check as a container engine would.
//!
//! `monitor` decides when a check is due and what its results mean. `check` runs one. `engine`
//! passes the results on to the container engine, and `watch` ties the three to the app's runner.

mod check;
mod engine;
mod monitor;
mod settings;
mod watch;

pub use engine::{ServiceCheck, ask_runner};
pub use settings::HealthCheck;
pub use watch::HealthWatch;
