//! Inspection of a running lab: the live view, `hoplab why` and `/metrics`.

mod cluster_heads;
mod figures;
mod handle;
mod metrics;
mod node;
mod path;
mod trace;
pub mod web;

pub use handle::{Call, CaptureSender, LabHandle, Reply, Request, View, invalid_argument};
pub use path::Path;
pub use trace::why;
