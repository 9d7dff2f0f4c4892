//! hoplab's radio medium: where the nodes are, which transmissions reach them, and when.
//!
//! # The parts
//!
//! [`Medium`] is a state machine. It has no clock and no sockets, and its only I/O is reading
//! path-loss and terrain files. [`MediumSettings`] list its sites, its networks
//! ([`NetworkSettings`]) and its jammers ([`JammerSettings`]). They describe these layers, from the
//! bottom up:
//!
//! | Layer | What it decides | Settings |
//! |---|---|---|
//! | Mobility | Where each node and jammer is | [`SiteSettings`], [`MobilitySettings`] |
//! | Propagation | The mean signal between two sites | [`PropagationSettings`], [`Antenna`] |
//! | PHY | Whether a transmission is decoded | [`PhySettings`], [`HoppingSettings`], [`Fading`] |
//! | MAC | When each radio transmits, and what waits in its queues | [`MacSettings`] |
//! | Impairment | Which decoded frames are lost, late or doubled after all | [`Impairment`] |
//!
//! Settings can gain fields, so start from a type's `new` or `default` and then set its fields, or
//! deserialise it. Some keys name a file or nodes, and the medium does not resolve those. The
//! caller puts what they stand for in [`SiteSettings::track`], [`NetworkSettings::turns`],
//! [`NetworkSettings::planned_slots`] and [`NetworkSettings::curves`].
//!
//! A [`MediumEvent`] changes the medium during a run, for example by cutting a link, or starts a
//! process of random faults ([`ChaosSettings`]). [`ChannelModel`] offers mobility and propagation
//! on their own, for questions about positions and links that need no traffic.
//!
//! A node can have radios on several networks. On each network its radio is a *station*, numbered
//! by the node's index in [`NetworkSettings::members`]. Frames are addressed to stations.
//!
//! # Driving a medium
//!
//! All times are *model time*, the emulated time since the start of the run. The driver decides how
//! fast model time passes. The same settings and inputs always give the same results.
//!
//! In this example, one node sends a frame to another that is 1 km away, over TDMA:
//!
//! ```
//! use hoplab_proto::units::{BitRate, Dbm, Hertz};
//! use hoplab_proto::{
//!     Class, Duration, Instant, NetworkId, NodeId, Protocol, RadioFrame, RadioNotice, Seed,
//!     Station,
//! };
//! use hoplab_radio_emulator::{
//!     MacSettings, Medium, MediumSettings, NetworkSettings, PhySettings, Point,
//!     PropagationSettings, SiteSettings, SlottedSettings,
//! };
//!
//! let phy = PhySettings::new(Hertz(300e6), Hertz(1e6), BitRate(1e6), Dbm(30.0));
//! let slots = SlottedSettings::new(Duration::from_millis(2), Duration::from_micros(500));
//! let mut settings = MediumSettings::new(Seed(1));
//! settings.sites = vec![
//!     SiteSettings::fixed("base", Point::new(0.0, 0.0)),
//!     SiteSettings::fixed("rover", Point::new(1000.0, 0.0)),
//! ];
//! settings.networks.push(NetworkSettings::new(
//!     "radio",
//!     vec![NodeId(0), NodeId(1)],
//!     phy,
//!     MacSettings::Tdma(slots),
//!     PropagationSettings::free_space(),
//! ));
//! settings.networks[0].validate()?;
//! let mut medium = Medium::from_settings(&settings);
//!
//! // The rover hands a frame for the base to its radio.
//! let from = Station(1);
//! let to = Some(Station(0));
//! let envelope = Class::Application.into();
//! let frame = RadioFrame::new(NetworkId(0), from, to, Protocol::Ip, envelope, "hello".into());
//! medium.handle_radio_frame(Instant::ZERO, NodeId(1), frame.clone());
//!
//! // Jump from one timeout to the next until the medium is idle.
//! while medium.poll_timeout() != Instant::NEVER {
//!     medium.handle_timeout(medium.poll_timeout());
//! }
//!
//! // The rover owns the second 2 ms slot, so the frame arrives at 4 ms.
//! let arrival = medium.poll_radio_notice().expect("the base is in range");
//! assert_eq!(arrival.at, Instant::from_nanos(4_000_000));
//! assert_eq!(arrival.node, NodeId(0));
//! assert_eq!(arrival.notice, RadioNotice::Frame(frame));
//! # Ok::<(), hoplab_proto::ConfigError>(())
//! ```
//!
//! A frame that is lost gives no notice. [`Medium::stats_mut`] counts it under its cause.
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
mod channel_model;
mod compat;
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
mod network;
mod notice;
mod phy;
mod point;
mod position_feed;
mod propagation;
mod random_reception;
mod script;
#[cfg(feature = "service")]
mod service;
mod settings;
mod site_names;
mod terrain;

pub use channel_model::ChannelModel;
pub use compat::*;
pub use event::{AppAction, EventKind, MediumEvent};
pub use fault::{ChaosKind, ChaosSettings, RandomFault};
pub use link::settings::{
    Antenna, Fading, FadingModel, Impairment, LinkImpairment, Pointing, RadioOptions,
};
pub use mac::capacity::{Capacity, StationCapacity};
pub use mac::plan::{PlannedSender, PlannedSlot};
pub use mac::settings::MacSettings;
pub use mac::settings::csma::CsmaSettings;
pub use mac::settings::priorities::{Priority, PrioritySettings};
pub use mac::settings::queue::{Discipline, QueueSettings};
pub use mac::settings::schedule::{ScheduleFile, ScheduleSettings};
pub use mac::settings::slotted::SlottedSettings;
pub use mac::settings::wire::WireSettings;
pub use medium::Medium;
pub use mobility::{
    ConvoySettings, MobilitySettings, Powered, RandomWaypointSettings, SiteSettings, TraceSettings,
    WaypointSettings,
};
pub use network::NetworkSettings;
pub use notice::TimedNotice;
pub use phy::{HoppingSettings, PhySettings};
pub use point::Point;
pub use propagation::{MatrixLink, PropagationSettings, RecordedSettings};
pub use script::Script;
#[cfg(feature = "service")]
pub use service::serve;
pub use settings::{Airtime, Charge, JammerSettings, MediumSettings};
pub use terrain::{Diffraction, Path, Polarization, TerrainSettings};
