//! `--detach`: the command starts itself again, and returns once that copy says that the lab is up.

use std::fs::File;
use std::io::{Read, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::process::{Command, ExitCode, Stdio};

use anyhow::{Context, Result};

/// Prints the run directory. Until the lab is up, the copy shares our stderr and our Ctrl-C.
pub fn launch() -> Result<ExitCode> {
    let mut arguments = std::env::args_os().skip(1);
    let mut command = Command::new(std::env::current_exe()?);
    command
        .args(arguments.next())
        .arg("--detached")
        .args(arguments)
        .stdin(Stdio::null())
        .stdout(Stdio::piped());
    let mut copy = command.spawn().context("cannot start the orchestrator")?;
    let mut said = Vec::new();
    copy.stdout.take().expect("it is piped").read_to_end(&mut said)?;
    // A directory is followed by a NUL, and a failed start's summary is not.
    let directory = said.strip_suffix(b"\0");
    std::io::stdout().write_all(directory.unwrap_or(&said))?;
    match directory {
        Some(_) => Ok(ExitCode::SUCCESS),
        None => Ok(copy.wait()?.code().map_or(ExitCode::FAILURE, |code| (code as u8).into())),
    }
}

/// Lets the command that is waiting return, and goes on with a log in place of its terminal.
pub fn release(directory: &Path) -> Result<()> {
    let log = File::create(directory.join("logs/orchestrator.log"))
        .context("cannot create the orchestrator's log")?;
    let mut out = std::io::stdout();
    out.write_all(&[directory.as_os_str().as_bytes(), b"\n\0"].concat())
        .and_then(|()| out.flush())?;
    nix::unistd::setsid().ok();
    nix::unistd::dup2_stderr(&log)?;
    Ok(nix::unistd::dup2_stdout(&log)?)
}
