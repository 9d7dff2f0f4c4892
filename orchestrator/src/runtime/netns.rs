//! The `netns` runtime: each node's processes run in that node's own Linux namespaces.
//!
//! The namespaces have no names. The orchestrator holds them open, so they survive an agent's
//! restart, and they disappear when the lab ends, however it ends.

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::OsString;
use std::fs::File;
use std::os::fd::AsRawFd;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};
use hoplab_proto::NodeId;
use nix::sys::signal::Signal;

use super::interface::Runtime;
use super::orphans::Orphans;
use super::process::Processes;
use crate::common::log_settings::last_error;
use crate::error::InputError;
use crate::runtime::child::Child;
use crate::runtime::sandbox::network_namespace;
use crate::runtime::state::{LabState, NodeAccess};
use crate::runtime::{node_os, programs, sandbox, sysctls};
use crate::topology::Plan;

/// The `netns` runtime.
pub struct Namespaces {
    processes: Processes,
    orphans: Orphans,
    /// The file that the nodes see as `/etc/hosts`.
    hosts: PathBuf,
    /// Each node's open namespace files, in the order of [`sandbox::KINDS`].
    namespace_files: BTreeMap<NodeId, Vec<File>>,
}

impl Namespaces {
    /// Checks the apps' programs, and that this host can create a namespace with a TUN device and
    /// the nodes' `sysctls`.
    pub fn prepare(plan: &Plan, sockets: &Path, state: &LabState) -> Result<Self> {
        programs::check_needs(plan)?;
        for app in &plan.apps {
            if app.image.is_some() {
                let problem = InputError::new("the `netns` runtime cannot run an image")
                    .help("use --runtime docker, or remove `image`");
                return Err(plan.locations.locate(&format!("{}.image", app.path), problem).into());
            }
            programs::of_app(plan, app)?;
            programs::of_check(plan, app)?;
        }
        ensure!(
            plan.private_runs.is_empty() || !state.home.canonicalize()?.starts_with("/run"),
            "`private_run` would hide the lab's sockets; set TMPDIR to a directory outside /run"
        );
        let runtime = Self {
            processes: Processes::new(sockets, BTreeSet::new())?,
            orphans: Orphans::adopt().context("cannot adopt the apps' processes")?,
            hosts: state.home.join("hosts"),
            namespace_files: BTreeMap::new(),
        };
        node_os::write_public(&runtime.hosts, &node_os::hosts(plan))?;
        runtime.probe(&[])?;
        sysctls::check(plan, |settings| runtime.probe(settings))?;
        Ok(runtime)
    }

    /// Creates a node with these kernel settings and a TUN device, and throws it away.
    fn probe(&self, sysctls: &[String]) -> Result<()> {
        let hoplab = &self.processes.executable;
        let probe = Command::new(hoplab)
            .arg("sandbox")
            .args(self.creation_arguments("probe", sysctls))
            .arg("--")
            .arg(hoplab)
            .arg("probe-tun")
            .output()?;
        ensure!(
            probe.status.success(),
            "{}",
            last_error(&String::from_utf8_lossy(&probe.stderr)).unwrap_or(probe.status.to_string())
        );
        Ok(())
    }

    /// The arguments that make `hoplab sandbox` create a node's namespaces.
    fn creation_arguments(&self, hostname: &str, sysctls: &[String]) -> Vec<OsString> {
        let fixed =
            ["--hostname".into(), hostname.into(), "--hosts".into(), self.hosts.clone().into()];
        fixed
            .into_iter()
            .chain(sysctls.iter().map(|setting| format!("--sysctl={setting}").into()))
            .collect()
    }

    /// The paths by which other processes can open a node's namespaces.
    fn paths(&self, node: NodeId) -> Vec<PathBuf> {
        self.namespace_files[&node]
            .iter()
            .map(|file| format!("/proc/{}/fd/{}", std::process::id(), file.as_raw_fd()).into())
            .collect()
    }

    /// Starts a child in a node's existing namespaces.
    fn spawn_on(
        &mut self,
        plan: &Plan,
        state: &LabState,
        node: NodeId,
        child: Child,
    ) -> Result<()> {
        let join: Vec<_> =
            self.paths(node).into_iter().flat_map(|path| ["--join".into(), path.into()]).collect();
        self.processes.spawn(plan, state, child, &join)
    }
}

impl Runtime for Namespaces {
    fn launch(&mut self, plan: &Plan, state: &LabState) -> Result<()> {
        self.processes.spawn(plan, state, Child::Emulator, &[])?;
        for node in &plan.nodes {
            let mut arguments = self.creation_arguments(&node.name, &node_os::sysctls(plan, node));
            if plan.private_runs.contains(&node.id) {
                arguments.push("--private-run".into());
            }
            self.processes.spawn(plan, state, Child::Agent(node.id), &arguments)?;
        }
        Ok(())
    }

    fn node_ready(&mut self, plan: &Plan, state: &mut LabState, node: NodeId) -> Result<()> {
        let agent = PathBuf::from(format!("/proc/{}", self.processes.id(Child::Agent(node))));
        ensure!(
            network_namespace(&agent) != network_namespace(Path::new("/proc/self")),
            "an agent is not in a namespace of its own"
        );
        let files = sandbox::KINDS.iter().map(|kind| File::open(agent.join("ns").join(kind)));
        self.namespace_files.insert(
            node,
            files.collect::<Result<_, _>>().context("cannot open a node's namespaces")?,
        );
        state.node_access.insert(
            plan.nodes[node.index()].name.clone(),
            NodeAccess::Namespaces(self.paths(node)),
        );
        for (number, _) in plan.apps_on(node) {
            self.spawn_on(plan, state, node, Child::App(number))?;
        }
        Ok(())
    }

    fn is_launching(&mut self, plan: &Plan, state: &LabState) -> Result<bool> {
        self.processes.is_launching(plan, state)
    }

    fn kill(&mut self, plan: &Plan, node: NodeId) -> Result<()> {
        self.processes.kill(plan, node)
    }

    fn end_orphans(&mut self, runner: Child) {
        // A runner's processes are adopted only once it has ended.
        self.processes.end(runner);
        self.orphans.end(self.processes.ids());
    }

    fn restart(&mut self, plan: &Plan, state: &LabState, child: Child) -> Result<()> {
        match child {
            Child::Emulator => self.processes.restart(plan, state, child),
            Child::Agent(node) => self.spawn_on(plan, state, node, child),
            Child::App(number) => self.spawn_on(plan, state, plan.apps[number].node, child),
        }
    }

    /// Kills every process on every node, including those that `hoplab exec` or an app started.
    fn shut_down(&mut self, state: &LabState) -> Result<()> {
        self.processes.shut_down(state)?;
        let networks: BTreeSet<_> = self
            .namespace_files
            .values()
            .filter_map(|files| Some(files[1].metadata().ok()?.ino()))
            .collect();
        sandbox::signal_all(&networks, Signal::SIGKILL);
        Ok(())
    }
}
