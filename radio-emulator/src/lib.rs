//! The radio medium: where nodes are, what reaches whom, and when.
//!
//! [`Medium`] is a state machine whose only I/O is to read path losses and terrain as it needs them.
//! [`serve`] is the thin shell that drives it by the
//! host's clock and joins it to the node agents over gRPC.

mod air;
mod band;
mod channel_model;
mod chaos;
mod compat;
mod config;
mod event;
mod fixes;
mod mac;
mod medium;
mod mobility;
mod phy;
mod point;
mod propagation;
mod recorded;
mod saboteur;
mod script;
#[cfg(feature = "service")]
mod service;
mod terrain;

pub use channel_model::ChannelModel;
pub use chaos::{Fault, FaultKind, FaultProcess};
pub use compat::*;
pub use config::{Airtime, Charge, JammerConfig, MediumConfig, NetworkConfig};
pub use event::{Action, Event};
pub use mac::config::{CsmaConfig, MacConfig, Policy, SlottedConfig, WireConfig};
pub use medium::Medium;
pub use mobility::{MobilityConfig, Placement, TraceConfig};
pub use phy::{HoppingConfig, PhyConfig};
pub use point::Point;
pub use propagation::{MatrixLink, PropagationConfig};
pub use recorded::RecordedConfig;
pub use script::Script;
#[cfg(feature = "service")]
pub use service::serve;
pub use terrain::{Diffraction, Path, Polarization, TerrainConfig};
