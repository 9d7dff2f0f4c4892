//! `hoplab join`: runs the agents of some nodes for a lab on another host.

use std::os::unix::process::ExitStatusExt;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode};

use anyhow::{Context, Result};
use hoplab_proto::tls::Credential;

use crate::common::log_settings;
use crate::error::InputError;
use crate::runtime::child::{RESTART_PAUSE, inherited_agent_tunables};

/// Runs an agent for each credential until the lab at `address` ends.
pub fn join(address: &str, credentials: &[PathBuf]) -> Result<ExitCode> {
    if address
        .rsplit_once(':')
        .is_none_or(|(host, port)| host.is_empty() || port.parse::<u16>().is_err())
    {
        return Err(InputError::new(format!("`{address}` is not HOST:PORT")).into());
    }
    for file in credentials {
        Credential::read(file).map_err(|error| InputError::new(format!("{error:#}")))?;
    }
    let hoplab = &std::env::current_exe().context("cannot find hoplab's own executable")?;
    let successes = std::thread::scope(|scope| {
        let threads = Vec::from_iter(
            credentials.iter().map(|file| scope.spawn(move || supervise(hoplab, address, file))),
        );
        let results =
            threads.into_iter().map(|thread| thread.join().expect("`supervise` does not panic"));
        results.collect::<Result<Vec<_>>>()
    })?;
    Ok(if successes.contains(&false) { ExitCode::FAILURE } else { ExitCode::SUCCESS })
}

/// Runs one agent, and restarts it whenever a signal kills it. Returns whether the agent finally
/// exited with success.
fn supervise(hoplab: &Path, address: &str, credential: &Path) -> Result<bool> {
    let mut agent = Command::new(hoplab);
    agent
        .args(["node-agent", "--lab", address, "--name"])
        .args(credential.file_stem())
        .arg("--credential")
        .arg(credential)
        .envs(log_settings::child_environment())
        .envs([inherited_agent_tunables()]);
    loop {
        match agent.status().context("cannot start an agent")? {
            status if status.signal().is_some() => std::thread::sleep(RESTART_PAUSE),
            status => return Ok(status.success()),
        }
    }
}
