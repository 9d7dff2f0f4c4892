//! `run --detach`: starts the orchestrator in the background, and returns once its lab is up.
//!
//! The orchestrator reports that the lab is up by writing the run directory and a NUL byte to its
//! stdout, which is a pipe to the waiting command.

use std::fs::File;
use std::io::{Read, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::process::{Command, ExitCode, Stdio};

use anyhow::{Context, Result};

/// Starts the background orchestrator, and prints its run directory. Until the lab is up, the
/// orchestrator shares this process's stderr and also receives Ctrl-C.
pub fn launch() -> Result<ExitCode> {
    let mut arguments = Vec::from_iter(std::env::args_os().skip(1));
    let subcommand = arguments.iter().position(|word| word == "run").expect("the command is `run`");
    arguments.insert(subcommand + 1, "--detached".into());
    let mut command = Command::new(std::env::current_exe()?);
    command.args(arguments).stdin(Stdio::null()).stdout(Stdio::piped());
    let mut orchestrator = command.spawn().context("cannot start the orchestrator")?;
    let mut output = Vec::new();
    orchestrator.stdout.take().expect("stdout is piped").read_to_end(&mut output)?;
    // Without the NUL byte, the output is the summary of a lab that failed to start.
    if let Some(directory) = output.strip_suffix(b"\0") {
        let advice = "the lab is up, but its run directory cannot be printed; see `hoplab status`";
        std::io::stdout().write_all(directory).context(advice)?;
        return Ok(ExitCode::SUCCESS);
    }
    std::io::stdout().write_all(&output).ok();
    Ok(orchestrator.wait()?.code().map_or(ExitCode::FAILURE, |code| (code as u8).into()))
}

/// Detaches the background orchestrator from the waiting command, which can then return. Redirects
/// stdout and stderr to a log file in the run directory.
pub fn finish(directory: &Path) -> Result<()> {
    let log = File::create(directory.join(crate::lab::ended::ORCHESTRATOR_LOG))
        .context("cannot create the orchestrator's log")?;
    // The lab goes on even if the waiting command has been killed.
    let mut out = std::io::stdout();
    out.write_all(&[directory.as_os_str().as_bytes(), b"\n\0"].concat())
        .and_then(|()| out.flush())
        .ok();
    nix::unistd::setsid().ok();
    nix::unistd::dup2_stderr(&log)?;
    // The closing table is text, so it must stay out of a JSON log. `summary.json` has its figures.
    let stdout = if super::logging::is_json() { File::create("/dev/null")? } else { log };
    Ok(nix::unistd::dup2_stdout(&stdout)?)
}
