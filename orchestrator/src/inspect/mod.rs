//! What can be said of a topology without running it.

mod describe;
mod load;
mod snapshot;
mod warnings;

pub use describe::describe;
pub use snapshot::{links, positions};
pub use warnings::warnings;
