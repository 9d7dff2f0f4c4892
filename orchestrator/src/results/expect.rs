//! Checks a topology's `expect`, the bounds on figures of the summary: before the run that they
//! make sense, and afterwards whether they were met.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use hoplab_proto::{Duration, Instant};
use serde_json::{Value, json};

use super::host::Host;
use super::summary::{Status, Summary, Verdict, Windows};
use super::totals::Totals;
use crate::error::InputError;
use crate::topology::{Bounds, MetricSource, Plan};

/// The parts of a summary that a window has figures for.
const WINDOWED: [&str; 6] = ["traffic", "flows", "app_traffic", "metrics", "networks", "dropped"];

static ZERO: LazyLock<Value> = LazyLock::new(|| json!(0));

/// Splits a path that ends in a node's count into the path of its group and the node's name. Such a
/// group leaves out the nodes whose count is zero.
fn split_node(path: &str) -> Option<(&str, &str)> {
    let (group, node) = path.rsplit_once('.')?;
    let (_, key) = group.rsplit_once('.')?;
    let is_count = match group.split('.').next() {
        Some("flows" | "app_traffic") => key == "lost_at" && group.split('.').count() == 3,
        _ => ["traffic.lost_at", "devices.unaccounted_at"].contains(&group),
    };
    is_count.then_some((group, node))
}

/// The name of the metric that `path` is a figure of, if it is one.
pub fn metric_of(path: &str) -> Option<&str> {
    Some(path.strip_prefix("metrics.")?.split_once('.')?.0)
}

/// Whether the figure of a longer time is the sum of those of its parts.
pub fn is_additive(path: &str, figure: &Value) -> bool {
    match metric_of(path) {
        Some(_) => path.ends_with(".sum") || (figure.is_u64() && !path.ends_with(".nodes")),
        None => figure.is_u64(),
    }
}

/// Looks up the figure at a dotted path in a summary's JSON. Fails, with a suggestion, if the path
/// does not exist or leads to a group of figures.
pub fn figure<'a>(summary: &'a Value, path: &str) -> Result<&'a Value, InputError> {
    if let Some((group, node)) = split_node(path)
        && let Some(counts) = group.split('.').try_fold(summary, |value, key| value.get(key))
        && counts.is_object()
    {
        return Ok(counts.get(node).unwrap_or(&ZERO));
    }
    if path == "recovery.unrecovered" && summary["recovery"]["unmeasured"].as_u64() > Some(0) {
        // The summary's zero only says that none is known.
        return Ok(&Value::Null);
    }
    let found = path.split('.').try_fold(summary, |value, key| {
        let known = value.as_object().into_iter().flat_map(|keys| keys.keys());
        value.get(key).ok_or_else(|| InputError::unknown(&format!("part of `{path}`:"), key, known))
    })?;
    match found.as_object() {
        Some(keys) => {
            Err(InputError::new(format!("`{path}` is a group of figures, not a single figure"))
                .help(crate::common::suggest::suggest("", keys.keys())))
        }
        // A zero for a metric that never arrived would pass for a good result.
        None if found.is_number()
            && metric_of(path).is_some_and(|name| summary["metrics"][name]["count"] == 0) =>
        {
            Ok(&Value::Null)
        }
        None => Ok(found),
    }
}

/// The summary of a run in which nothing has happened yet, as JSON. It has every path that a real
/// summary has, so paths can be checked against it before a run.
pub fn blank(plan: &Plan) -> Value {
    json!(Summary::new(plan, &Totals::new(plan), Instant::ZERO, Status::Running, Host::blank()))
}

/// Refuses, before the run, an `expect` entry with an unknown path, or with bounds that are
/// missing, contradictory or of the wrong type.
pub fn validate(plan: &Plan) -> Result<(), InputError> {
    let blank = blank(plan);
    for (path, Bounds { min, max, equals, every }) in &plan.expect {
        let locate = |problem| plan.locations.locate_key("expect", path, problem);
        let figure = figure(&blank, path).map_err(locate)?;
        super::health::validate_bound(plan, path, &plan.expect[path]).map_err(locate)?;
        let names = || plan.nodes.iter().map(|node| &node.name);
        if let Some((_, node)) = split_node(path)
            && !names().any(|name| name == node)
        {
            return Err(locate(InputError::unknown(&format!("node in `{path}`:"), node, names())));
        }
        let problem = match (min, max, equals) {
            (None, None, None) => "needs `min`, `max` or `equals`",
            (Some(min), Some(max), _) if min > max => "has `min` above `max`",
            (Some(_), ..) | (_, Some(_), _) if !(figure.is_number() || figure.is_null()) => {
                "is not a number; use `equals`"
            }
            _ if every.is_none() => continue,
            _ if every.is_some_and(|it| {
                it == Duration::ZERO || it != Duration::from_secs(it.as_secs())
            }) =>
            {
                "needs a whole number of seconds, at least 1, for `every`"
            }
            _ if !WINDOWED.iter().any(|part| path.split('.').next() == Some(part))
                || path.ends_with(".schedule") =>
            {
                &format!(
                    "cannot have `every`, which is for the numbers under {}",
                    WINDOWED.join(", ")
                )
            }
            _ if scrape_interval(plan, path) > *every => {
                "has an `every` below its metric's `interval`, so some windows would be empty"
            }
            _ => continue,
        };
        return Err(locate(InputError::new(format!("`{path}` {problem}"))));
    }
    Ok(())
}

/// The time between the scrapes that give the figure at `path`, if scrapes do.
fn scrape_interval(plan: &Plan, path: &str) -> Option<Duration> {
    let name = metric_of(path)?;
    match &plan.metrics.iter().find(|metric| metric.name == name)?.source {
        MetricSource::Prometheus { endpoint, .. } => Some(endpoint.interval),
        _ => None,
    }
}

/// Whether a figure is within `bounds`. A figure that is null meets no bound.
pub fn meets(bounds: &Bounds, value: &Value) -> bool {
    let number = value.as_f64();
    let is_equal = |text: &String| match value {
        Value::String(own) => own == text,
        Value::Bool(own) => text.to_lowercase().parse() == Ok(*own),
        _ => number.is_some() && text.parse().ok() == number,
    };
    bounds.min.is_none_or(|min| number.is_some_and(|number| number >= min))
        && bounds.max.is_none_or(|max| number.is_some_and(|number| number <= max))
        && bounds.equals.as_ref().is_none_or(is_equal)
}

/// Whether the figure of a whole run agrees with bounds that have `every`. This finds what falls
/// between the windows, so that `every` cannot make a bound weaker.
fn whole_run_meets(path: &str, bounds: &Bounds, value: &Value) -> bool {
    if !is_additive(path, value) {
        return meets(bounds, value);
    }
    // The counts of the windows add up, so the run's may exceed what each of them is held to.
    // A metric's negative sums add up too.
    let min = bounds.min.filter(|&min| min > 0.0);
    value.is_number() && meets(&Bounds { min, max: None, equals: None, every: None }, value)
}

/// Returns the bounds that every run with an `expect` is held to, and that this run has missed.
/// Without them, its other figures could pass for what did not happen or was not seen.
fn implied_failures(plan: &Plan, summary: &Summary, is_routed: bool) -> Vec<(String, Bounds)> {
    let unbounded = Bounds { min: None, max: None, equals: None, every: None };
    let never = Bounds { max: Some(0.0), ..unbounded.clone() };
    let mut failures = Vec::new();
    for (key, _) in summary.host.faults.misleading() {
        failures.push((format!("host.faults.{key}"), never.clone()));
    }
    for (name, metric) in &summary.metrics {
        if metric.dropped > 0 && plan.expect.keys().any(|path| metric_of(path) == Some(name)) {
            failures.push((format!("metrics.{name}.dropped"), never.clone()));
        }
    }
    if summary.recovery.unrecovered > 0 && plan.expect.contains_key("recovery.max_s") {
        // The run may have ended so soon after the fault that its time so far is within the bound.
        failures.push(("recovery.unrecovered".into(), never));
    }
    if !is_routed {
        // One flow or app stands for all that have waited in vain.
        let flows = plan.flows.iter().filter(|flow| flow.routed_stop.is_some());
        let apps = plan.apps.iter().filter(|app| app.settings.awaits_routed);
        let mut paths = flows
            .map(|flow| format!("flows.{}.sent", flow.name))
            .chain(apps.map(|app| format!("apps.{}.{}.starts", plan.name_of(app.node), app.name)));
        failures.extend(paths.next().map(|path| (path, Bounds { min: Some(1.0), ..unbounded })));
    }
    failures.retain(|(path, _)| !plan.expect.is_empty() && !plan.expect.contains_key(path));
    failures
}

/// Returns a verdict on each `expect` entry. `windowed` has the outcomes of those with `every`, by
/// their paths, and `is_routed` says whether what has `start: routed` could start.
///
/// Each implied bound that was missed gets a verdict too, unless `expect` is empty or has a bound
/// of its own on that figure.
pub fn verdicts(
    plan: &Plan,
    summary: &Summary,
    windowed: &BTreeMap<&str, Windows>,
    is_routed: bool,
) -> Vec<Verdict> {
    let implied = implied_failures(plan, summary, is_routed);
    let summary = json!(summary);
    let verdict = |(path, bounds): (&String, &Bounds)| {
        let value = figure(&summary, path).unwrap_or(&Value::Null);
        let windows = windowed.get(&path[..]).copied();
        let met = match windows {
            Some(Windows { judged, failed, .. }) => {
                judged > 0 && failed == 0 && whole_run_meets(path, bounds, value)
            }
            None => meets(bounds, value),
        };
        Verdict { path: path.clone(), bounds: bounds.clone(), met, windows }
    };
    let implied = implied.iter().map(|(path, bounds)| (path, bounds));
    plan.expect.iter().chain(implied).map(verdict).collect()
}
