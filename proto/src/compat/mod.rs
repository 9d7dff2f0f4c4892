//! The items of releases 0.1.0 and 0.1.1 that the working code has replaced.
//!
//! They keep their paths and their behaviour, and delegate to the working code. This folder is
//! frozen: it gains no features, and a change to a `.proto` file needs no edit here.

#![allow(deprecated)]
#![allow(clippy::needless_update, reason = "a new field of a live message must need no edit here")]

#[cfg(feature = "grpc")]
pub mod admission;
#[cfg(feature = "messages")]
#[deprecated(note = "frozen at 0.1.1; use `contract::api`, or generate code from `api.proto`")]
pub mod api;
#[cfg(feature = "messages")]
mod convert;
mod frame;
#[cfg(feature = "grpc")]
mod pacing;
mod renamed;
#[cfg(feature = "grpc")]
pub mod session;
#[cfg(feature = "messages")]
pub mod stats;
#[cfg(feature = "grpc")]
pub mod usage;
#[cfg(feature = "messages")]
#[deprecated(note = "frozen at 0.1.1; use `contract::v1`, or generate code from the .proto files")]
pub mod v1;

pub use frame::{Frame, Notice};
pub use renamed::*;
