//! A lab: a run in real time, with the emulator and each node in a process of its own.
//!
//! [`run()`] starts a lab on a runtime and supervises it until it ends. [`client`] and [`down()`]
//! are for other processes, which find a running lab by its saved state and talk to it over gRPC.

mod agent_version;
mod child_table;
pub mod client;
pub mod control;
mod down;
pub mod ended;
mod fault_orders;
mod freezes;
mod host_meter;
pub mod live;
mod memory_kills;
mod options;
mod program_totals;
mod remote_access;
mod requests;
pub mod restart;
mod run;
mod service;
mod signals;
mod stall_log;
mod supervisor;
mod swarm;

pub use down::down;
pub use options::{RunOptions, SourceFile, Transport};
pub use run::run;
