//! Prints results to stdout, as text for people or as CSV.

mod check;
mod files;
mod health;
mod link_quality;
mod path;
mod snapshot;
mod summary;
mod sweep;

pub use check::describe;
pub use path::path;
pub use snapshot::{LinkTable, positions};
pub use summary::summary;
pub use sweep::sweep;
