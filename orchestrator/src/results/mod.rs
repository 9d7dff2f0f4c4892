//! The run directory and the figures in it.
//!
//! The emulator and the nodes report their counters as `Tally` messages, each of which covers one
//! second of model time. `packets` turns them into one stream of outcomes, and `account` adds that
//! up. A [`Recorder`] drives both and writes the run directory, whose main file is the [`Summary`].
//! `docs/reference/metrics.md` describes every file and figure.

mod account;
pub mod app_lines;
pub mod app_logs;
mod apps;
pub mod causes;
pub mod delivery;
mod directory;
mod disk;
pub mod events;
pub mod expect;
mod growth;
mod health;
mod histogram;
mod host;
pub mod intervals;
pub mod links;
pub mod live_events;
pub mod log;
mod metrics;
pub mod outages;
mod packet_event;
mod packets;
pub mod pcap;
mod periods;
mod recent;
mod recorder;
mod recovery;
pub mod routes;
mod series;
mod summary;
mod summary_file;
mod totals;
pub mod windows;

pub use apps::{AppRecord, AppState};
pub use directory::Directory;
pub use growth::MemoryGrowth;
pub use health::Health;
pub use histogram::{LatencyHistogram, Quantiles};
pub use host::{Host, HostFaults, Stall};
pub use log::read_table;
pub use metrics::AppMetric;
pub use outages::Outages;
pub use packet_event::TcpCounts;
pub use packets::{CONVERSATIONS, Conversation, Conversations, Devices};
pub use recent::RecentHistory;
pub use recorder::{Recorder, RunOutcome};
pub use recovery::Recovery;
pub use series::Clock;
pub use summary::{
    AppTraffic, ControlRates, Flow, Network, Status, Summary, Verdict, Window, Windows,
};
pub use totals::NOT_REACHED;
