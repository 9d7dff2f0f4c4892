//! The two kinds of child process that run for a node: its agent, and a runner for each of its
//! applications. All of this crate's I/O is in this module.

mod agent;
mod app;
mod app_disk;
mod app_runner;
mod app_schedule;
mod app_settings;
mod congestion_control;
mod cpu_counter;
mod device;
mod forward;
mod gps;
mod handover;
mod health;
mod kernel;
mod kernel_counters;
mod kernel_tables;
mod line_server;
mod memory_kills;
mod metrics;
mod name_server;
mod namespace;
mod neighbor_server;
mod netlink_dump;
mod output_pipe;
mod plug;
mod proc_table;
mod process_group;
mod program_growth;
mod program_meter;
mod radio;
mod reboot;
mod run_ahead;
mod side_channel;
mod templates;
mod transport;
mod unresolved;

pub use agent::run_agent;
pub use app_runner::AppRunner;
pub use app_settings::{AppSettings, Restart};
pub use forward::{ForwardEnd, Forwarder};
pub use health::{HealthCheck, ServiceCheck, ask_runner};
pub use kernel::probe_tun;
pub use name_server::NAME_SERVER_ADDRESS;
pub use plug::{Plug, PlugTarget};
pub use templates::DIRECTORY_VARIABLE;
