//! From the tallies of the medium and the nodes to the run directory.

mod apps;
pub mod causes;
pub mod delivery;
mod directory;
pub mod events;
pub mod expect;
mod growth;
mod histogram;
pub mod intervals;
pub mod log;
pub mod pcap;
mod recent;
mod recorder;
pub mod routes;
mod series;
mod summary;
mod totals;

pub use apps::{AppRecord, AppState};
pub use directory::Directory;
pub use growth::MemoryGrowth;
pub use histogram::{LatencyHistogram, Quantiles};
pub use recorder::{Clock, Recorder, RunOutcome};
pub use summary::{
    ControlRates, Flow, Host, NOT_REACHED, Network, Stall, Status, Summary, Verdict,
};
