//! Looking into a running lab: the live view, `why` and `/metrics`.

mod handle;
mod metrics;
mod node;
mod path;
mod walk;
pub mod web;

pub use handle::{Call, LabHandle, Reply, Request, View, Watcher, invalid};
pub use path::Path;
pub use walk::why;
