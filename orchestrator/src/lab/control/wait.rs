//! The API's `Wait`.

use std::time::{Duration, Instant};

use hoplab_proto::contract::api::{self, wait_request::Condition};
use tonic::Status;

use crate::lab::live::{LabHandle, View, invalid_argument, routed};
use crate::results::AppState;

/// How often a condition on the time or on an app is checked.
const POLL_INTERVAL: Duration = Duration::from_millis(10);

pub async fn wait(
    handle: &LabHandle,
    request: api::WaitRequest,
) -> Result<api::WaitResult, Status> {
    let timeout = request.timeout_s.map(Duration::try_from_secs_f64).transpose();
    let timeout = timeout
        .map_err(|_| Status::invalid_argument("`timeout_s` must be finite, and not negative"))?;
    let deadline = timeout.and_then(|timeout| Instant::now().checked_add(timeout));
    let mut is_hopeless = false;
    let reason = match request
        .condition
        .ok_or_else(|| Status::invalid_argument("the request has no condition"))?
    {
        Condition::Routed(all) => {
            routed::wait(&handle.for_version(all.ipv6).await?, None, deadline).await?
        }
        Condition::RoutedPair(api::Pair { source, destination, ipv6 }) => {
            let pair = [handle.node(source).await?, handle.node(destination).await?];
            routed::wait(&handle.for_version(ipv6).await?, Some(pair), deadline).await?
        }
        Condition::UntilS(time_s) => {
            poll(handle, deadline, move |view| until(view, time_s)).await?
        }
        Condition::Healthy(apps) => {
            let unmet = super::wait_healthy::wait(handle, apps.names, deadline).await?;
            is_hopeless = unmet.as_ref().is_some_and(|unmet| unmet.is_hopeless);
            unmet.map(|unmet| unmet.reason)
        }
        Condition::AppEnded(name) => {
            poll(handle, deadline, move |view| app(view, &name, true)).await?
        }
        Condition::AppStarted(name) => {
            poll(handle, deadline, move |view| app(view, &name, false)).await?
        }
    };
    let time_s = handle.with_view(|view| view.network_view.now.as_secs_f64()).await?;
    Ok(api::WaitResult {
        is_met: reason.is_none(),
        time_s,
        reason: reason.unwrap_or_default(),
        is_hopeless,
    })
}

/// Calls `unmet` until it gives no reason to wait, or until the deadline. Returns its last answer.
async fn poll(
    handle: &LabHandle,
    deadline: Option<Instant>,
    unmet: impl Fn(&View) -> Result<Option<String>, Status> + Clone + Send + 'static,
) -> Result<Option<String>, Status> {
    loop {
        let unmet = unmet.clone();
        let reason = handle.with_view(move |view| unmet(&view)).await??;
        if reason.is_none() || deadline.is_some_and(|deadline| Instant::now() >= deadline) {
            return Ok(reason);
        }
        tokio::time::sleep(POLL_INTERVAL).await;
    }
}

fn until(view: &View, time_s: f64) -> Result<Option<String>, Status> {
    let now = view.network_view.now.as_secs_f64();
    let end = view.network_view.plan.end();
    if !(0.0..=end.as_secs_f64()).contains(&time_s) {
        return Err(Status::invalid_argument(format!(
            "{time_s} s is not within the run, which ends at {end}"
        )));
    }
    Ok((now < time_s).then(|| format!("the run is at {now:.1} s")))
}

fn app(view: &View, name: &str, must_have_ended: bool) -> Result<Option<String>, Status> {
    let number = view.network_view.plan.app(name).map_err(invalid_argument)?;
    Ok(match view.recorder.app(number).state {
        AppState::Stopped if must_have_ended && view.has_failed => {
            return Err(Status::unavailable(format!("the lab has failed, and stopped `{name}`")));
        }
        AppState::Waiting => Some(format!("`{name}` has not been started")),
        state if state.is_alive() && must_have_ended => Some(format!("`{name}` is still running")),
        _ => None,
    })
}
