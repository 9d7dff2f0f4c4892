//! The steps of a restart that only the running lab can take.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};
use serde_json::json;
use tokio::sync::oneshot;
use tonic::Status;

use crate::common::format::list_names;
use crate::error::InputError;
use crate::lab::ended::log_tail;
use crate::lab::live::{Call, EventSource, LabHandle, View, invalid_argument};
use crate::results::{AppRecord, AppState};
use crate::runtime::child::Child;
use crate::runtime::docker::compose;
use crate::runtime::docker::host_command::HostProgram;
use crate::runtime::docker::renewal::{Source, Target};
use crate::runtime::{RuntimeKind, programs};
use crate::topology::yaml::Node;

const POLL_INTERVAL: Duration = Duration::from_millis(10);
/// How long a runner has to join or to obey, on top of its app's `stop_timeout`.
const TIMEOUT: Duration = Duration::from_secs(30);
/// An app that fails within this time of its start counts as one that cannot start.
const PROBATION: Duration = Duration::from_millis(300);

/// How many of the apps that have not come back an error names.
const MAX_PROBLEMS: usize = 5;

/// One step of a restart.
#[derive(Serialize, Deserialize)]
pub enum Step {
    /// Checks that the apps of a selector can be restarted, and describes them.
    Describe { apps: Vec<String>, builds: bool, reaches_containers: bool },
    /// Stops the apps, and reads their templates again.
    Stop(Selection),
    /// Starts the apps, once their new runners have joined.
    Start(Selection),
    /// Starts the apps that still have a runner, after their containers could not be renewed.
    Resume(Selection),
}

/// The apps of one restart, by their indices in the plan.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Selection {
    pub apps: Vec<usize>,
    /// The selected apps that get a new runner between the stop and the start.
    pub replaced: Vec<usize>,
}

/// The answer to a step. Only [`Step::Describe`] has targets and notes.
#[derive(Default, Serialize, Deserialize)]
pub struct Outcome {
    pub time_s: f64,
    pub targets: Vec<Target>,
    pub notes: Vec<String>,
}

/// What a restart asks of the supervisor.
pub enum RestartCall {
    Look(Vec<usize>, oneshot::Sender<Standing>),
    /// Says that an app has stopped, and gives it its templates.
    Stopped {
        number: usize,
        templates: BTreeMap<String, String>,
        is_replaced: bool,
        reply: oneshot::Sender<()>,
    },
    /// Says that no new runner is on its way for an app any more.
    Settled(usize, oneshot::Sender<()>),
}

/// How some apps, and the lab around them, stand.
pub struct Standing {
    pub is_running: bool,
    /// Whether Compose has yet to start a service that is due.
    pub are_services_starting: bool,
    /// Whether the runtime can start a runner.
    pub can_restart: bool,
    /// Whether the topology's file has changed since the lab started.
    pub is_topology_edited: bool,
    pub apps: Vec<AppStanding>,
}

/// How one app stands.
pub struct AppStanding {
    pub name: String,
    pub record: AppRecord,
    /// Whether the time is between the app's `start` and its `stop`.
    pub is_due: bool,
    pub stop_timeout: Duration,
    pub has_runner: bool,
    pub is_being_replaced: bool,
    /// Whether an `app_stop` is in force, and the runner, if there is one, knows that.
    pub is_held_stopped: bool,
    /// Whether a crash or a reboot holds the app down.
    pub is_halted: bool,
    /// Why the runner has not been able to start the app since it was stopped.
    pub start_error: Option<String>,
}

/// Takes one step.
pub async fn take(handle: &LabHandle, step: Step) -> Result<Outcome, Status> {
    let mut outcome = Outcome::default();
    if let Step::Stop(selection) | Step::Start(selection) | Step::Resume(selection) = &step {
        let count = handle.with_view(|view| view.network_view.plan.apps.len()).await?;
        if selection.apps.iter().chain(&selection.replaced).any(|&number| number >= count) {
            return Err(Status::invalid_argument("the lab has no such app"));
        }
    }
    match step {
        Step::Describe { apps, builds, reaches_containers } => {
            outcome = describe(handle, apps, builds, reaches_containers).await?;
        }
        Step::Stop(selection) => stop(handle, &selection).await?,
        Step::Start(selection) => {
            let is_awaited = |app: &AppStanding| app.is_being_replaced;
            wait_while(handle, &selection.replaced, TIMEOUT, is_awaited).await?;
            start(handle, &selection).await?;
        }
        Step::Resume(selection) => start(handle, &selection).await?,
    }
    outcome.time_s = handle.with_view(|view| view.network_view.now.as_secs_f64()).await?;
    Ok(outcome)
}

async fn look(handle: &LabHandle, apps: &[usize]) -> Result<Standing, Status> {
    let standing =
        handle.call(|reply| Call::Restart(RestartCall::Look(apps.into(), reply))).await?;
    match standing.is_running {
        true => Ok(standing),
        false => Err(Status::unavailable("the lab is starting, fast-forwarding or ending")),
    }
}

/// Waits until no app is awaited any more, for at most `timeout`. Returns how they stand then.
async fn wait_while(
    handle: &LabHandle,
    apps: &[usize],
    timeout: Duration,
    is_awaited: impl Fn(&AppStanding) -> bool,
) -> Result<Standing, Status> {
    let deadline = Instant::now() + timeout;
    loop {
        let standing = look(handle, apps).await?;
        if !standing.apps.iter().any(&is_awaited) || Instant::now() >= deadline {
            return Ok(standing);
        }
        tokio::time::sleep(POLL_INTERVAL).await;
    }
}

/// Schedules the event `action` for some apps, now.
async fn schedule(handle: &LabHandle, action: &str, apps: &[&AppStanding]) -> Result<(), Status> {
    if !apps.is_empty() {
        let names = Vec::from_iter(apps.iter().map(|app| &app.name));
        let event = Node::from_json(&json!({ action: names }));
        handle.schedule(vec![Ok(event)], EventSource::User).await?;
    }
    Ok(())
}

async fn describe(
    handle: &LabHandle,
    names: Vec<String>,
    builds: bool,
    reaches_containers: bool,
) -> Result<Outcome, Status> {
    let targets = handle.with_view(move |view| targets(&view, &names)).await?;
    let targets = targets.map_err(invalid_argument)?;
    let numbers = Vec::from_iter(targets.iter().map(|target| target.number));
    // A restart may follow the start of the lab at once.
    let is_starting = |app: &AppStanding| app.is_due && app.record.state == AppState::Waiting;
    let standing = wait_while(handle, &numbers, TIMEOUT, is_starting).await?;
    let mut notes = Vec::new();
    if standing.is_topology_edited {
        notes.push("the topology has been edited, which only a new lab picks up".into());
    }
    let is_cut_off = !standing.can_restart && !reaches_containers;
    let is_swarm = handle.with_view(|view| view.state.runtime == RuntimeKind::Swarm.name()).await?;
    let remedy = match is_swarm {
        true => "that needs --runtime docker",
        false => "run `hoplab restart` in the lab's directory on the host for that",
    };
    if is_cut_off && builds {
        return Err(Status::invalid_argument(format!("nothing can be built from here; {remedy}")));
    }
    if is_cut_off {
        notes.push(format!("no changed file or image is picked up from here; {remedy}"));
    }
    for app in &standing.apps {
        let problem = match app.record.state {
            AppState::Waiting => "has not been started yet".into(),
            _ if !app.is_due => "is past its `stop`, or before its `start`".into(),
            _ if is_cut_off && !app.has_runner => {
                format!("has no container that is running, and none can be started here; {remedy}")
            }
            _ => continue,
        };
        return Err(Status::failed_precondition(format!("`{}` {problem}", app.name)));
    }
    Ok(Outcome { targets, notes, ..Outcome::default() })
}

/// Describes the apps of a selector. Fails if a program or a template of one has gone.
fn targets(view: &View, names: &[String]) -> Result<Vec<Target>, InputError> {
    let plan = view.network_view.plan;
    if names.is_empty() {
        return Err(InputError::new("name the apps to restart, as NODE.APP"));
    }
    let is_on_host = ![RuntimeKind::Compose, RuntimeKind::Swarm]
        .iter()
        .any(|it| it.name() == view.state.runtime);
    let mut targets = Vec::new();
    for number in plan.select_apps(names)? {
        let app = &plan.apps[number];
        plan.read_templates(number)?;
        let source = match (&app.service, &app.image) {
            (Some(_), _) => Source::Service,
            (None, Some(tag)) => {
                Source::Image { tag: tag.clone(), has_command: !app.settings.command.is_empty() }
            }
            (None, None) if is_on_host => {
                programs::of_app(plan, app)?;
                Source::Host(HostProgram::of(app))
            }
            (None, None) => Source::Host(HostProgram::of(app)),
        };
        let template = |file: &std::path::PathBuf| {
            Some((plan.files.paths.iter().position(|path| path == file)?, file.clone()))
        };
        targets.push(Target {
            number,
            name: plan.app_name(number),
            service: compose::service(plan, Child::App(number)),
            source,
            templates: app.templates.iter().filter_map(template).collect(),
        });
    }
    Ok(targets)
}

async fn stop(handle: &LabHandle, selection: &Selection) -> Result<(), Status> {
    let deadline = Instant::now() + TIMEOUT;
    // Compose would fail the run if a container went while another service waits for it.
    while !selection.replaced.is_empty() && look(handle, &[]).await?.are_services_starting {
        if Instant::now() >= deadline {
            return Err(Status::unavailable("Compose is still starting the services"));
        }
        tokio::time::sleep(POLL_INTERVAL).await;
    }
    let apps = selection.apps.clone();
    let read = move |view: View| {
        let plan = view.network_view.plan;
        apps.iter().map(|&number| plan.read_templates(number)).collect::<Result<Vec<_>, _>>()
    };
    let templates = handle.with_view(read).await?.map_err(invalid_argument)?;

    let apps = look(handle, &selection.apps).await?.apps;
    schedule(handle, "app_stop", &Vec::from_iter(&apps)).await?;
    let timeout = TIMEOUT + apps.iter().map(|app| app.stop_timeout).max().unwrap_or_default();
    let is_stopping = |app: &AppStanding| !app.is_held_stopped || app.record.state.is_alive();
    let after = wait_while(handle, &selection.apps, timeout, is_stopping).await?.apps;
    let stuck = Vec::from_iter(after.iter().filter(|it| is_stopping(it)).map(|it| it.name.clone()));
    if !stuck.is_empty() {
        schedule(handle, "app_start", &Vec::from_iter(&apps)).await?;
        return Err(Status::deadline_exceeded(format!("{} did not stop", list_names(&stuck))));
    }
    for (&number, templates) in selection.apps.iter().zip(templates) {
        let is_replaced = selection.replaced.contains(&number);
        let call = |reply| RestartCall::Stopped { number, templates, is_replaced, reply };
        handle.call(|reply| Call::Restart(call(reply))).await?;
    }
    Ok(())
}

/// Starts the apps, except those whose new runner is missing. Fails unless all run, or have
/// finished without a failure.
async fn start(handle: &LabHandle, selection: &Selection) -> Result<(), Status> {
    for &number in &selection.replaced {
        handle.call(|reply| Call::Restart(RestartCall::Settled(number, reply))).await?;
    }
    let mut problems = Vec::new();
    let mut numbers = Vec::new();
    let mut before = BTreeMap::new();
    for (&number, app) in selection.apps.iter().zip(look(handle, &selection.apps).await?.apps) {
        if selection.replaced.contains(&number) && !app.has_runner {
            problems.push(format!("`{}` stays stopped: its container did not come up", app.name));
        } else {
            numbers.push(number);
            before.insert(app.name.clone(), app);
        }
    }
    schedule(handle, "app_start", &Vec::from_iter(before.values())).await?;
    let is_unstarted = |app: &AppStanding| app.record.starts == before[&app.name].record.starts;
    // A crash or a reboot in progress holds an app down for as long as it lasts.
    while wait_while(handle, &numbers, TIMEOUT, is_unstarted)
        .await?
        .apps
        .iter()
        .any(|app| is_unstarted(app) && app.is_halted && app.is_due)
    {}
    let has_failed = |app: &AppStanding| app.record.failures > before[&app.name].record.failures;
    let standing = wait_while(handle, &numbers, PROBATION, |app| !has_failed(app)).await?;

    let directory = handle.with_view(|view| view.state.directory.clone()).await?;
    for app in &standing.apps {
        let problem = if let Some(error) = &app.start_error {
            format!("cannot start: {error}")
        } else if is_unstarted(app) {
            "has not started again".into()
        } else if has_failed(app) {
            let status = app.record.exit_status.unwrap_or_default();
            let log = directory.join(&app.record.log);
            let tail = log_tail(&log);
            let line = String::from_iter(tail.lines().last().unwrap_or_default().chars().take(300));
            format!("exited at once with status {status}; {} ends with {line:?}", log.display())
        } else {
            continue;
        };
        problems.push(format!("`{}` {problem}", app.name));
    }
    if problems.len() > MAX_PROBLEMS {
        let more = problems.drain(MAX_PROBLEMS..).count();
        problems.push(format!("and {more} more apps have not come back"));
    }
    match problems.is_empty() {
        true => Ok(()),
        false => Err(Status::failed_precondition(problems.join("\n"))),
    }
}
