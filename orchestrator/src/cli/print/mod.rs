//! Prints results to stdout, as text for people or as CSV.

mod check;
mod path;
mod snapshot;
mod summary;
mod sweep;

pub use check::describe;
pub use path::path;
pub use snapshot::{LINKS_HEADER, links, positions};
pub use summary::summary;
pub use sweep::sweep;
