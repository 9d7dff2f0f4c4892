//! The `docker` runtime: the children are a Compose project, and the orchestrator stays on the
//! host.

use std::collections::BTreeMap;
use std::fs::File;
use std::process::{Command, Stdio};

use anyhow::{Context, Result, bail};
use hoplab_proto::NodeId;
use tracing::debug;
use tracing::level_filters::LevelFilter;

use crate::runtime::child::Child;
use crate::runtime::docker::compose::{self, ComposeFile, GUEST_MOUNT};
use crate::runtime::docker::image::Image;
use crate::runtime::docker::{mounts, tool};
use crate::runtime::interface::Runtime;
use crate::runtime::state::{LabState, NodeAccess};
use crate::topology::Plan;

const COMPOSE_LOG: &str = "logs/compose.log";

/// The `docker` runtime.
pub struct Containers {
    project: String,
    compose: Command,
    /// The `compose up` process, which exits once it has started every container.
    launch: Option<std::process::Child>,
    /// Each `docker restart` or `docker kill` that has yet to be reaped.
    pending_commands: Vec<std::process::Child>,
    /// For each child whose log is still only in Docker: its container, and its file in the run
    /// directory.
    unsaved_logs: BTreeMap<Child, (String, String)>,
}

impl Containers {
    /// Checks Docker and the apps' images, builds hoplab's image, and writes the compose file.
    pub fn prepare(plan: &Plan, state: &mut LabState) -> Result<Self> {
        mounts::check(plan)?;
        mounts::require_no_colon(&state.home).context("set TMPDIR to another directory")?;
        tool::check_daemon()?;
        let compose = tool::compose()?;
        let image_commands =
            plan.apps.iter().map(|app| tool::image_command(plan, app)).collect::<Result<_>>()?;
        if !std::path::Path::new("/dev/net/tun").exists() {
            bail!("there is no /dev/net/tun: run `modprobe tun`");
        }
        let image = Image::collect(Some(plan))?;
        image.build(&state.home.join("image"))?;
        let project =
            format!("hoplab-{:x}-{:x}", state.pid, hoplab_proto::pacing::host_nanos() as u32);
        let guest_command = image.guest_command(GUEST_MOUNT);
        let lab = ComposeFile {
            plan,
            keys: &state.keys,
            project: &project,
            image: &image.tag,
            guest_command,
            image_commands,
            has_orchestrator: false,
            web: None,
            builds: false,
            sources: BTreeMap::new(),
        };
        lab.write(&state.home)?;
        tool::check_daemon_sees(&state.home.join("compose.yaml"), &image.tag)?;
        state.docker_project = Some(project.clone());
        Ok(Self {
            project,
            compose,
            launch: None,
            pending_commands: Vec::new(),
            unsaved_logs: BTreeMap::new(),
        })
    }

    /// Starts a `docker` command on an agent's container, without waiting for the command to end.
    fn spawn_docker(&mut self, words: &[&str], plan: &Plan, node: NodeId) -> Result<()> {
        self.pending_commands.retain_mut(|command| matches!(command.try_wait(), Ok(None)));
        let mut command = tool::background_command("docker");
        command.args(words).arg(self.container(plan, Child::Agent(node)));
        tool::log_command(&command);
        self.pending_commands.push(command.stdout(Stdio::null()).stderr(Stdio::null()).spawn()?);
        Ok(())
    }

    /// Copies a child's stderr from Docker to the run directory, unless it has been copied already.
    fn save_log(&mut self, state: &LabState, child: Child) {
        let Some((container, file)) = self.unsaved_logs.remove(&child) else { return };
        if let Ok(log) = File::options().create(true).append(true).open(state.directory.join(file))
        {
            let mut command = tool::background_command("docker");
            command.args(["logs", &container]).stdout(Stdio::null()).stderr(log);
            tool::log_command(&command);
            command.status().ok();
        }
    }

    fn container(&self, plan: &Plan, child: Child) -> String {
        compose::container(&self.project, &compose::service(plan, child))
    }
}

impl Runtime for Containers {
    fn launch(&mut self, plan: &Plan, state: &LabState) -> Result<()> {
        self.unsaved_logs = Child::all(plan)
            .map(|child| (child, (self.container(plan, child), child.log(plan))))
            .collect();
        let log = File::create(state.directory.join(COMPOSE_LOG))?;
        self.compose.args([
            "--project-name",
            &self.project,
            "--file",
            "compose.yaml",
            "up",
            "--detach",
        ]);
        self.compose.current_dir(&state.home).stdout(log.try_clone()?).stderr(log);
        tool::log_command(&self.compose);
        self.launch = Some(self.compose.spawn().context("cannot run Compose")?);
        for child in Child::all(plan) {
            let _span = child.span(plan).entered();
            debug!(container = %self.container(plan, child), "starting in a container");
        }
        Ok(())
    }

    fn node_ready(&mut self, plan: &Plan, state: &mut LabState, node: NodeId) -> Result<()> {
        let container = self.container(plan, Child::Agent(node));
        state
            .node_access
            .insert(plan.nodes[node.index()].name.clone(), NodeAccess::Container(container));
        let apps = plan.apps.iter().enumerate().filter(|(_, app)| app.node == node);
        let apps =
            apps.map(|(number, app)| (app.name.clone(), self.container(plan, Child::App(number))));
        state.app_containers.insert(plan.name_of(node).into(), apps.collect());
        Ok(())
    }

    fn is_launching(&mut self, _: &Plan, state: &LabState) -> Result<bool> {
        let Some(launch) = &mut self.launch else { return Ok(false) };
        match launch.try_wait()? {
            Some(status) if !status.success() => {
                let path = state.directory.join(COMPOSE_LOG);
                let log = std::fs::read_to_string(&path).unwrap_or_default();
                let why = log
                    .lines()
                    .find(|line| line.starts_with("ERROR") || line.starts_with("Error"))
                    .or(log.lines().last());
                bail!(
                    "Compose could not start the containers: {}; see {}",
                    why.unwrap_or_default().trim(),
                    path.display()
                )
            }
            status => Ok(status.is_none()),
        }
    }

    /// Restarts the agent's container. Docker itself restarts an agent that has crashed, but not an
    /// agent whose container was killed or stopped.
    fn restart(&mut self, plan: &Plan, _: &LabState, node: NodeId) -> Result<()> {
        self.spawn_docker(&["restart", "--time=0"], plan, node)
    }

    fn kill(&mut self, plan: &Plan, node: NodeId) -> Result<()> {
        self.spawn_docker(&["kill"], plan, node)
    }

    fn log(&mut self, plan: &Plan, state: &LabState, child: Child) -> String {
        self.save_log(state, child);
        state.directory.join(child.log(plan)).display().to_string()
    }

    fn shut_down(&mut self, state: &LabState) -> Result<()> {
        let Some(launch) = self.launch.take() else { return Ok(()) };
        for mut process in self.pending_commands.drain(..).chain([launch]) {
            if let Ok(None) = process.try_wait() {
                // Kill the whole process group, because `docker compose` works in a subprocess.
                nix::sys::signal::killpg(
                    nix::unistd::Pid::from_raw(process.id() as i32),
                    nix::sys::signal::SIGKILL,
                )
                .ok();
                process.wait().ok();
                // The daemon may still create containers for requests that Compose had sent.
                std::thread::sleep(std::time::Duration::from_secs(1));
            }
        }
        // Removing a container removes its log, so save the logs first. That is worthwhile only at
        // `debug` or `trace`, because at other levels a healthy child logs nothing.
        if LevelFilter::current() >= LevelFilter::DEBUG {
            Vec::from_iter(self.unsaved_logs.keys().copied())
                .into_iter()
                .for_each(|child| self.save_log(state, child));
        }
        tool::remove_project(&self.project)
    }
}
