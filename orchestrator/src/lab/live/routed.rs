//! Waits for a running lab's network to be routed, by asking its agents for their tables.

use std::time::{Duration, Instant};

use hoplab_proto::NodeId;
use tokio::task::JoinSet;
use tonic::Status;

use super::handle::{Call, LabHandle};
use super::trace;
use crate::runtime::child::Child;
use crate::topology::Plan;
use crate::view::network::{RoutedCheck, Step};

/// The least pause between two checks. After a check that took longer, the pause is as long as the
/// check.
const PAUSE: Duration = Duration::from_millis(100);
/// The least pause between the checks that measure recovery from faults, which go on for the whole
/// run.
const RECOVERY_PAUSE: Duration = Duration::from_millis(250);
/// How long `start: routed` waits before it logs why.
const WARNING_DELAY: Duration = Duration::from_secs(120);

pub fn describe_unrouted(plan: &Plan, [from, to]: [NodeId; 2]) -> String {
    format!("{} has no working route to {}", plan.name_of(from), plan.name_of(to))
}

/// What one check has found.
enum Outcome {
    Routed,
    /// The first of these nodes has no working route to the second.
    Unrouted([NodeId; 2]),
    /// The lab is not running in real time.
    NotRunning,
}

/// Carries `check` out once, on the agents' tables as they are now.
async fn find_unrouted(handle: &LabHandle, check: &mut RoutedCheck) -> Result<Outcome, Status> {
    loop {
        let mut moved = std::mem::take(check);
        let step;
        (*check, step) = handle
            .with_view(move |view| {
                let step = view.is_running.then(|| moved.step(view.network_view));
                (moved, step)
            })
            .await?;
        let nodes = match step {
            None => return Ok(Outcome::NotRunning),
            Some(Step::Routed) => return Ok(Outcome::Routed),
            Some(Step::Unrouted(pair)) => return Ok(Outcome::Unrouted(pair)),
            Some(Step::Needs(nodes)) => nodes,
        };
        let ask = |node| {
            let handle = handle.clone();
            async move { (node, handle.inspect(Child::Agent(node), None).await) }
        };
        for (node, insight) in JoinSet::from_iter(nodes.into_iter().map(ask)).join_all().await {
            check.supply(node, insight.unwrap_or_default());
        }
    }
}

/// Waits until the network is routed, or with `only` until those two nodes have routes to each
/// other. Returns the reason if that is not so at the `deadline`.
pub async fn wait(
    handle: &LabHandle,
    only: Option<[NodeId; 2]>,
    deadline: Option<Instant>,
) -> Result<Option<String>, Status> {
    let mut check = RoutedCheck::new(only);
    loop {
        let began = Instant::now();
        let outcome = find_unrouted(handle, &mut check).await?;
        let is_late = deadline.is_some_and(|deadline| Instant::now() >= deadline);
        match outcome {
            Outcome::Routed => return Ok(None),
            Outcome::Unrouted(pair) if is_late => return explain(handle, pair).await.map(Some),
            Outcome::NotRunning if is_late => {
                return Ok(Some("the lab is not running in real time".into()));
            }
            _ => tokio::time::sleep(PAUSE.max(began.elapsed())).await,
        }
    }
}

/// Examines the tables whenever the recorder waits for the network to recover from a fault, until
/// the lab ends.
pub async fn measure_recovery(handle: LabHandle) -> Result<(), Status> {
    let mut check = RoutedCheck::new(None);
    loop {
        let began = Instant::now();
        let due = handle.with_view(|view| {
            let now = view.network_view.now;
            (view.is_running && view.recorder.recovery.wants_check(now)).then_some(now)
        });
        if let Some(at) = due.await? {
            let is_routed = matches!(find_unrouted(&handle, &mut check).await?, Outcome::Routed);
            handle.call(|reply| Call::RecoveryChecked { at, is_routed, reply }).await?;
        }
        tokio::time::sleep(RECOVERY_PAUSE.max(began.elapsed())).await;
    }
}

/// Says where and why the path between two nodes breaks.
async fn explain(handle: &LabHandle, pair: [NodeId; 2]) -> Result<String, Status> {
    let names = move |plan: &Plan| {
        (describe_unrouted(plan, pair), pair.map(|node| plan.name_of(node).into()))
    };
    let (problem, [from, to]) = handle.with_view(move |view| names(view.network_view.plan)).await?;
    let path = trace::why(handle, from, to).await?;
    Ok(match path.breaks_at.zip(path.reason) {
        Some((node, reason)) => format!("{problem}; the path stops at {node}: {reason}"),
        None => problem,
    })
}

/// Tells the supervisor when the network is routed for the first time.
pub async fn announce(handle: LabHandle) -> Result<(), Status> {
    while !handle.with_view(|view| view.is_running).await? {
        tokio::time::sleep(PAUSE).await;
    }
    if handle.with_view(|view| view.recorder.routed_at().is_some()).await? {
        return Ok(());
    }
    if let Some(reason) = wait(&handle, None, Some(Instant::now() + WARNING_DELAY)).await? {
        tracing::warn!("`start: routed` is still waiting: {reason}");
        wait(&handle, None, None).await?;
    }
    handle.call(Call::Routed).await
}
