//! From the tallies of the medium and the nodes to the run directory.

pub mod delivery;
mod directory;
pub mod expect;
pub mod print;
mod recorder;
mod routes;
mod series;
mod spread;
mod summary;
mod totals;

pub use directory::{Directory, file_name};
pub use recorder::{Ending, Recorder};
pub use spread::Spread;
pub use summary::{Host, Status, Summary};
