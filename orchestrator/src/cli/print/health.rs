//! Prints the apps' health checks, for `hoplab check`.

use std::io::{Result, Write};

use indexmap::IndexMap;

use crate::common::format::{list_names, table};
use crate::topology::{AppPlan, Plan};

/// Prints a row for each health check. The copies of an app on a group's members share one.
pub fn health_checks(plan: &Plan, out: &mut impl Write) -> Result<()> {
    let mut checks = IndexMap::<_, Vec<String>>::new();
    for app in &plan.apps {
        if let Some(text) = describe(app) {
            checks.entry((&app.name, text)).or_default().push(plan.name_of(app.node).into());
        }
    }
    let rows =
        checks.into_iter().map(|((app, text), nodes)| [list_names(&nodes), app.clone(), text]);
    table(out, 3, ["nodes", "app", "health check"], rows)
}

fn describe(app: &AppPlan) -> Option<String> {
    if app.service.is_some() {
        // The image may not have been built yet.
        return Some(app.project_check.clone().unwrap_or("its image's, if that has one".into()));
    }
    let check = app.settings.healthcheck.as_ref()?;
    let mut text = format!(
        "{:?} every {:?}, for at most {:?}; unhealthy after {} failed in a row",
        check.command, check.interval, check.timeout, check.retries
    );
    if !check.start_period.is_zero() {
        text += &format!(", which do not count in the first {:?}", check.start_period);
    }
    Some(text)
}
