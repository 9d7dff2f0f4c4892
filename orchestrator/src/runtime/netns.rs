//! The `netns` runtime: each node's processes are in namespaces of its own.
//!
//! The namespaces have no name. The orchestrator holds them open, so they outlast an agent's
//! restart and go when the lab does, however it ends.

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::OsString;
use std::fs::{self, File};
use std::os::fd::AsRawFd;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};
use hoplab_proto::NodeId;
use nix::sys::signal::Signal;

use super::interface::Runtime;
use super::process::Processes;
use crate::common::log_settings::last_error;
use crate::error::InputError;
use crate::runtime::child::Child;
use crate::runtime::sandbox::network_namespace;
use crate::runtime::state::{LabState, NodeAccess};
use crate::runtime::{node_os, programs, sandbox};
use crate::topology::Plan;

pub struct Namespaces {
    processes: Processes,
    hosts: PathBuf,
    /// By node, in the order of [`sandbox::KINDS`].
    held: BTreeMap<NodeId, Vec<File>>,
}

impl Namespaces {
    pub fn prepare(plan: &Plan, sockets: &Path, state: &LabState) -> Result<Self> {
        for app in &plan.apps {
            if app.image.is_some() {
                let problem = InputError::new("the `netns` runtime cannot run an image")
                    .help("use --runtime docker, or remove `image`");
                return Err(plan.document.locate(&format!("{}.image", app.path), problem).into());
            }
            programs::of_app(plan, app)?;
        }
        let runtime = Self {
            processes: Processes::new(sockets, BTreeSet::new())?,
            hosts: state.home.join("hosts"),
            held: BTreeMap::new(),
        };
        fs::write(&runtime.hosts, node_os::hosts(plan))
            .context("cannot write the nodes' /etc/hosts")?;
        let hoplab = &runtime.processes.executable;
        let probe = Command::new(hoplab)
            .arg("sandbox")
            .args(runtime.creation("probe", &[]))
            .arg("--")
            .arg(hoplab)
            .arg("probe-tun")
            .output()?;
        ensure!(
            probe.status.success(),
            "{}",
            last_error(&String::from_utf8_lossy(&probe.stderr)).unwrap_or(probe.status.to_string())
        );
        Ok(runtime)
    }

    fn creation(&self, hostname: &str, sysctls: &[String]) -> Vec<OsString> {
        let fixed =
            ["--hostname".into(), hostname.into(), "--hosts".into(), self.hosts.clone().into()];
        fixed
            .into_iter()
            .chain(sysctls.iter().map(|setting| format!("--sysctl={setting}").into()))
            .collect()
    }

    fn paths(&self, node: NodeId) -> Vec<PathBuf> {
        self.held[&node]
            .iter()
            .map(|file| format!("/proc/{}/fd/{}", std::process::id(), file.as_raw_fd()).into())
            .collect()
    }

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
        plan.nodes.iter().try_for_each(|node| {
            self.processes.spawn(
                plan,
                state,
                Child::Agent(node.id),
                &self.creation(&node.name, &node_os::sysctls(node)),
            )
        })
    }

    fn node_ready(&mut self, plan: &Plan, state: &mut LabState, node: NodeId) -> Result<()> {
        let agent = PathBuf::from(format!("/proc/{}", self.processes.id(Child::Agent(node))));
        ensure!(
            network_namespace(&agent) != network_namespace(Path::new("/proc/self")),
            "an agent is not in a namespace of its own"
        );
        let files = sandbox::KINDS.iter().map(|kind| File::open(agent.join("ns").join(kind)));
        self.held.insert(
            node,
            files.collect::<Result<_, _>>().context("cannot open a node's namespaces")?,
        );
        state.entrances.insert(
            plan.nodes[node.index()].name.clone(),
            NodeAccess::Namespaces(self.paths(node)),
        );
        let mut apps = (0..plan.apps.len()).filter(|&number| plan.apps[number].node == node);
        apps.try_for_each(|number| self.spawn_on(plan, state, node, Child::App(number)))
    }

    fn is_launching(&mut self, plan: &Plan, state: &LabState) -> Result<bool> {
        self.processes.is_launching(plan, state)
    }

    fn kill(&mut self, plan: &Plan, node: NodeId) -> Result<()> {
        self.processes.kill(plan, node)
    }

    fn restart(&mut self, plan: &Plan, state: &LabState, node: NodeId) -> Result<()> {
        self.spawn_on(plan, state, node, Child::Agent(node))
    }

    /// Also ends what `exec` started and what apps left behind: all that is on a node.
    fn shut_down(&mut self, state: &LabState) -> Result<()> {
        self.processes.shut_down(state)?;
        let ours: BTreeSet<_> =
            self.held.values().filter_map(|files| Some(files[1].metadata().ok()?.ino())).collect();
        sandbox::signal_all(&ours, Signal::SIGKILL);
        Ok(())
    }
}
