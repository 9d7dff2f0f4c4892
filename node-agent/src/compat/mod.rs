//! The released items that others have replaced, and the released form of a child's configuration.
//!
//! Each item converts into the working types, or calls the working code. This folder is frozen: a
//! new setting needs no change here.

#![allow(deprecated)]
// The conversions must compile unchanged when the working types gain fields.
#![allow(clippy::needless_update)]

mod app_options;
#[cfg(feature = "service")]
mod config_json;
mod dlep;
mod interface;
mod link;
mod node;
mod node_settings;
#[cfg(feature = "service")]
mod service;
mod traffic;

pub use app_options::AppOptions;
#[cfg(feature = "service")]
pub use config_json::ConfigJson;
pub use interface::{InterfaceConfig, InterfaceOptions, NeighborOptions};
pub use link::LinkConfig;
pub use node_settings::{NodeConfig, NodeOptions};
#[cfg(feature = "service")]
pub use service::{AppConfig, run_app, run_service, serve, serve_app, serve_app_by, serve_by};
pub use traffic::{ScriptConfig, SourceConfig, SourceOptions};

// This is a re-export because `use ToHost::Device` would not compile through a type alias.
#[doc(hidden)]
pub use crate::ToKernel as ToHost;
