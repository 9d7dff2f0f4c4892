//! OLSR, the Optimized Link State Routing protocol of RFC 3626, and three extensions of it.
//!
//! | Router | Protocol | Settings |
//! |---|---|---|
//! | [`Olsr`] | RFC 3626, and the cross-layer variants XL1 and XL2 | [`OlsrSettings`] |
//! | [`FastOlsr`] | Frequent hellos for fast-moving nodes | also [`FastSettings`] |
//! | [`Holsr`] | Clusters on several levels | also [`HierarchySettings`] |
//! | [`StableOlsr`] | Relays selected by node and link stability | also [`StabilitySettings`] |
//!
//! Nodes find their neighbours by hellos, and select some of them as multipoint relays (MPRs).
//! Only MPRs forward floods, and they advertise links in topology control messages (TCs).
//! [`wire`] has the message formats.
//!
//! # Structure
//!
//! An [`Instance`] is an engine, which implements the RFC, and an extension, which hooks into the
//! engine. A received packet passes through the private modules like this:
//!
//! ```text
//! packet -> engine -> information_base -> hello, tc, mid_hna -> outbox -> packet
//!             |       (neighborhood, topology and                 ^
//!             |        interface_association, from which          |
//!             |        mpr and table are computed)                |
//!             +---------------- forwarded messages ---------------+
//! ```
//!
//! In comments, a section number with no source refers to RFC 3626. "The FOI report" is the report
//! on cross-layer OLSR that `docs/models/radios.md` cites.
//!
//! # Logging
//!
//! At debug level, a router logs through [`tracing`] why its routes change. Every event has the
//! model time in the field `time`, and most have a `reason`. Events are inside a span `olsr` with
//! the router's main `address`, and with a `level` for one level of a [`Holsr`].
//!
//! | Subject | Messages |
//! |---|---|
//! | Routes | `route added`, `route changed`, `route removed` |
//! | Links | `link became symmetric`, `link lost` |
//! | Topology | `topology entry added`, `topology entry removed`, `advertised set changed` |
//! | Relays | `MPR set changed`, `fast MPR set changed` |
//! | Fast-OLSR | `fast mode entered`, `fast mode left` |
//! | Hierarchical OLSR | `cluster head changed`, `cluster members changed` |
//! | Discards | `packet discarded`, `message discarded`, `TC discarded`, `HTC discarded` |
//!
//! Routine discards, such as duplicates, are logged at trace level. Logging changes no result.

mod digest;
mod engine;
mod extension;
mod extension_settings;
mod fast;
mod graph;
mod hello;
mod hierarchy;
mod information_base;
mod instance;
mod interface_association;
mod link;
mod logging;
mod message_timer;
mod mid_hna;
mod mpr;
mod neighbor;
mod neighbor_index;
mod neighborhood;
mod numbering;
mod outbox;
mod reactive_tc;
mod recovery;
mod search;
mod settings;
mod sorted_map;
mod stable;
mod table;
mod tc;
mod timed_set;
mod topology;
pub mod wire;

pub(crate) use extension::Extension;
pub use extension_settings::{FastSettings, HierarchySettings, Mode, StabilitySettings, Weight};
pub use fast::FastOlsr;
pub use hierarchy::Holsr;
pub use instance::{Instance, Olsr};
pub use settings::{OlsrSettings, TieBreak};
pub use stable::{StableOlsr, link_lifetime, link_stability};

#[allow(deprecated)]
pub use crate::compat::olsr::*;
