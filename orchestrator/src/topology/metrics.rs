//! Checks a topology's `metrics`, the figures that the applications themselves report, and tells
//! each node's agent what to read.

use std::collections::BTreeMap;
use std::ops::Range;

use hoplab_node_agent::{MetricEndpoint, MetricSettings, ScrapeSettings};
use hoplab_proto::{Duration, Instant, NodeId};
use regex::Regex;

use super::names::check_names;
use super::plan::Plan;
use super::spec::{MetricSpec, Spec};
use super::yaml::Locations;
use crate::error::InputError;

/// The gauge by which Prometheus's client libraries tell when their process started. Every scrape
/// reads it, to see whether the counters have begun again.
pub const START_TIME: &str = "process_start_time_seconds";
/// The most metrics. Each has columns in the series, and a histogram in every open window.
const MAX_METRICS: usize = 64;
const DEFAULT_INTERVAL: Duration = Duration::from_secs(1);
const MIN_INTERVAL: Duration = Duration::from_millis(100);

/// One entry under `metrics`, with its selectors resolved.
pub struct MetricPlan {
    pub name: String,
    pub source: MetricSource,
    /// The labels or tags that a sample must have.
    pub labels: BTreeMap<String, String>,
    /// The nodes on which the metric is read, in ascending order.
    pub nodes: Vec<NodeId>,
    /// The apps that may report the metric, as indices in `Plan::apps` in ascending order.
    pub apps: Vec<usize>,
    /// Whether the topology names the nodes or the apps, so that each is meant to report.
    pub is_selective: bool,
}

/// Where a metric's samples come from.
pub enum MetricSource {
    Statsd { name: String },
    Log { pattern: Regex },
    Prometheus { name: String, endpoint: MetricEndpoint },
}

impl MetricPlan {
    pub fn is_read_on(&self, node: NodeId) -> bool {
        self.nodes.binary_search(&node).is_ok()
    }

    /// From the planned start of the metric's first app to the planned stop of its last, if the
    /// network was routed at `routed_at`. Without apps, `hoplab exec` may report it at any time.
    pub fn period(&self, plan: &Plan, routed_at: Option<Instant>) -> Range<Instant> {
        let apps = || self.apps.iter().map(|&app| &plan.apps[app].settings);
        let starts = apps().map(|app| match app.awaits_routed {
            true => routed_at.unwrap_or(Instant::NEVER),
            false => app.start,
        });
        let stop = apps().map(|app| app.stop).max();
        starts.min().unwrap_or(Instant::ZERO)..stop.unwrap_or(Instant::NEVER)
    }
}

/// The name of the Prometheus histogram or summary of which `name` may be one part.
pub fn family_of(name: &str) -> &str {
    let suffixes = ["_bucket", "_count", "_sum"];
    suffixes.into_iter().find_map(|suffix| name.strip_suffix(suffix)).unwrap_or(name)
}

/// Adds the metrics to the plan, and to the settings of their nodes.
pub fn assign(spec: &Spec, plan: &mut Plan) -> Result<(), InputError> {
    check_names(&plan.locations, "metrics", spec.metrics.keys())?;
    let problem = format!("has more than the limit of {MAX_METRICS} entries");
    plan.locations.require(spec.metrics.len() <= MAX_METRICS, "metrics", problem)?;
    for (name, metric) in &spec.metrics {
        let metric = check(name, metric, plan)?;
        for node in &metric.nodes {
            add_source(&mut plan.nodes[node.index()].metrics, &metric.source);
        }
        plan.metrics.push(metric);
    }
    Ok(())
}

/// Makes an agent read `source` too. Metrics of one endpoint share its scrapes.
fn add_source(settings: &mut MetricSettings, source: &MetricSource) {
    match source {
        MetricSource::Statsd { .. } => settings.statsd = true,
        MetricSource::Log { .. } => {}
        MetricSource::Prometheus { name, endpoint } => {
            let family = family_of(name).to_owned();
            match settings.prometheus.iter_mut().find(|scrape| scrape.endpoint == *endpoint) {
                Some(scrape) => scrape.names.push(family),
                None => {
                    let names = vec![START_TIME.into(), family];
                    settings.prometheus.push(ScrapeSettings { endpoint: endpoint.clone(), names });
                }
            }
        }
    }
}

fn check(name: &str, spec: &MetricSpec, plan: &Plan) -> Result<MetricPlan, InputError> {
    let path = format!("metrics.{name}");
    let locations = &plan.locations;
    let source = source(spec, locations, &path)?;
    let is_log = matches!(source, MetricSource::Log { .. });

    let mut nodes = plan.select_at(&format!("{path}.from"), &spec.from)?;
    let mut apps = match &spec.app {
        Some(names) => plan.select_apps_at(locations, &format!("{path}.app"), &names.0)?,
        None => Vec::from_iter(0..plan.apps.len()),
    };
    apps.retain(|&app| nodes.binary_search(&plan.apps[app].node).is_ok());
    if spec.app.is_some() || is_log {
        let problem = match spec.app {
            Some(_) => "selects no app that is on a node of `from`",
            None => "reads the apps' output, but its nodes have no apps",
        };
        locations.require(!apps.is_empty(), &path, problem)?;
        nodes = apps.iter().map(|&app| plan.apps[app].node).collect();
        nodes.dedup();
    }
    Ok(MetricPlan {
        name: name.into(),
        source,
        labels: spec.labels.clone(),
        nodes,
        apps,
        is_selective: spec.from.is_some() || spec.app.is_some(),
    })
}

fn source(
    spec: &MetricSpec,
    locations: &Locations,
    path: &str,
) -> Result<MetricSource, InputError> {
    let key = |key: &str| format!("{path}.{key}");
    let source = match (&spec.statsd, &spec.log, &spec.prometheus) {
        (Some(name), None, None) => {
            let is_name =
                !name.is_empty() && name.trim() == name && !name.contains([':', '|', '\n']);
            let problem = "must be a name without `:` or `|`; tags go under `labels`";
            locations.require(is_name, &key("statsd"), problem)?;
            MetricSource::Statsd { name: name.clone() }
        }
        (None, Some(pattern), None) => {
            let problem = "is for `statsd` and `prometheus`";
            locations.require(spec.labels.is_empty(), &key("labels"), problem)?;
            let pattern = Regex::new(pattern).map_err(|error| {
                // The error's other lines quote the pattern, as the located error does.
                let error = error.to_string();
                let reason = error.lines().last().unwrap_or_default().trim_start_matches("error: ");
                let problem = format!("`{}` is not a regular expression: {reason}", key("log"));
                locations.locate(&key("log"), InputError::new(problem))
            })?;
            MetricSource::Log { pattern }
        }
        (None, None, Some(name)) => {
            let is_name = name.starts_with(|c: char| !c.is_ascii_digit())
                && name.chars().all(|c| c.is_ascii_alphanumeric() || "_:".contains(c));
            let problem =
                "must be a name of letters, digits, `_` and `:`; labels go under `labels`";
            locations.require(is_name, &key("prometheus"), problem)?;
            let endpoint = endpoint(spec, locations, path)?;
            return Ok(MetricSource::Prometheus { name: name.clone(), endpoint });
        }
        _ => {
            let problem = format!("`{path}` needs exactly one of `statsd`, `log` and `prometheus`");
            return Err(locations.locate(path, InputError::new(problem)));
        }
    };
    for (name, is_given) in [
        ("port", spec.port.is_some()),
        ("path", spec.path.is_some()),
        ("interval", spec.interval.is_some()),
    ] {
        locations.require(!is_given, &key(name), "is only for `prometheus`")?;
    }
    Ok(source)
}

fn endpoint(
    spec: &MetricSpec,
    locations: &Locations,
    path: &str,
) -> Result<MetricEndpoint, InputError> {
    let key = |key: &str| format!("{path}.{key}");
    locations.require(spec.port.is_some(), path, "needs the `port` on which the node serves it")?;
    let endpoint = MetricEndpoint {
        port: spec.port.unwrap_or_default(),
        path: spec.path.clone().unwrap_or("/metrics".into()),
        interval: spec.interval.unwrap_or(DEFAULT_INTERVAL),
    };
    locations.require(endpoint.port > 0, &key("port"), "must be from 1 to 65535")?;
    let is_path = endpoint.path.starts_with('/')
        && endpoint.path.parse::<axum::http::uri::PathAndQuery>().is_ok();
    locations.require(is_path, &key("path"), "must be the path of a URL, such as /metrics")?;
    let is_interval = (MIN_INTERVAL..=Duration::from_secs(3_600)).contains(&endpoint.interval);
    locations.require(is_interval, &key("interval"), "must be from 100ms to 1h")?;
    Ok(endpoint)
}
