//! Creates and logs the commands that run a container engine or Compose.

use std::ffi::OsStr;
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};

use crate::common::log_settings;

/// Creates a command in its own process group, so that Ctrl-C cannot leave its work half done.
pub fn background_command(program: &str) -> Command {
    let mut command = Command::new(program);
    command.envs(log_settings::child_environment()).stdin(Stdio::null()).process_group(0);
    command
}

/// Logs a Docker or Compose command that is about to run.
///
/// Only the program and its arguments are logged, and not its environment. hoplab gives secrets to
/// Docker in files, and never in arguments.
pub fn log_command(command: &Command) {
    tracing::debug!(command = ?command_line(command), "running a Docker command");
}

fn command_line(command: &Command) -> String {
    let words = std::iter::once(command.get_program()).chain(command.get_args());
    Vec::from_iter(words.map(OsStr::to_string_lossy)).join(" ")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_logged_command_has_its_arguments_but_not_its_environment() {
        let mut command = background_command("docker");
        command.args(["kill", "lab-a"]).env("TOKEN", "secret");
        assert_eq!(command_line(&command), "docker kill lab-a");
    }
}
