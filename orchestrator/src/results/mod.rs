//! From the tallies of the medium and the nodes to the run directory.

mod apps;
pub mod delivery;
mod directory;
pub mod expect;
pub mod pcap;
pub mod print;
mod recorder;
pub mod routes;
mod series;
mod spread;
mod summary;
mod totals;

pub use directory::{Directory, file_name};
pub use recorder::{Ending, Recorder};
pub use spread::Spread;
pub use summary::{Host, Status, Summary};
