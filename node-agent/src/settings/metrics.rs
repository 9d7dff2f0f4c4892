//! The settings by which an agent reads the metrics of its node's programs. They are for hoplab's
//! orchestrator, and are not promised.

use hoplab_proto::Duration;
use serde::{Deserialize, Serialize};

/// The UDP port of a node's loopback interface on which its agent takes StatsD.
pub const STATSD_PORT: u16 = 8125;

/// Where an agent reads the metrics of its node's programs.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct MetricSettings {
    /// Whether the agent listens for StatsD.
    pub statsd: bool,
    /// The Prometheus endpoints that the agent scrapes.
    pub prometheus: Vec<ScrapeSettings>,
}

/// A Prometheus endpoint on a node, and how often it is scraped.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct MetricEndpoint {
    /// The TCP port of the HTTP server.
    pub port: u16,
    /// The path of the request, with any query.
    pub path: String,
    /// The model time between two scrapes, which must be above zero.
    pub interval: Duration,
}

/// An endpoint, and the part of its answer that is wanted.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct ScrapeSettings {
    /// The endpoint to scrape.
    pub endpoint: MetricEndpoint,
    /// The agent reports only the lines that contain one of these names.
    pub names: Vec<String>,
}
