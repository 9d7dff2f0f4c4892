//! Holds the user's Compose services back until their `start`.
//!
//! A gate is a service of hoplab's own that they depend on. It exits once the orchestrator has
//! created the gate's file, beside the lab's sockets. A service's health check therefore does not
//! begin before the service.

use std::io::{ErrorKind, Read};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, ensure};

use crate::topology::{AppPlan, Plan};

/// How often a gate looks for its file.
const POLL_INTERVAL: Duration = Duration::from_millis(100);

/// The name of the gate that holds `app` back, which is also the name of the gate's file.
pub fn name(app: &AppPlan) -> String {
    format!("start.{}", app.start())
}

/// Blocks until the gate `name` of the lab with the socket `lab` is open. Fails if the lab ends
/// first.
pub fn wait(lab: &Path, name: &str) -> Result<()> {
    let mut stream = UnixStream::connect(lab).context("the lab has ended")?;
    stream.set_read_timeout(Some(POLL_INTERVAL))?;
    while !lab.with_file_name(name).exists() {
        let has_ended = stream
            .read(&mut [0; 64])
            .map_or_else(|error| error.kind() != ErrorKind::WouldBlock, |length| length == 0);
        ensure!(!has_ended, "the lab has ended before the services' `start`");
    }
    Ok(())
}

/// The gates of a lab that are still closed: each gate's file, and one app that it holds back.
#[derive(Default)]
pub struct ClosedGates<'a>(std::collections::BTreeMap<PathBuf, &'a AppPlan>);

impl<'a> ClosedGates<'a> {
    /// Closes all gates, which an earlier run of a compose lab may have left open.
    pub fn close_all(plan: &'a Plan, sockets: &Path) -> Self {
        let gates = Self(plan.services().map(|(_, app)| (sockets.join(name(app)), app)).collect());
        for file in gates.0.keys() {
            drop(std::fs::remove_file(file));
        }
        gates
    }

    /// Opens the gates of the apps that are due.
    pub fn open(&mut self, is_due: impl Fn(&AppPlan) -> bool) -> Result<()> {
        for (file, _) in self.0.extract_if(.., |_, app| is_due(app)) {
            std::fs::write(&file, "")
                .with_context(|| format!("cannot write {}", file.display()))?;
        }
        Ok(())
    }
}
