//! hoplab's radio medium: where the nodes are, which transmissions reach them, and when.
//!
//! # The parts
//!
//! [`Medium`] is a state machine. It has no clock and no sockets, and its only I/O is reading
//! path-loss and terrain files. A [`MediumConfig`] describes these layers, from the bottom up:
//!
//! | Layer | What it decides | Settings |
//! |---|---|---|
//! | Mobility | Where each node and jammer is | [`Placement`], [`MobilityConfig`] |
//! | Propagation | The path loss between two positions | [`PropagationConfig`] |
//! | PHY | Whether a transmission is decoded, given noise and interference | [`PhyConfig`], [`HoppingConfig`], [`JammerConfig`] |
//! | MAC | When each radio transmits, and what waits in its queues | [`MacConfig`] |
//!
//! [`MediumOptions`] add further schedules, and with [`LinkOptions`] fading, antennas and impairments.
//!
//! An [`Event`] or a [`Change`] changes the medium during a run, for example by cutting a link, and a
//! [`FaultProcess`] generates random faults. [`ChannelModel`] offers mobility and propagation on
//! their own, for questions about positions and links that need no traffic.
//!
//! A node can have radios on several networks. On each network its radio is a *station*, numbered
//! by the node's index in [`NetworkConfig::members`]. Frames are addressed to stations.
//!
//! # Driving a medium
//!
//! All times are *model time*, the emulated time since the start of the run. The driver decides how
//! fast model time passes. The same configuration and inputs always give the same results.
//!
//! In this example, one node sends a frame to another that is 1 km away, over TDMA:
//!
//! ```
//! use hoplab_proto::{Class, Frame, Instant, NetworkId, NodeId, Notice, Protocol, Seed, Station};
//! use hoplab_radio_emulator::{Airtime, Medium, MediumConfig, Placement, Point};
//!
//! let network = serde_json::from_value(serde_json::json!({
//!     "name": "radio", "members": [0, 1], "band": 0,
//!     "propagation": { "free-space": {} },
//!     "phy": {
//!         "frequency": "300MHz", "bandwidth": "1MHz", "rate": "1Mbit/s", "power": "30dBm",
//!         "noise_figure": "10dB", "implementation_loss": "10dB", "preamble_threshold": "0dB",
//!         "antenna_height": "3m",
//!     },
//!     "hopping": { "channels": 1, "hops_per_slot": 1 },
//!     "mac": { "tdma": {
//!         "slot": "2ms", "overhead": "500us", "schedule": "static",
//!         "queue_packets": 16, "queue_bytes": 8000, "control_queue_bytes": 2000,
//!     } },
//! }))?;
//! let mut medium = Medium::new(&MediumConfig {
//!     seed: Seed(1),
//!     sites: vec![
//!         Placement::fixed("base", Point::new(0.0, 0.0)),
//!         Placement::fixed("rover", Point::new(1000.0, 0.0)),
//!     ],
//!     networks: vec![network],
//!     jammers: vec![],
//!     events: vec![],
//!     airtime: Airtime::default(),
//!     tracked: vec![],
//!     origin: None,
//! });
//!
//! // The rover hands a frame for the base to its radio.
//! let frame = Frame {
//!     network: NetworkId(0),
//!     from: Station(1),
//!     to: Some(Station(0)),
//!     protocol: Protocol::Ip,
//!     class: Class::Application,
//!     payload: "hello".into(),
//! };
//! medium.handle_frame(Instant::ZERO, NodeId(1), frame.clone());
//!
//! // Jump from one timeout to the next until the medium is idle.
//! while medium.poll_timeout() != Instant::NEVER {
//!     medium.handle_timeout(medium.poll_timeout());
//! }
//!
//! // The rover owns the second 2 ms slot, so the frame arrives at 4 ms.
//! let arrival = Instant::from_nanos(4_000_000);
//! assert_eq!(medium.poll_notice(), Some((arrival, NodeId(0), Notice::Frame(frame))));
//! # Ok::<(), serde_json::Error>(())
//! ```
//!
//! A frame that is lost gives no notice. [`Medium::stats`] counts it under its cause.
//!
//! # Logging
//!
//! The medium emits [`tracing`] events at the debug level, each with the model time in the field
//! `time`: `frame dropped` for every drop that it counts, `event applied`, `fault started` and
//! `fault ended`. The service adds `agent attached`, `agent detached` and `agent refused`.
//!
//! # Features
//!
//! The default feature `service` adds `serve`, which drives a medium by the host's clock and
//! connects it to node agents. Without that feature, the crate needs neither tokio nor tonic.

mod band;
mod change;
mod channel_model;
mod compat;
mod config;
mod debug_log;
mod event;
mod fault;
mod fault_injector;
mod link;
mod link_stats;
mod mac;
mod mac_context;
mod medium;
mod mobility;
mod phy;
mod point;
mod position_feed;
mod propagation;
mod random_reception;
mod recorded;
mod script;
#[cfg(feature = "service")]
mod service;
mod terrain;

pub use change::{Change, Effect};
pub use channel_model::ChannelModel;
pub use compat::*;
pub use config::{Airtime, Charge, JammerConfig, MediumConfig, NetworkConfig};
pub use event::{Action, Event};
pub use fault::{Fault, FaultKind, FaultProcess};
pub use link::options::{
    Antenna, Fading, FadingModel, Impairment, LinkOptions, Pointing, RadioOptions,
};
pub use mac::capacity::{Capacity, StationCapacity};
pub use mac::config::{CsmaConfig, MacConfig, Policy, SlottedConfig, WireConfig};
pub use mac::options::{
    Discipline, DynamicSchedule, MediumOptions, NetworkOptions, PlannedSender, PlannedSlot,
    Priorities, Priority, Schedule,
};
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
