//! Checks a topology's `expect`, the bounds on figures of the summary: before the run that they
//! make sense, and afterwards whether they were met.

use std::collections::BTreeMap;

use hoplab_proto::{Duration, Instant};
use serde_json::{Value, json};

use super::host::Host;
use super::summary::{Status, Summary, Verdict, Windows};
use super::totals::Totals;
use crate::error::InputError;
use crate::topology::{Bounds, Plan};

/// The parts of a summary that a window has figures for.
const WINDOWED: [&str; 5] = ["traffic", "flows", "app_traffic", "networks", "dropped"];

/// Looks up the figure at a dotted path in a summary's JSON. Fails, with a suggestion, if the path
/// does not exist or leads to a group of figures.
pub fn figure<'a>(summary: &'a Value, path: &str) -> Result<&'a Value, InputError> {
    let found = path.split('.').try_fold(summary, |value, key| {
        let known = value.as_object().into_iter().flat_map(|keys| keys.keys());
        value.get(key).ok_or_else(|| InputError::unknown(&format!("part of `{path}`:"), key, known))
    })?;
    match found.as_object() {
        Some(keys) => {
            Err(InputError::new(format!("`{path}` is a group of figures, not a single figure"))
                .help(crate::common::suggest::suggest("", keys.keys())))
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
            _ => continue,
        };
        return Err(locate(InputError::new(format!("`{path}` {problem}"))));
    }
    Ok(())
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

/// Returns a verdict on each `expect` entry. `windowed` has the outcomes of those with `every`, by
/// their paths.
///
/// A fault of hoplab's own that may have flattered the figures gets a failed verdict too, unless
/// `expect` is empty or has a bound on that fault.
pub fn verdicts(
    plan: &Plan,
    summary: &Summary,
    windowed: &BTreeMap<&str, Windows>,
) -> Vec<Verdict> {
    let faults = summary.host.faults.misleading().map(|(key, _)| format!("host.faults.{key}"));
    let unbounded = Vec::from_iter(
        faults.filter(|path| !plan.expect.is_empty() && !plan.expect.contains_key(path)),
    );
    let never = Bounds { min: None, max: Some(0.0), equals: None, every: None };
    let summary = json!(summary);
    let verdict = |(path, bounds): (&String, &Bounds)| {
        let windows = windowed.get(&path[..]).copied();
        let met = match windows {
            Some(Windows { judged, failed, .. }) => judged > 0 && failed == 0,
            None => meets(bounds, figure(&summary, path).unwrap_or(&Value::Null)),
        };
        Verdict { path: path.clone(), bounds: bounds.clone(), met, windows }
    };
    let implied = unbounded.iter().map(|path| (path, &never));
    plan.expect.iter().chain(implied).map(verdict).collect()
}
