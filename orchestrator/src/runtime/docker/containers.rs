//! The `docker` and `podman` runtimes: the children are a Compose project, and the orchestrator
//! stays on the host.

use std::collections::BTreeMap;
use std::fs::File;
use std::process::Stdio;

use anyhow::{Context, Result, anyhow, bail};
use hoplab_proto::NodeId;
use tracing::debug;
use tracing::level_filters::LevelFilter;

use crate::common::log_settings::last_error;
use crate::runtime::child::Child;
use crate::runtime::docker::command::{background_command, log_command};
use crate::runtime::docker::compose::{self, ComposeFile, GUEST_MOUNT};
use crate::runtime::docker::exits::Exits;
use crate::runtime::docker::image::{Image, allows_programs};
use crate::runtime::docker::podman_probes::PodmanProbes;
use crate::runtime::docker::project::{SERVICES_FILE, Services};
use crate::runtime::docker::{Compose, Engine, disks, mounts, tool};
use crate::runtime::interface::Runtime;
use crate::runtime::state::{LabState, NodeAccess};
use crate::topology::Plan;

const COMPOSE_LOG: &str = "logs/compose.log";

/// The `docker` and `podman` runtimes.
pub struct Containers {
    engine: Engine,
    project: String,
    compose: Compose,
    /// The copies of the user's services, until Compose is asked to start them.
    unlaunched_services: Vec<String>,
    /// The `compose up` process, which exits once it has started every container.
    launch: Option<std::process::Child>,
    /// Each `docker restart` or `docker kill` that has yet to be reaped.
    pending_commands: Vec<std::process::Child>,
    exits: Exits,
    podman_probes: PodmanProbes,
    /// For each child whose log is still only in Docker: its container, and its file in the run
    /// directory.
    unsaved_logs: BTreeMap<Child, (String, String)>,
}

impl Containers {
    /// Checks Docker and the apps' images, builds hoplab's image, and writes the compose file.
    pub fn prepare(plan: &Plan, state: &mut LabState) -> Result<Self> {
        mounts::check(plan)?;
        mounts::require_no_colon(&state.home).context("set TMPDIR to another directory")?;
        let engine = Engine::of_runtime(&state.runtime);
        engine.check()?;
        let mut compose = Compose::find()?;
        let image_commands = plan
            .apps
            .iter()
            .map(|app| tool::image_command(engine, plan, app))
            .collect::<Result<_>>()?;
        if !std::path::Path::new("/dev/net/tun").exists() {
            bail!("there is no /dev/net/tun: run `modprobe tun`");
        }
        let image = Image::collect(Some(plan))?;
        image.build(engine, &state.home.join("image"))?;
        let project =
            format!("hoplab-{:x}-{:x}", state.pid, hoplab_proto::pacing::host_nanos() as u32);
        let guest_command = image.guest_command(GUEST_MOUNT);
        state.guest_command = guest_command.clone();
        let lab = ComposeFile {
            engine,
            plan,
            keys: &state.keys,
            project: &project,
            image: &image.tag,
            guest_command,
            image_commands,
            has_orchestrator: false,
            keeps_state: false,
            web: None,
            builds: false,
            shares_programs: allows_programs(&state.home),
            sources: BTreeMap::new(),
        };
        lab.write(&state.home)?;
        disks::create(plan, &state.home)?;
        match engine {
            Engine::Docker => {
                tool::check_daemon_sees(&state.home.join("compose.yaml"), &image.tag)?
            }
            Engine::Podman => compose.use_podman(&state.home)?,
        }
        crate::runtime::sysctls::check_in_container(plan, engine, &image.tag)?;
        let placements = lab.placements();
        if !placements.is_empty() {
            let files = plan.compose_files.iter().map(std::path::absolute);
            let services = Services {
                files: files.collect::<Result<_, _>>()?,
                placements: placements.clone(),
            };
            services.save(&state.home)?;
            services.write_copies(engine, &compose, &state.home)?;
        }
        state.docker_project = Some(project.clone());
        state.docker_image = Some(image.tag.clone());
        Ok(Self {
            engine,
            project,
            compose,
            unlaunched_services: placements.into_iter().map(|placement| placement.name).collect(),
            launch: None,
            pending_commands: Vec::new(),
            exits: Exits::default(),
            podman_probes: PodmanProbes::new(engine, &state.home),
            unsaved_logs: BTreeMap::new(),
        })
    }

    /// Starts `compose up` on some of the lab's files, with more `arguments`.
    fn spawn_up(&mut self, state: &LabState, files: &[&str], arguments: &[String]) -> Result<()> {
        let log =
            File::options().create(true).append(true).open(state.directory.join(COMPOSE_LOG))?;
        let mut command = self.compose.command(files);
        command.args(["--project-name", &self.project, "up", "--detach"]).args(arguments);
        command.current_dir(&state.home).stdout(log.try_clone()?).stderr(log);
        log_command(&command);
        self.launch = Some(command.spawn().context("cannot run Compose")?);
        Ok(())
    }

    /// Starts one of the engine's commands on a child's container, without waiting for the command
    /// to end.
    fn spawn_on(&mut self, words: &[&str], plan: &Plan, child: Child) -> Result<()> {
        self.pending_commands.retain_mut(|command| matches!(command.try_wait(), Ok(None)));
        let mut command = background_command(self.engine.program());
        command.args(words).arg(self.container(plan, child));
        log_command(&command);
        self.pending_commands.push(command.stdout(Stdio::null()).stderr(Stdio::null()).spawn()?);
        Ok(())
    }

    /// Copies a child's stderr from Docker to the run directory, unless it has been copied already.
    fn save_log(&mut self, state: &LabState, child: Child) {
        let Some((container, file)) = self.unsaved_logs.remove(&child) else { return };
        if let Ok(log) = File::options().create(true).append(true).open(state.directory.join(file))
        {
            let mut command = background_command(self.engine.program());
            command.args(["logs", &container]).stdout(Stdio::null()).stderr(log);
            log_command(&command);
            command.status().ok();
        }
    }

    /// Adds to Compose's error which service is unhealthy, because Compose may give only a
    /// container's id.
    fn name_unhealthy_service(&self, plan: &Plan, error: anyhow::Error) -> anyhow::Error {
        let format = "--format={{.State.Health.Status}} {{range .State.Health.Log}}{{json .Output}}\n{{end}}";
        let unhealthy = plan.services().find_map(|(number, app)| {
            let health = self
                .engine
                .run(["inspect", format, &self.container(plan, Child::App(number))])
                .ok()?;
            let output = health.strip_prefix("unhealthy ")?.lines().last().unwrap_or_default();
            Some(format!(
                "the service `{}` on `{}` is unhealthy, and its check printed {output}",
                app.name,
                plan.name_of(app.node)
            ))
        });
        match unhealthy {
            Some(cause) => error.context(cause),
            None => error,
        }
    }

    /// The error for a service whose container has ended before its runner joined the lab.
    fn explain_early_exit(
        &mut self,
        plan: &Plan,
        state: &LabState,
        number: usize,
    ) -> anyhow::Error {
        let child = Child::App(number);
        let format =
            "--format=exit status {{.State.ExitCode}}{{if .State.OOMKilled}}, out of memory{{end}}";
        let ending = self.engine.run(["inspect", format, &self.container(plan, child)]);
        let ending = ending.map_or(String::new(), |text| format!(" ({text})"));
        // The node's other processes share the log.
        let path = state.directory.join(child.log(plan));
        let earlier = path.metadata().map_or(0, |file| file.len() as usize);
        self.save_log(state, child);
        let log = std::fs::read(&path).unwrap_or_default();
        let output = String::from_utf8_lossy(log.get(earlier..).unwrap_or_default());
        let why = last_error(&output).map_or(String::new(), |line| format!(": {line}"));
        let app = &plan.apps[number];
        anyhow!(
            "the container of the service `{}` on `{}` ended before the service had started{ending}{why}",
            app.name,
            plan.name_of(app.node)
        )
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
        self.spawn_up(state, &["compose.yaml"], &[])?;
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
        let apps = plan
            .apps_on(node)
            .map(|(number, app)| (app.name.clone(), self.container(plan, Child::App(number))));
        state.app_containers.insert(plan.name_of(node).into(), apps.collect());
        let guests = plan.apps_on(node).filter(|(_, app)| !app.runs_hosts_program());
        let guests = guests.map(|(number, _)| self.container(plan, Child::App(number)));
        state.guest_containers.extend(guests);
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

    fn start_services(&mut self, plan: &Plan, state: &LabState, awaited: &[usize]) -> Result<()> {
        let is_launching = self.is_launching(plan, state);
        // Compose fails too if another service depends on one that has ended, and does not say why.
        if is_launching.is_err() {
            self.exits.list_now(self.engine, &self.project);
        } else if !awaited.is_empty() {
            self.exits.poll(self.engine, &self.project, &state.home)?;
        }
        for &number in awaited {
            if self.exits.contains(&self.container(plan, Child::App(number))) {
                return Err(self.explain_early_exit(plan, state, number));
            }
        }
        if !is_launching.map_err(|error| self.name_unhealthy_service(plan, error))? {
            let names = std::mem::take(&mut self.unlaunched_services);
            if !names.is_empty() {
                let arguments = [vec!["--no-recreate".into()], names].concat();
                self.spawn_up(state, &["compose.yaml", SERVICES_FILE], &arguments)?;
            }
        }
        self.podman_probes.poll()
    }

    /// Restarts the child's container. Docker itself restarts an agent that has crashed, but not an
    /// agent whose container was killed or stopped, and no runner.
    fn restart(&mut self, plan: &Plan, _: &LabState, child: Child) -> Result<()> {
        self.spawn_on(&["restart", "--time=0"], plan, child)
    }

    fn kill(&mut self, plan: &Plan, node: NodeId) -> Result<()> {
        self.spawn_on(&["kill"], plan, Child::Agent(node))
    }

    fn log(&mut self, plan: &Plan, state: &LabState, child: Child) -> String {
        self.save_log(state, child);
        state.directory.join(child.log(plan)).display().to_string()
    }

    fn shut_down(&mut self, state: &LabState) -> Result<()> {
        self.podman_probes = PodmanProbes::default();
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
            for child in Vec::from_iter(self.unsaved_logs.keys().copied()) {
                self.save_log(state, child);
            }
        }
        Ok(())
    }
}
