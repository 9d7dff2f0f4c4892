//! The `process` runtime: plain child processes of the orchestrator.

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::OsString;
use std::fs::File;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus, Stdio};

use anyhow::{Context, Result, bail};
use hoplab_proto::NodeId;
use hoplab_proto::internal::admission::KEY_VARIABLE;
use tracing::debug;

use super::interface::Runtime;
use crate::common::log_settings;
use crate::results::log;
use crate::runtime::child::{Child, LAB_SOCKET, inherited_agent_tunables};
use crate::runtime::state::LabState;
use crate::topology::Plan;

/// The `process` runtime. The `netns` runtime also starts its children through this type.
pub struct Processes {
    pub executable: PathBuf,
    lab_socket: PathBuf,
    /// The children that other hosts start.
    remote: BTreeSet<Child>,
    children: BTreeMap<Child, std::process::Child>,
}

/// The directory of the app with this index, in a lab with this `home`.
pub fn app_directory(home: &Path, number: usize) -> PathBuf {
    home.join(format!("app-{number}"))
}

/// Kills a process if it is still running, and returns its exit status.
fn kill_and_wait(process: &mut std::process::Child) -> std::io::Result<ExitStatus> {
    process.kill().ok();
    process.wait()
}

impl Processes {
    pub fn new(sockets: &Path, remote: BTreeSet<Child>) -> Result<Self> {
        let executable = std::env::current_exe().context("cannot find hoplab's own executable")?;
        Ok(Self {
            executable,
            remote,
            lab_socket: sockets.join(LAB_SOCKET),
            children: BTreeMap::new(),
        })
    }

    /// Starts a child, after ending any earlier process of that child. Unless `sandbox` is empty,
    /// the child runs under `hoplab sandbox` with those arguments.
    pub fn spawn(
        &mut self,
        plan: &Plan,
        state: &LabState,
        child: Child,
        sandbox: &[OsString],
    ) -> Result<()> {
        if self.remote.contains(&child) {
            return Ok(());
        }
        let _span = child.span(plan).entered();
        self.end(child);
        let path = state.directory.join(child.log(plan));
        let length = path.metadata().map_or(0, |file| file.len());
        let rotation = plan.rotation.filter(|rotation| length > rotation.size.0 as u64);
        rotation.map_or(Ok(()), |rotation| log::rotate(&path, rotation))?;
        let log = File::options()
            .create(true)
            .append(true)
            .open(&path)
            .with_context(|| format!("cannot open {}", path.display()))?;
        let mut command = Command::new(&self.executable);
        if !sandbox.is_empty() {
            command.arg("sandbox").args(sandbox).arg("--").arg(&self.executable);
        }
        command.args(child.arguments(plan)).arg("--lab").arg(&self.lab_socket);
        command.envs(log_settings::child_environment());
        command.env(KEY_VARIABLE, state.keys.of(plan, child));
        if let Child::App(number) = child {
            command.env(hoplab_node_agent::DIRECTORY_VARIABLE, app_directory(&state.home, number));
        }
        command.envs(matches!(child, Child::Agent(_)).then(inherited_agent_tunables));
        command
            .args((!sandbox.is_empty() && matches!(child, Child::Agent(_))).then_some("--evicts"));
        // Ctrl-C must reach only the orchestrator, which then shuts the run down in order.
        command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(log).process_group(0);
        let process =
            command.spawn().with_context(|| format!("cannot start {}", child.title(plan)))?;
        debug!(pid = process.id(), "started");
        self.children.insert(child, process);
        Ok(())
    }

    /// Ends a child's process, if it has one, and waits for that.
    pub fn end(&mut self, child: Child) {
        if let Some(mut process) = self.children.remove(&child)
            && let Ok(status) = kill_and_wait(&mut process)
        {
            debug!(pid = process.id(), %status, "exited");
        }
    }

    /// The process ids of all children.
    pub fn ids(&self) -> impl Iterator<Item = u32> {
        self.children.values().map(std::process::Child::id)
    }

    /// The process id of a child, which must have been started.
    pub fn id(&self, child: Child) -> u32 {
        self.children[&child].id()
    }
}

impl Runtime for Processes {
    fn launch(&mut self, plan: &Plan, state: &LabState) -> Result<()> {
        for child in Child::all(plan) {
            self.spawn(plan, state, child, &[])?;
        }
        Ok(())
    }

    fn is_launching(&mut self, plan: &Plan, state: &LabState) -> Result<bool> {
        for (child, process) in &mut self.children {
            if let Some(status) = process.try_wait()? {
                child.span(plan).in_scope(|| debug!(pid = process.id(), %status, "exited"));
                let log = std::fs::read_to_string(state.directory.join(child.log(plan)))
                    .unwrap_or_default();
                let why = log_settings::last_error(&log).unwrap_or(status.to_string());
                bail!("{} could not start: {why}", child.title(plan));
            }
        }
        Ok(false)
    }

    fn kill(&mut self, _: &Plan, node: NodeId) -> Result<()> {
        if let Some(agent) = self.children.get_mut(&Child::Agent(node)) {
            // Killing fails only if the agent has already exited.
            agent.kill().ok();
        }
        Ok(())
    }

    fn restart(&mut self, plan: &Plan, state: &LabState, child: Child) -> Result<()> {
        self.spawn(plan, state, child, &[])
    }

    fn shut_down(&mut self, _: &LabState) -> Result<()> {
        for process in self.children.values_mut() {
            drop(process.kill());
        }
        for process in std::mem::take(&mut self.children).values_mut() {
            drop(kill_and_wait(process));
        }
        Ok(())
    }
}
