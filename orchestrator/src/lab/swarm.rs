//! `--runtime swarm`: deploys a lab as a Docker stack, monitors it from the manager, and removes
//! it.
//!
//! The orchestrator runs inside the stack. This process shows its progress, forwards Ctrl-C to it,
//! and saves the state by which other commands find the lab.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, ensure};

use super::live::web::WebServer;
use super::options::RunOptions;
use super::signals::Signals;
use crate::common::progress::Progress;
use crate::error::{InputError, Interrupted};
use crate::results::{Directory, Status, Summary};
use crate::runtime::docker::Engine;
use crate::runtime::docker::command::{background_command, log_command};
use crate::runtime::docker::tool::{self, docker};
use crate::runtime::state::{LabState, NodeAccess, PrivateDirectory};
use crate::runtime::swarm::names::{self, ORCHESTRATOR};
use crate::runtime::swarm::stack::{FILE, Stack};
use crate::topology::Plan;

/// How often the run's summary is read.
const POLL_INTERVAL: Duration = Duration::from_millis(500);
/// Docker is asked for the stack's tasks only once in this many polls, because asking is expensive.
const POLLS_PER_TASK_CHECK: u64 = 6;
/// A node that has failed to start this often fails the run.
const NODE_ATTEMPTS: usize = 3;

/// Runs a plan on the swarm, and returns the run's summary and its run directory.
pub async fn run(
    plan: &Plan,
    options: &RunOptions,
    progress: &mut dyn Progress,
) -> Result<(Summary, PathBuf)> {
    if options.listen.is_some() {
        return Err(InputError::new(
            "--runtime swarm does not support --listen, because Swarm places the nodes itself",
        )
        .into());
    }
    let web = options.web.map(WebServer::bind).transpose()?;
    Engine::Docker.check()?;
    let is_manager = docker(["info", "--format", "{{.Swarm.ControlAvailable}}"])? == "true";
    ensure!(
        is_manager,
        "this host is not a manager of a swarm: run `docker swarm init`, or use --runtime docker"
    );
    let stack = Stack::prepare(plan, options.registry.as_deref())?;
    let home = PrivateDirectory::create()?;
    let mut signals = Signals::catch()?;
    let directory = Directory::create(options.out.as_deref(), &plan.name)?.path().to_owned();
    let name = format!("hoplab-{}", &crate::runtime::credentials::secret::token()?[..10]);
    let access = |node| NodeAccess::Task {
        service: format!("{name}_{}", names::service(node)),
        command_prefix: stack.exec_prefix(node),
    };
    let state = LabState {
        name: plan.name.clone(),
        runtime: "swarm".into(),
        pid: std::process::id(),
        directory: std::path::absolute(&directory)?,
        home: home.path().into(),
        node_access: plan.nodes.iter().map(|node| (node.name.clone(), access(node))).collect(),
        docker_stack: Some(name.clone()),
        web: web.as_ref().map(WebServer::url),
        ..LabState::default()
    };
    let arguments = [
        ("out", state.directory.display().to_string()),
        ("home", state.home.display().to_string()),
        ("speed", options.speed.to_string()),
        ("transport", options.transport.name().into()),
    ];
    let fast_forward = options.fast_forward.map(|target| ("fast-forward", target.to_string()));
    stack.write(
        &state.home,
        &Vec::from_iter(
            arguments
                .into_iter()
                .chain(fast_forward)
                .map(|(key, value)| format!("--{key}={value}"))
                .chain(web.is_some().then(|| "--web".into())),
        ),
        &[&state.directory, &state.home],
    )?;
    web.map_or(Ok(()), |web| web.hand_over(&state.home))?;
    // Do not save the state in the run directory yet: the orchestrator requires that to be empty.
    state.save_in(&state.home)?;
    let resolve =
        if options.registry.is_some() { "--with-registry-auth" } else { "--resolve-image=never" };
    let deployed = docker([
        "stack",
        "deploy",
        resolve,
        "--compose-file",
        &state.home.join(FILE).to_string_lossy(),
        &name,
    ])
    .context("cannot deploy the stack");
    let outcome = async {
        deployed.and(Ok(()))?;
        monitor(plan, options, &state, &directory, &mut signals, progress).await
    }
    .await;
    match tool::remove_stack(&name) {
        Ok(()) => state.remove_files(),
        Err(error) => {
            tracing::warn!("{error:#}; try `hoplab down --lab {}`", directory.display());
            home.keep();
        }
    }
    outcome?;
    Ok((Summary::read_ended(&directory)?, directory))
}

/// Shows the lab's progress and forwards signals to its orchestrator, until the orchestrator exits.
async fn monitor(
    plan: &Plan,
    options: &RunOptions,
    state: &LabState,
    directory: &std::path::Path,
    signals: &mut Signals,
    progress: &mut dyn Progress,
) -> Result<()> {
    let stack = state.docker_stack.as_deref().unwrap_or_default();
    let orchestrator = format!("{stack}_{ORCHESTRATOR}");
    let mut is_up = false;
    for poll in 0.. {
        tokio::select! {
            () = tokio::time::sleep(POLL_INTERVAL) => {}
            () = signals.next() => match tool::task_container(&orchestrator)? {
                Some(container) => drop(docker(["kill", "--signal=INT", &container])),
                None if Summary::read(directory).is_ok() => break,
                None => return Err(Interrupted.into()),
            },
        }
        let summary = Summary::read(directory).ok();
        if !is_up && summary.as_ref().is_some_and(|summary| summary.host.startup_s > 0.0) {
            is_up = true;
            state.save()?;
            tracing::info!("{} is up as the stack {stack}", plan.name);
            if let Some(url) = &state.web {
                tracing::info!("live view: {url}");
            }
            (options.on_ready)(directory)?;
        }
        if let Some(Summary { duration_s, traffic, .. }) = &summary {
            progress.report(*duration_s as u64, &|| {
                format!("{} of {} packets delivered", traffic.received, traffic.expected)
            });
        }
        let is_over = summary.as_ref().is_some_and(|summary| summary.status != Status::Running);
        if is_over || poll % POLLS_PER_TASK_CHECK == 0 {
            let ended = docker([
                "stack",
                "ps",
                "--no-trunc",
                "--filter=desired-state=shutdown",
                "--format={{.Name}} {{.Node}} {{.Error}}",
                stack,
            ])
            .unwrap_or_default();
            let has_ended = ended.lines().any(|task| task.starts_with(&format!("{orchestrator}.")));
            match fatal_failure(&ended, stack) {
                _ if has_ended && summary.is_some() => break,
                Some(task) if !is_up && !is_over => return Err(task_error(task)),
                _ => {}
            }
        }
    }
    Ok(())
}

/// Finds a task whose failure is fatal to the run. `ended` lists the ended tasks, one on each line.
///
/// One failure of the orchestrator or the emulator is fatal. A node gets several attempts, because
/// Swarm restarts it, and Docker fails to start a few containers when hundreds start at once.
fn fatal_failure<'a>(ended: &'a str, stack: &str) -> Option<&'a str> {
    let failed = || ended.lines().filter(|task| task.split_whitespace().count() > 2);
    let service = |task: &'a str| task.split('.').next().unwrap_or_default();
    failed().find(|&task| {
        [ORCHESTRATOR, names::EMULATOR]
            .iter()
            .any(|server| service(task) == format!("{stack}_{server}"))
            || failed().filter(|&other| service(other) == service(task)).count() >= NODE_ATTEMPTS
    })
}

/// Builds the error for a failed task. `task` holds its name, its host and Docker's error.
fn task_error(task: &str) -> anyhow::Error {
    let [name, host, error] =
        <[_; 3]>::try_from(Vec::from_iter(task.splitn(3, ' '))).unwrap_or_default();
    let service = name.split('.').next().unwrap_or_default();
    let mut command = background_command("docker");
    command.args(["service", "logs", "--raw", "--tail=3", service]);
    log_command(&command);
    let log = command.output();
    let log = log.map(|log| String::from_utf8_lossy(&log.stderr).into_owned()).unwrap_or_default();
    // Docker reports why a task failed only as text. That text chooses nothing but the advice.
    let advice = if error.contains("No such image") {
        "give --registry, or load the image on each host"
    } else {
        log.trim()
    };
    anyhow::anyhow!("{service} could not start on {host}: {}; {advice}", error.trim_matches('"'))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_node_may_fail_twice_but_the_orchestrator_may_not_fail_at_all() {
        let node = "s_n1-a.1 host \"busy\"\n";
        let server = "s_orchestrator.1 host \"busy\"\n";
        let others = "s_n2-b.1 host \"busy\"\ns_radio-emulator.1 host \n";
        let verdicts = [node.repeat(2), node.repeat(3), server.into()]
            .map(|ended| fatal_failure(&(others.to_owned() + &ended), "s").map(str::to_owned));
        assert_eq!(verdicts, [None, Some(node.trim().into()), Some(server.trim().into())]);
    }
}
