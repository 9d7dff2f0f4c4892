//! Looking into a running lab: the live view, `why` and `/metrics`.

mod desk;
mod metrics;
mod node;
mod path;
mod walk;
pub mod web;

pub use desk::{Call, Desk, Reply, Request, View, Watcher, invalid};
pub use path::Path;
pub use walk::why;
