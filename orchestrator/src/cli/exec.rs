//! `hoplab exec`: runs a command on a node. The command replaces this process, so it gets the
//! terminal and signals directly, and its exit status is the exit status of `hoplab exec`.

use std::io::IsTerminal;
use std::os::unix::process::CommandExt;
use std::process::{Command, ExitCode};

use anyhow::{Context, Result, ensure};

use super::args::ExecArgs;
use crate::error::InputError;
use crate::lab::client::find_running;
use crate::runtime::docker::Engine;
use crate::runtime::docker::command::log_command;
use crate::runtime::docker::tool::{self, PROJECT_LABEL};
use crate::runtime::state::NodeAccess;
use crate::runtime::{node_os, sandbox};

/// Replaces this process with a command on a node. Returns only if that fails.
pub fn exec(args: &ExecArgs) -> Result<ExitCode> {
    let lab = find_running(args.lab.lab.as_deref())?;
    if !["netns", "docker", "podman", "swarm"].contains(&lab.runtime.as_str()) {
        let problem = InputError::new(format!(
            "`hoplab exec` cannot run a command on a node of the `{}` runtime",
            lab.runtime
        ));
        return Err(problem.help("start the lab with --runtime netns or --runtime docker").into());
    }
    ensure!(!lab.node_access.is_empty(), "the lab is still starting");
    let access = lab
        .node_access
        .get(&args.node)
        .ok_or_else(|| InputError::unknown("node", &args.node, lab.node_access.keys()))?;
    let mut command = args.command.clone();
    let hosts = std::fs::read_to_string(lab.home.join("hosts")).unwrap_or_default();
    let address =
        node_os::main_address(&hosts, &args.node).map(|address| ("HOPLAB_ADDRESS", address));
    let variables = Vec::from_iter([("HOPLAB_NODE", &args.node[..])].into_iter().chain(address));
    let container = match access {
        NodeAccess::Container(container) => match &args.app {
            None => container.clone(),
            Some(app) => {
                let apps = lab.app_containers.get(&args.node).cloned().unwrap_or_default();
                apps.get(app)
                    .cloned()
                    .ok_or_else(|| InputError::unknown("app", app, apps.keys()))?
            }
        },
        _ if args.image.is_some() || args.app.is_some() => {
            let option = if args.image.is_some() { "--image" } else { "--app" };
            return Err(InputError::new(format!("{option} needs the `docker` runtime")).into());
        }
        NodeAccess::Task { service, command_prefix } => {
            command.extend(command.is_empty().then(|| "sh".into()));
            command.splice(..0, command_prefix.iter().map(Into::into));
            let advice = format!(
                "`{}` is not on this host: find its host with `docker service ps {service}`, and run `docker exec CONTAINER {} COMMAND` there",
                args.node,
                command_prefix.join(" ")
            );
            tool::task_container(service)?.context(advice)?
        }
        NodeAccess::Namespaces(join) => {
            if command.is_empty() {
                command.push(std::env::var_os("SHELL").unwrap_or("sh".into()));
            }
            sandbox::join(join)?;
            return Ok(sandbox::exec_command(&command, variables));
        }
    };
    let variables = variables.iter().map(|(name, value)| format!("--env={name}={value}"));
    let engine = Engine::of_runtime(&lab.runtime);
    let mut docker = Command::new(engine.program());
    let terminal =
        (std::io::stdin().is_terminal() && std::io::stdout().is_terminal()).then_some("--tty");
    match &args.image {
        Some(image) => {
            docker
                .args(["run", "--rm", "--interactive", "--pull=never", "--cap-add=NET_ADMIN"])
                .args(terminal)
                .args(variables);
            docker.arg(format!("--network=container:{container}"));
            let limits = engine
                .required_limits()
                .into_iter()
                .map(|(name, limit)| format!("--ulimit={name}={limit}"));
            docker.arg("--security-opt=label=disable").args(limits);
            docker.arg(format!("--volume={}/hosts:/etc/hosts:ro", lab.home.display()));
            if let Some(program) = command.first().and_then(|word| word.to_str())
                && tool::image_has_program(engine, image, program)
            {
                docker.arg(format!("--entrypoint={program}"));
                command.remove(0);
            }
            docker
                .arg(format!("--label={PROJECT_LABEL}={}", lab.docker_project.unwrap_or_default()))
                .args(["--", image]);
        }
        None => {
            docker
                .args(["exec", "--interactive"])
                .args(terminal)
                .args(variables)
                .arg(container)
                .args(command.is_empty().then_some("sh"));
        }
    }
    // The user's command is added after logging, because its arguments may hold secrets.
    log_command(&docker);
    Err(docker.args(command).exec()).with_context(|| format!("cannot run `{}`", engine.program()))
}
