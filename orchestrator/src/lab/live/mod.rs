//! Inspection of a running lab: the live view, `hoplab why` and `/metrics`.

mod cluster_heads;
mod figures;
mod handle;
mod metrics;
mod node;
mod path;
pub mod routed;
mod trace;
mod watchers;
pub mod web;

pub use handle::{
    Call, CaptureSender, EventSource, LabHandle, Reply, Scheduled, View, check_fed_time,
    invalid_argument,
};
pub use path::{Hop, Path, QueueLength};
pub use trace::why;
pub use watchers::Watchers;
