//! The released items that working code has replaced, so that code written against 0.1.0 and 0.1.1
//! still compiles and works.
//!
//! Each type here converts into a working type, and each method delegates to a working one. This
//! folder is frozen: a new setting needs no change here, because every conversion starts from the
//! working type's defaults.

#![allow(deprecated, reason = "this module defines and converts the deprecated items")]

mod events;
mod frames;
mod mac;
mod medium;
mod mobility;
mod network;
mod phy;
mod priorities;
mod propagation;
mod renamed;
#[cfg(feature = "service")]
pub(crate) mod service;
#[cfg(test)]
mod tests;

pub use events::{Action, Change, Effect, Event, Fault, FaultKind, FaultProcess};
pub use mac::{CsmaConfig, MacConfig, Policy, SlottedConfig, WireConfig};
pub use medium::{JammerConfig, MediumConfig, MediumOptions};
pub use mobility::{MobilityConfig, Placement, TraceConfig};
pub use network::{DynamicSchedule, LinkOptions, NetworkConfig, NetworkOptions, Schedule};
pub use phy::{HoppingConfig, PhyConfig};
pub use priorities::Priorities;
pub use propagation::{PropagationConfig, RecordedConfig, TerrainConfig};
pub use renamed::Field;
