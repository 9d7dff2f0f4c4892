//! `--runtime swarm`: deploys a lab as a stack, stands in for it on the manager, and removes it.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, ensure};

use super::options::RunOptions;
use super::signals::Signals;
use crate::common::progress::Progress;
use crate::error::{InputError, Interrupted};
use crate::results::{Directory, Status, Summary};
use crate::runtime::docker::tool::{self, docker};
use crate::runtime::state::{LabState, NodeAccess, PrivateDirectory};
use crate::runtime::swarm::names::{self, ORCHESTRATOR};
use crate::runtime::swarm::stack::{FILE, Stack};
use crate::topology::Plan;

const POLL: Duration = Duration::from_millis(500);
/// Docker is asked about the tasks at every so many polls, which is less dear.
const POLLS_PER_QUESTION: u64 = 6;
/// A node that has failed to start this often fails the run.
const NODE_ATTEMPTS: usize = 3;

/// Runs a plan, and gives its summary and its run directory.
pub async fn run(
    plan: &Plan,
    options: &RunOptions,
    progress: &mut dyn Progress,
) -> Result<(Summary, PathBuf)> {
    if options.web.is_some() || options.listen.is_some() {
        let problem = InputError::new(
            "a swarm takes neither --web nor --listen: it can publish a port only on every address",
        );
        return Err(problem.help("`hoplab status`, `why` and `report` work there").into());
    }
    tool::check_daemon()?;
    let is_manager = docker(["info", "--format", "{{.Swarm.ControlAvailable}}"])? == "true";
    ensure!(
        is_manager,
        "this host is not a manager of a swarm: run `docker swarm init`, or use --runtime docker"
    );
    let (stack, home) =
        (Stack::prepare(plan, options.registry.as_deref())?, PrivateDirectory::create()?);
    let mut signals = Signals::catch()?;
    let directory = Directory::create(options.out.as_deref(), &plan.name)?.path().to_owned();
    let name = format!("hoplab-{}", &crate::runtime::credentials::secret::token()?[..10]);
    let entrance = |node| NodeAccess::Task {
        service: format!("{name}_{}", names::service(node)),
        through: stack.exec_prefix(node),
    };
    let state = LabState {
        name: plan.name.clone(),
        runtime: "swarm".into(),
        pid: std::process::id(),
        directory: std::path::absolute(&directory)?,
        home: home.path().into(),
        entrances: plan.nodes.iter().map(|node| (node.name.clone(), entrance(node))).collect(),
        docker_stack: Some(name.clone()),
        ..LabState::default()
    };
    let arguments = [
        ("out", state.directory.display().to_string()),
        ("home", state.home.display().to_string()),
        ("speed", options.speed.to_string()),
        ("transport", options.transport.name().into()),
    ];
    stack.write(
        &state.home,
        &arguments.map(|(key, value)| format!("--{key}={value}")),
        &[&state.directory, &state.home],
    )?;
    // The orchestrator wants its run directory empty.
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
        follow(plan, options, &state, &directory, &mut signals, progress).await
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

/// Returns when the orchestrator has ended.
async fn follow(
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
            () = tokio::time::sleep(POLL) => {}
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
            (options.on_ready)(directory)?;
        }
        if let Some(Summary { duration_s, traffic, .. }) = &summary {
            progress.report(*duration_s as u64, &|| {
                format!("{} of {} packets delivered", traffic.received, traffic.expected)
            });
        }
        let is_over = summary.as_ref().is_some_and(|summary| summary.status != Status::Running);
        if is_over || poll % POLLS_PER_QUESTION == 0 {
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
            match hopeless(&ended, stack) {
                _ if has_ended && summary.is_some() => break,
                Some(task) if !is_up && !is_over => return Err(failure(task)),
                _ => {}
            }
        }
    }
    Ok(())
}

/// A task among those that have `ended` whose failure stands. Swarm starts a node again, and among
/// hundreds that start at once Docker fumbles a few.
fn hopeless<'a>(ended: &'a str, stack: &str) -> Option<&'a str> {
    let failed = || ended.lines().filter(|task| task.split_whitespace().count() > 2);
    let service = |task: &'a str| task.split('.').next().unwrap_or_default();
    failed().find(|&task| {
        [ORCHESTRATOR, names::EMULATOR]
            .iter()
            .any(|server| service(task) == format!("{stack}_{server}"))
            || failed().filter(|&other| service(other) == service(task)).count() >= NODE_ATTEMPTS
    })
}

/// What went wrong with a task, given as its name, its host and Docker's error.
fn failure(task: &str) -> anyhow::Error {
    let [name, host, error] =
        <[_; 3]>::try_from(Vec::from_iter(task.splitn(3, ' '))).unwrap_or_default();
    let service = name.split('.').next().unwrap_or_default();
    let log = tool::background_command("docker")
        .args(["service", "logs", "--raw", "--tail=3", service])
        .output();
    let log = log.map(|log| String::from_utf8_lossy(&log.stderr).into_owned()).unwrap_or_default();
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
    fn a_node_gets_three_tries_and_a_server_one() {
        let (node, server) = ("s_n1-a.1 host \"busy\"\n", "s_orchestrator.1 host \"busy\"\n");
        let others = "s_n2-b.1 host \"busy\"\ns_radio-emulator.1 host \n";
        let verdicts = [node.repeat(2), node.repeat(3), server.into()]
            .map(|ended| hopeless(&(others.to_owned() + &ended), "s").map(str::to_owned));
        assert_eq!(verdicts, [None, Some(node.trim().into()), Some(server.trim().into())]);
    }
}
