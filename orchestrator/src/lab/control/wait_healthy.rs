//! Waits until apps are healthy, or until it is clear that one never will be.

use std::time::{Duration, Instant};

use tonic::Status;

use crate::error::InputError;
use crate::lab::live::{LabHandle, View, invalid_argument};
use crate::results::{AppState, Health};
use crate::runtime::child::Child;

const POLL_INTERVAL: Duration = Duration::from_millis(20);
/// How long an app must seem to have ended for good. A start that was ordered just before the wait
/// may not have been reported yet.
const SETTLING_TIME: Duration = Duration::from_secs(2);

/// Why the apps are not all healthy.
pub struct Unmet {
    pub reason: String,
    /// Whether waiting longer would not help.
    pub is_hopeless: bool,
}

/// Waits for the apps that `names` select, or without names for all that have a check. Returns
/// `None` once they are all healthy at the same time.
pub async fn wait(
    handle: &LabHandle,
    names: Vec<String>,
    deadline: Option<Instant>,
) -> Result<Option<Unmet>, Status> {
    let mut hopeless_since = None;
    loop {
        let names = names.clone();
        let unmet = handle.with_view(move |view| examine(&view, &names)).await?;
        let Some(unmet) = unmet.map_err(invalid_argument)? else { return Ok(None) };
        let now = Instant::now();
        hopeless_since = unmet.is_hopeless.then(|| hopeless_since.unwrap_or(now));
        if hopeless_since.is_some_and(|since| now - since >= SETTLING_TIME)
            || deadline.is_some_and(|deadline| now >= deadline)
        {
            return Ok(Some(unmet));
        }
        tokio::time::sleep(POLL_INTERVAL).await;
    }
}

fn examine(view: &View, names: &[String]) -> Result<Option<Unmet>, InputError> {
    let plan = view.network_view.plan;
    let lacks_check = |&number: &usize| view.recorder.health(number).has_check == Some(false);
    let help = "give an app or a Compose service a `healthcheck`, or wait with --app-started";
    let mut apps = Vec::new();
    // A name may stand for all the apps of a node, and then means those that have a check.
    let selectors = if names.is_empty() { vec![&[][..]] } else { names.chunks(1).collect() };
    for selector in selectors {
        let mut selected = plan.select_apps(selector)?;
        let is_broad = selector.iter().all(|name| name.ends_with(".all"));
        if let Some(number) = selected.iter().copied().find(lacks_check).filter(|_| !is_broad) {
            let problem = format!("`{}` has no health check", plan.app_name(number));
            return Err(InputError::new(problem).help(help));
        }
        // A service that never runs will never say whether it has a check.
        selected.retain(|&number| match view.recorder.health(number).has_check {
            Some(has_check) => has_check,
            None => !is_broad || has_time_left(view, number),
        });
        if selected.is_empty() {
            let scope = selector.first().map_or("the lab".into(), |name| format!("`{name}`"));
            return Err(InputError::new(format!("no app of {scope} has a health check")).help(help));
        }
        apps.extend(selected);
    }
    apps.sort();
    apps.dedup();

    let mut unmet = Vec::from_iter(apps.into_iter().filter_map(|number| examine_app(view, number)));
    let others = unmet.len().saturating_sub(1);
    let worst = unmet.iter().position(|it| it.is_hopeless).unwrap_or(0);
    Ok(unmet.drain(..).nth(worst).map(|mut unmet| {
        if others > 0 {
            unmet.reason += &format!(" (and {others} more not healthy)");
        }
        unmet
    }))
}

/// Whether the app's time to run is still to come, or not over.
fn has_time_left(view: &View, number: usize) -> bool {
    let plan = view.network_view.plan;
    let settings = &plan.apps[number].settings;
    view.network_view.now.max(settings.start) < settings.stop.min(plan.end())
}

fn examine_app(view: &View, number: usize) -> Option<Unmet> {
    let plan = view.network_view.plan;
    let settings = &plan.apps[number].settings;
    let record = view.recorder.app(number);
    let history = view.recorder.health(number);
    let name = plan.app_name(number);
    let never = |why: &str| {
        Some(Unmet { reason: format!("`{name}` cannot become healthy: {why}"), is_hopeless: true })
    };
    if !has_time_left(view, number) {
        return never("its time to run is over, or lies beyond the end of the run");
    }
    let will_restart = record.state == AppState::Exited
        && record.exit_status.is_some_and(|status| settings.restart.delay_after(status).is_some());
    let has_ended = matches!(record.state, AppState::Exited | AppState::Stopped);
    let is_start_due = view.orders.awaits_start(number) || view.network_view.may_start_app(number);
    if has_ended && !will_restart && !is_start_due {
        return never(&format!("{}, and nothing is due to start it again", history.reason));
    }
    let reason = match history.health {
        // A script that waits just after sending a fault must not be told the health from before.
        Some(Health::Healthy)
            if view.orders.has_orders(Child::App(number))
                || view.recorder.awaits_app_fault(view.network_view.now) =>
        {
            "a fault is being carried out".into()
        }
        Some(Health::Healthy) if record.state == AppState::Paused => format!("`{name}` is paused"),
        Some(Health::Healthy) => return None,
        Some(Health::Starting) => format!("`{name}` is starting, and has not passed its check"),
        // The check's output may have anything in it, including a terminal's control codes.
        Some(Health::Unhealthy) => format!("`{name}` is unhealthy: {:?}", history.reason),
        None => format!("`{name}` has not been started"),
    };
    Some(Unmet { reason, is_hopeless: false })
}
