//! The `messages` feature: the protobuf messages, and the code that builds on them without I/O.

pub mod api;
mod convert;
mod plausibility;
pub mod stats;
pub mod v1;
