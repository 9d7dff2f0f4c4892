//! `hoplab exec`: runs a command on a node. The command has this process's terminal and signals,
//! ends when this process is killed, and gives it its exit status.

use std::ffi::OsString;
use std::io::IsTerminal;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode};

use anyhow::{Context, Result, ensure};

use super::args::ExecArgs;
use crate::error::InputError;
use crate::lab::client::find_running;
use crate::runtime::docker::Engine;
use crate::runtime::docker::command::log_command;
use crate::runtime::docker::compose::{GUEST_MOUNT, SOCKETS, SOCKETS_MOUNT};
use crate::runtime::docker::image::EXECUTABLE;
use crate::runtime::docker::names;
use crate::runtime::docker::tool::{self, PROJECT_LABEL};
use crate::runtime::state::{LabState, NodeAccess};
use crate::runtime::tether::Tether;
use crate::runtime::{node_os, sandbox};

/// Runs a command on a node, and returns its exit status.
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
    let exec = Exec { args, lab: &lab, engine: Engine::of_runtime(&lab.runtime) };
    match (access, &args.image, &args.app) {
        (NodeAccess::Container(container), Some(image), _) => exec.in_image(container, image),
        (NodeAccess::Container(_), None, Some(app)) => {
            let apps = lab.app_containers.get(&args.node).cloned().unwrap_or_default();
            let container =
                apps.get(app).ok_or_else(|| InputError::unknown("app", app, apps.keys()))?;
            exec.in_container(container)
        }
        (NodeAccess::Container(container), None, None) => exec.in_container(container),
        (NodeAccess::Task { service, command_prefix }, None, None) => {
            exec.in_task(service, command_prefix)
        }
        (NodeAccess::Namespaces(paths), None, None) => exec.in_namespaces(paths),
        (_, image, _) => {
            let option = if image.is_some() { "--image" } else { "--app" };
            Err(InputError::new(format!("{option} needs the `docker` runtime")).into())
        }
    }
}

/// A command that is about to run on a node of a lab.
struct Exec<'a> {
    args: &'a ExecArgs,
    lab: &'a LabState,
    engine: Engine,
}

impl Exec<'_> {
    /// The user's command, or else `shell`.
    fn command_or(&self, shell: impl Into<OsString>) -> Vec<OsString> {
        match self.args.command.is_empty() {
            true => vec![shell.into()],
            false => self.args.command.clone(),
        }
    }

    /// The environment variables that describe the node.
    fn variables(&self) -> Vec<(&'static str, String)> {
        let hosts = std::fs::read_to_string(self.lab.home.join("hosts")).unwrap_or_default();
        let address = node_os::main_address(&hosts, &self.args.node);
        let mut variables = vec![("HOPLAB_NODE", self.args.node.clone())];
        variables.extend(address.map(|address| ("HOPLAB_ADDRESS", address.into())));
        variables
    }

    fn in_namespaces(&self, paths: &[PathBuf]) -> Result<ExitCode> {
        let sockets = self.lab.home.join(SOCKETS);
        sandbox::join(paths)?;
        let tether = Tether::listen(&sockets)?;
        // This path leads to hoplab even if `private_run` hides its folder.
        let mut minder = Command::new("/proc/self/exe");
        minder.arg0("hoplab").args(tether.minder_arguments(&sockets)).envs(self.variables());
        minder.args(self.command_or(std::env::var_os("SHELL").unwrap_or("sh".into())));
        tether.run(&mut minder, true)
    }

    /// The engine's `exec` or `run`, with this process's stdin and terminal.
    fn engine_command(&self, subcommand: &str) -> Command {
        let mut command = Command::new(self.engine.program());
        command.args([subcommand, "--interactive"]);
        if std::io::stdin().is_terminal() && std::io::stdout().is_terminal() {
            command.arg("--tty");
        }
        command.args(self.variables().iter().map(|(name, value)| format!("--env={name}={value}")));
        command
    }

    /// Runs `engine`, whose last arguments start hoplab in a container, with a minder for
    /// `command`.
    fn run(&self, mut engine: Command, tether: Tether, command: Vec<OsString>) -> Result<ExitCode> {
        engine.args(tether.minder_arguments(Path::new(SOCKETS_MOUNT)));
        // The user's command is added after logging, because its arguments may hold secrets.
        log_command(&engine);
        if !std::io::stdin().is_terminal() {
            // A signal for this process's group would end the engine's client, and with it the
            // command, before that had the time to stop. Only this group can read the terminal.
            engine.process_group(0);
        }
        tether.run(engine.args(command), false)
    }

    /// Replaces this process with `engine`, in a container that cannot reach a [`Tether`].
    fn run_untethered(&self, mut engine: Command) -> Result<ExitCode> {
        log_command(&engine);
        Err(engine.args(self.command_or("sh")).exec())
            .with_context(|| format!("cannot run `{}`", self.engine.program()))
    }

    fn in_container(&self, container: &str) -> Result<ExitCode> {
        let mut engine = self.engine_command("exec");
        engine.arg(container);
        if self.lab.guest_command.is_empty() {
            // An earlier release has started the lab, and its containers have no minder.
            return self.run_untethered(engine);
        }
        match self.lab.guest_containers.contains(container) {
            true => engine.args(&self.lab.guest_command),
            false => engine.arg(EXECUTABLE),
        };
        self.run(engine, Tether::listen(&self.lab.home.join(SOCKETS))?, self.command_or("sh"))
    }

    fn in_task(&self, service: &str, command_prefix: &[String]) -> Result<ExitCode> {
        let advice = format!(
            "`{}` is not on this host: find its host with `docker service ps {service}`, and run `docker exec CONTAINER {} COMMAND` there",
            self.args.node,
            command_prefix.join(" ")
        );
        let mut engine = self.engine_command("exec");
        engine.arg(tool::task_container(service)?.context(advice)?).args(command_prefix);
        self.run_untethered(engine)
    }

    /// Runs the command in a new container of `image`, on the network of `container`.
    fn in_image(&self, container: &str, image: &str) -> Result<ExitCode> {
        let Self { args, lab, .. } = self;
        let (hoplab, hoplab_arguments) = lab.guest_command.split_first().context(
            "an earlier version of hoplab has started the lab; start it again to use --image",
        )?;
        let command = self.command_in(image)?;
        let tether = Tether::listen(&lab.home.join(SOCKETS))?;
        let mut engine = self.engine_command("run");
        engine.args(["--rm", "--pull=never", "--cap-add=NET_ADMIN"]);
        engine.args(["--security-opt=label=disable", &format!("--network=container:{container}")]);
        let limits = self.engine.required_limits().into_iter();
        engine.args(limits.map(|(name, limit)| format!("--ulimit={name}={limit}")));

        let socket = tether.socket().file_name().unwrap_or_default().display();
        let mut volumes = names::volumes_of_guest(self.engine, &lab.home, &args.node);
        volumes.push(format!("{}/image/rootfs:{GUEST_MOUNT}:ro", lab.home.display()));
        volumes.push(format!("{}:{SOCKETS_MOUNT}/{socket}", tether.socket().display()));
        engine.args(volumes.iter().map(|volume| format!("--volume={volume}")));

        let project = lab.docker_project.as_deref().unwrap_or_default();
        engine.arg(format!("--label={PROJECT_LABEL}={project}"));
        engine.arg(format!("--entrypoint={hoplab}")).args(["--", image]).args(hoplab_arguments);
        self.run(engine, tether, command)
    }

    /// What runs in a container of `image`: the user's command if the image has that program, and
    /// otherwise what the engine would run with the user's words as arguments.
    fn command_in(&self, image: &str) -> Result<Vec<OsString>> {
        let words = &self.args.command;
        let config = tool::image_config(self.engine, image)?.with_context(|| {
            format!("{} has no image `{image}`; build it or pull it", self.engine.title())
        })?;
        if let Some(program) = words.first().and_then(|word| word.to_str())
            && tool::image_has_program(self.engine, image, program)
        {
            return Ok(words.clone());
        }
        let defaults = config.entrypoint.into_iter().chain(config.cmd.filter(|_| words.is_empty()));
        let command = Vec::from_iter(defaults.flatten().map(OsString::from).chain(words.clone()));
        ensure!(!command.is_empty(), "the image `{image}` has no command of its own; give one");
        Ok(command)
    }
}
