//! `hoplab wait`.

use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use hoplab_proto::contract::api::{self, wait_request::Condition};

use super::args::WaitArgs;
use crate::error::InputError;
use crate::lab::client::{Client, answer, find_running};
use crate::lab::ended;
use crate::results::{AppState, Status, Summary};
use crate::runtime::state::LabState;

/// The default time limit of `--routed` and `--healthy`, which may never come about.
const DEFAULT_TIMEOUT: Duration = Duration::from_secs(300);
const POLL_INTERVAL: Duration = Duration::from_millis(50);

/// The conditions in the order in which they are waited for. Being healthy and being routed can
/// end again, so they come last.
fn conditions(args: &WaitArgs) -> Result<Vec<Condition>, InputError> {
    let routed =
        args.routed.as_deref().map(|nodes| match <[String; 2]>::try_from(nodes.to_vec()) {
            Ok([source, destination]) => {
                Ok(Condition::RoutedPair(api::Pair { source, destination, ipv6: args.ipv6 }))
            }
            Err(_) if nodes.is_empty() => Ok(Condition::Routed(api::AllRouted { ipv6: args.ipv6 })),
            Err(_) => Err(InputError::new("--routed takes two nodes, or none")),
        });
    let all = [
        args.until.map(|at| Condition::UntilS(at.as_secs_f64())),
        args.app_started.clone().map(Condition::AppStarted),
        args.app.clone().map(Condition::AppEnded),
        args.healthy.clone().map(|names| Condition::Healthy(api::AppSelector { names })),
        routed.transpose()?,
    ];
    Ok(all.into_iter().flatten().collect())
}

/// Whether a run that has ended met `condition`.
fn was_met(summary: &Summary, condition: &Condition) -> bool {
    let state = |name: &str| {
        let (node, app) = name.split_once('.')?;
        Some(summary.apps.get(node)?.get(app)?.state)
    };
    match condition {
        Condition::UntilS(time_s) => summary.duration_s >= *time_s,
        Condition::AppStarted(name) => state(name).is_some_and(|state| state != AppState::Waiting),
        Condition::AppEnded(name) => {
            // A lab that fails stops its apps, and the caller must hear of the failure.
            state(name) == Some(AppState::Exited)
                || state(name) == Some(AppState::Stopped) && summary.status != Status::Failed
        }
        Condition::Routed(_) | Condition::RoutedPair(_) | Condition::Healthy(_) => false,
    }
}

/// Waits for the conditions. The error says why one does not hold.
pub async fn wait(args: &WaitArgs) -> Result<()> {
    let conditions = conditions(args)?;
    let lab = match (find_running(args.lab.lab.as_deref()), &args.lab.lab) {
        (Err(error), Some(directory)) => {
            let summary = Summary::read(directory).ok();
            let are_met =
                summary.is_some_and(|summary| conditions.iter().all(|it| was_met(&summary, it)));
            return if are_met { Ok(()) } else { Err(error) };
        }
        (lab, _) => lab?,
    };
    let began = Instant::now();
    for condition in conditions {
        let is_uncertain = matches!(
            condition,
            Condition::Routed(_) | Condition::RoutedPair(_) | Condition::Healthy(_)
        );
        let limit = args
            .timeout
            .map(|limit| Duration::from_nanos(limit.as_nanos()).saturating_sub(began.elapsed()));
        let timeout_s =
            limit.or(is_uncertain.then_some(DEFAULT_TIMEOUT)).map(|limit| limit.as_secs_f64());
        let request = api::WaitRequest { condition: Some(condition.clone()), timeout_s };
        match async { answer(Client::connect(&lab).await?.api.wait(request).await) }.await {
            Ok(result) if result.is_met => {}
            Ok(result) if result.is_hopeless => bail!("{}", result.reason),
            Ok(result) => bail!("gave up waiting at {:.1} s: {}", result.time_s, result.reason),
            Err(error) if error.is::<InputError>() => return Err(error),
            Err(error) => match summary_at_end(&lab).await {
                Some(summary) if was_met(&summary, &condition) => {}
                _ => return Err(ended::explain(&lab, error).await),
            },
        }
    }
    Ok(())
}

/// The summary of a lab that no longer answers, once it has been written.
async fn summary_at_end(lab: &LabState) -> Option<Summary> {
    let deadline = Instant::now() + DEFAULT_TIMEOUT;
    while lab.is_alive() && Instant::now() < deadline {
        tokio::time::sleep(POLL_INTERVAL).await;
    }
    Summary::read(&lab.directory).ok().filter(|_| !lab.is_alive())
}
