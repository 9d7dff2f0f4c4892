//! The `docker` runtime: the children are a Compose project, and the orchestrator stays on the host.

use std::collections::BTreeMap;
use std::fs::File;
use std::process::{Command, Stdio};

use anyhow::{Context, Result, bail};
use hoplab_proto::NodeId;
use tracing::level_filters::LevelFilter;

use crate::runtime::child::Child;
use crate::runtime::docker::compose::{self, GUEST_MOUNT, Lab};
use crate::runtime::docker::image::Image;
use crate::runtime::docker::tool;
use crate::runtime::interface::Runtime;
use crate::runtime::state::{LabState, NodeAccess};
use crate::topology::Plan;

const COMPOSE_LOG: &str = "logs/compose.log";

pub struct Containers {
    project: String,
    compose: Command,
    /// `compose up`, until it has started them all.
    launch: Option<std::process::Child>,
    /// Each `docker restart` or `docker kill` that has yet to be reaped.
    restarts: Vec<std::process::Child>,
    /// For each child whose log is still only in Docker: its container, and its file in the run directory.
    unsaved_logs: BTreeMap<Child, (String, String)>,
}

impl Containers {
    pub fn prepare(plan: &Plan, state: &mut LabState) -> Result<Self> {
        tool::check_daemon()?;
        let compose = tool::compose()?;
        let image_commands =
            plan.apps.iter().map(|app| tool::image_command(plan, app)).collect::<Result<_>>()?;
        if !std::path::Path::new("/dev/net/tun").exists() {
            bail!("there is no /dev/net/tun: run `modprobe tun`");
        }
        let image = Image::gather(Some(plan))?;
        image.build(&state.home.join("image"))?;
        let project =
            format!("hoplab-{:x}-{:x}", state.pid, hoplab_proto::pacing::host_nanos() as u32);
        let guest_command = image.guest_command(GUEST_MOUNT);
        let lab = Lab {
            plan,
            keys: &state.keys,
            project: &project,
            image: &image.tag,
            guest_command,
            image_commands,
            has_orchestrator: false,
            web: None,
            builds: false,
        };
        lab.write(&state.home)?;
        state.docker_project = Some(project.clone());
        Ok(Self {
            project,
            compose,
            launch: None,
            restarts: Vec::new(),
            unsaved_logs: BTreeMap::new(),
        })
    }

    /// Has Docker do something to an agent's container, without waiting for it.
    fn order(&mut self, words: &[&str], plan: &Plan, node: NodeId) -> Result<()> {
        self.restarts.retain_mut(|restart| matches!(restart.try_wait(), Ok(None)));
        let mut command = tool::background_command("docker");
        command.args(words).arg(self.container(plan, Child::Agent(node)));
        self.restarts.push(command.stdout(Stdio::null()).stderr(Stdio::null()).spawn()?);
        Ok(())
    }

    /// Copies a child's stderr from Docker to the run directory, unless that has been done.
    fn save_log(&mut self, state: &LabState, child: Child) {
        let Some((container, file)) = self.unsaved_logs.remove(&child) else { return };
        if let Ok(log) = File::options().create(true).append(true).open(state.directory.join(file))
        {
            let mut command = tool::background_command("docker");
            command.args(["logs", &container]).stdout(Stdio::null()).stderr(log).status().ok();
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
        self.launch = Some(self.compose.spawn().context("cannot run Compose")?);
        Ok(())
    }

    fn node_ready(&mut self, plan: &Plan, state: &mut LabState, node: NodeId) -> Result<()> {
        let container = self.container(plan, Child::Agent(node));
        state
            .entrances
            .insert(plan.nodes[node.index()].name.clone(), NodeAccess::Container(container));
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

    /// Docker restarts an agent that has crashed, but not one whose container was killed or stopped.
    fn restart(&mut self, plan: &Plan, _: &LabState, node: NodeId) -> Result<()> {
        self.order(&["restart", "--time=0"], plan, node)
    }

    fn kill(&mut self, plan: &Plan, node: NodeId) -> Result<()> {
        self.order(&["kill"], plan, node)
    }

    fn log(&mut self, plan: &Plan, state: &LabState, child: Child) -> String {
        self.save_log(state, child);
        state.directory.join(child.log(plan)).display().to_string()
    }

    fn shut_down(&mut self, state: &LabState) -> Result<()> {
        let Some(launch) = self.launch.take() else { return Ok(()) };
        for mut helper in self.restarts.drain(..).chain([launch]) {
            if let Ok(None) = helper.try_wait() {
                // `docker compose` does its work in a child of its own.
                nix::sys::signal::killpg(
                    nix::unistd::Pid::from_raw(helper.id() as i32),
                    nix::sys::signal::SIGKILL,
                )
                .ok();
                helper.wait().ok();
                // Requests that it had sent may yet make containers.
                std::thread::sleep(std::time::Duration::from_secs(1));
            }
        }
        // Removing a container removes its log. Below the debug level, a healthy child logs nothing.
        if LevelFilter::current() >= LevelFilter::DEBUG {
            Vec::from_iter(self.unsaved_logs.keys().copied())
                .into_iter()
                .for_each(|child| self.save_log(state, child));
        }
        tool::remove_project(&self.project)
    }
}
