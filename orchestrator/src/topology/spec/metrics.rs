//! The keys of an entry under `metrics`.

use std::collections::BTreeMap;

use hoplab_proto::{Duration, OneOrMany};
use schemars::JsonSchema;
use serde::Deserialize;

use super::values::Selector;

/// A figure that the applications themselves report. It has exactly one of `statsd`, `log` and
/// `prometheus`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct MetricSpec {
    /// The name under which programs send the metric as StatsD, to UDP port 8125 of 127.0.0.1 on
    /// their node.
    pub statsd: Option<String>,
    /// A regular expression, such as `time=([\d.]+) ms`. Each line of an app's output that matches
    /// is a sample. Its value is the first group, or 1 if the pattern has no group.
    pub log: Option<String>,
    /// The name of a metric that a program on the node serves in Prometheus's text format. A
    /// counter's samples are its increases. It needs a `port`.
    pub prometheus: Option<String>,
    /// The TCP port on which the node serves the `prometheus` metric, over plain HTTP.
    pub port: Option<u16>,
    /// The path at which the `prometheus` metric is served. The default is `/metrics`.
    pub path: Option<String>,
    /// The model time between two scrapes of the `prometheus` metric, at least 100ms. The default
    /// is `1s`.
    pub interval: Option<Duration>,
    /// The Prometheus labels or DogStatsD tags that a sample must have, each with its value. By
    /// default every sample counts.
    #[serde(default)]
    pub labels: BTreeMap<String, String>,
    /// The nodes on which the metric is read: a node, a group, a network, `all`, or a list of
    /// those. The default is `all`.
    pub from: Option<Selector>,
    /// The apps that report the metric, as `NODE.APP` or a list of those. `NODE` may be a group, a
    /// network or `all`. For `statsd` and `prometheus`, the metric is read on those apps' nodes.
    /// The default is every app on the nodes of `from`.
    pub app: Option<OneOrMany<String>>,
}
