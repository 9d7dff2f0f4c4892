//! From the tallies of the medium and the nodes to the run directory.

mod apps;
pub mod causes;
pub mod delivery;
mod directory;
pub mod events;
pub mod expect;
mod growth;
pub mod intervals;
pub mod log;
pub mod pcap;
pub mod print;
mod recent;
mod recorder;
pub mod routes;
mod series;
mod spread;
mod summary;
mod totals;

pub use directory::{Directory, file_name};
pub use growth::Growth;
pub use recorder::{Clock, Ending, Recorder};
pub use spread::Spread;
pub use summary::{Flow, Host, NOT_REACHED, Network, Spell, Status, Summary};
