//! The `process` runtime: plain child processes of the orchestrator.

use std::fs::File;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result};

use super::{LAB_SOCKET, Runtime};
use crate::run::child::Child;
use crate::topology::Plan;

pub struct Processes {
    lab_socket: PathBuf,
    directory: PathBuf,
    children: Vec<(Child, std::process::Child)>,
}

impl Processes {
    pub fn new(sockets: &Path, directory: &Path) -> Self {
        Self {
            lab_socket: sockets.join(LAB_SOCKET),
            directory: directory.into(),
            children: Vec::new(),
        }
    }
}

impl Runtime for Processes {
    fn name(&self) -> &'static str {
        "process"
    }

    fn launch(&mut self, plan: &Plan) -> Result<()> {
        let executable = std::env::current_exe().context("cannot find hoplab's own executable")?;
        for child in Child::all(plan) {
            let log = self.directory.join(child.log(plan));
            let process = Command::new(&executable)
                .args(child.arguments(plan))
                .arg("--lab")
                .arg(&self.lab_socket)
                .stdin(Stdio::null())
                .stdout(Stdio::null())
                .stderr(
                    File::create(&log)
                        .with_context(|| format!("cannot create {}", log.display()))?,
                )
                // Ctrl-C must reach the orchestrator alone, which then winds the run down.
                .process_group(0)
                .spawn()
                .with_context(|| format!("cannot start {}", child.title(plan)))?;
            self.children.push((child, process));
        }
        Ok(())
    }

    fn exited(&mut self) -> Option<Child> {
        self.children
            .iter_mut()
            .find_map(|(child, process)| process.try_wait().ok()?.map(|_| *child))
    }
}

impl Drop for Processes {
    fn drop(&mut self) {
        // Stopping them all first keeps any from logging the others' end as an error.
        for (_, process) in &mut self.children {
            if let Ok(None) = process.try_wait() {
                let id = nix::unistd::Pid::from_raw(process.id() as i32);
                nix::sys::signal::kill(id, nix::sys::signal::SIGSTOP).ok();
            }
        }
        self.children.iter_mut().for_each(|(_, process)| drop(process.kill()));
        self.children.iter_mut().for_each(|(_, process)| drop(process.wait()));
    }
}
