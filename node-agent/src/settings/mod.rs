//! The settings that the orchestrator gives a node before a run. Those of a link layer are in
//! `link`, and those of a built-in flow are in `traffic`.

mod forward;
mod interface;
mod metrics;
mod node;

pub use forward::{Forward, ForwardDirection};
pub(crate) use interface::station_by_subnet;
pub use interface::{InterfaceSettings, NeighborSettings, StationRates, station_address};
pub use metrics::{MetricEndpoint, MetricSettings, STATSD_PORT, ScrapeSettings};
pub use node::NodeSettings;
