//! hoplab emulates multi-hop radio networks, in real time or in virtual time.
//!
//! This crate is the orchestrator: it loads topologies, runs them and records the results. The
//! `hoplab` executable is a thin wrapper around it. A Rust program can load a [`Topology`],
//! simulate it in virtual time, and read the [`Summary`]:
//!
//! ```
//! use hoplab::{Status, Topology};
//!
//! let results = tempfile::tempdir()?;
//! let mut topology = Topology::load("hello")?; // a built-in topology, or the path of a YAML file
//! topology.set("seed=7")?;
//! let summary = topology.simulate(results.path())?;
//! assert_eq!(summary.status, Status::Completed);
//! assert_eq!(summary.seed, 7);
//! assert!(summary.traffic.received > 0);
//! println!("median latency: {:?} ms", summary.traffic.latency_ms.p50);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! The library prints nothing. It reports warnings and debug events through [`tracing`], so
//! install a subscriber to see them. Real-time labs need the executable, because each of their
//! nodes is a `hoplab` process.
//!
//! # Layers
//!
//! Each module uses only the modules below it in this table.
//!
//! | Module | Job |
//! |---|---|
//! | `cli` | Arguments, printing, progress bars, the log's format and the exit status |
//! | `api` | [`Topology`], the entry point for Rust programs |
//! | `study` | Sweeps and benchmarks |
//! | `lab` | A real-time run: supervision, the gRPC services, the live view, and a client for them |
//! | `sim` | A virtual-time run |
//! | `runtime` | Where the nodes of a real-time run live: processes, namespaces or containers |
//! | `view` | Reports, charts and the map |
//! | `results` | The run directory and the figures in it |
//! | `topology` | From a YAML file to a checked plan |
//! | `error` | [`Error`] and [`InputError`] |
//! | `common` | Small helpers that know nothing about radio networks |

mod api;
mod cli;
mod common;
mod error;
mod lab;
mod results;
mod runtime;
mod sim;
mod study;
mod topology;
mod view;

pub use api::Topology;
pub use cli::main;
pub use error::{Error, InputError};
pub use results::{
    AppMetric, AppRecord, AppState, AppTraffic, ControlRates, Conversation, Conversations, Devices,
    Flow, Health, Host, HostFaults, Network, Outages, Quantiles, Recovery, Stall, Status, Summary,
    TcpCounts, Verdict, Window, Windows,
};
pub use topology::Bounds;
