//! The container engines, and the Compose that drives them.

use std::io::ErrorKind;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use nix::sys::resource::{Resource, getrlimit};

use super::command::{background_command, log_command};
use crate::runtime::programs::which;

/// The program that runs containers. Both take the same commands.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Engine {
    Docker,
    Podman,
}

impl Engine {
    /// The engine of the runtime with this name.
    pub fn of_runtime(name: &str) -> Self {
        if name == Self::Podman.program() { Self::Podman } else { Self::Docker }
    }

    pub fn program(self) -> &'static str {
        match self {
            Self::Docker => "docker",
            Self::Podman => "podman",
        }
    }

    /// The engine's name in a sentence.
    pub fn title(self) -> &'static str {
        match self {
            Self::Docker => "Docker",
            Self::Podman => "Podman",
        }
    }

    /// Runs one of the engine's commands, and returns its stdout. If it fails, the error is the
    /// last line of its stderr.
    pub fn run<'a>(self, arguments: impl IntoIterator<Item = &'a str>) -> Result<String> {
        let name = self.program();
        let mut command = background_command(self.program());
        command.args(arguments);
        log_command(&command);
        let output = command.output().map_err(|error| match error.kind() {
            ErrorKind::NotFound => {
                anyhow!(
                    "`{name}` is not installed: install {}, or use --runtime netns",
                    self.title()
                )
            }
            _ => anyhow!("cannot run `{name}`: {error}"),
        })?;
        if !output.status.success() {
            let stderr = String::from_utf8_lossy(&output.stderr);
            // Docker ends some errors with a pointer to its own help.
            let mut lines =
                stderr.lines().filter(|line| !line.is_empty() && !line.contains(" --help'"));
            bail!(lines.next_back().map_or(format!("`{name}` failed"), String::from));
        }
        Ok(String::from_utf8_lossy(&output.stdout).trim().into())
    }

    /// The resource limits that a container must be given, by their names in `ulimits`. Podman's
    /// defaults may be higher than it is allowed to grant, so its containers get this process's
    /// hard limits.
    pub fn required_limits(self) -> Vec<(&'static str, u64)> {
        if self == Self::Docker {
            return Vec::new();
        }
        let hard_limit = |resource| getrlimit(resource).map_or(u64::MAX, |(_, hard)| hard);
        let of_kernel =
            |file| std::fs::read_to_string(file).ok().and_then(|text| text.trim().parse().ok());
        // Podman lowers its own limits to these, and cannot always raise them again.
        let processes = of_kernel("/proc/sys/kernel/pid_max").unwrap_or(32_768);
        let limits = [
            ("nofile", Resource::RLIMIT_NOFILE, 1 << 20),
            ("nproc", Resource::RLIMIT_NPROC, processes),
        ];
        limits.map(|(name, resource, most)| (name, hard_limit(resource).min(most))).into()
    }

    /// Checks that the engine is installed, and that this user can use it.
    pub fn check(self) -> Result<()> {
        self.run(["--version"])?;
        match self {
            Self::Docker => self
                .run(["version", "--format", "{{.Server.Version}}"])
                .context("cannot reach the Docker daemon; start it, or join the group `docker`"),
            Self::Podman => self.run(["info"]).context("Podman does not work for this user"),
        }
        .map(drop)
    }
}

/// Whichever Compose is installed: Docker's plug-in, or else `docker-compose`.
pub struct Compose {
    is_plug_in: bool,
    /// Under Podman, the server of the Docker API that Compose talks to, and that server's address.
    server: Option<(Child, String)>,
}

impl Compose {
    /// Finds Compose. It talks to Docker unless [`Self::use_podman`] is called.
    pub fn find() -> Result<Self> {
        let is_plug_in = Engine::Docker.run(["compose", "version"]).is_ok();
        if !is_plug_in && which("docker-compose").is_none() {
            bail!(
                "neither `docker compose` nor `docker-compose` is installed: install one, or use --runtime netns"
            );
        }
        Ok(Self { is_plug_in, server: None })
    }

    /// Starts Podman's server of the Docker API, on a socket in the private directory `home`.
    pub fn use_podman(&mut self, home: &Path) -> Result<()> {
        let socket = home.join("podman.sock");
        let address = format!("unix://{}", socket.display());
        let mut command = background_command("podman");
        // With the time limit, the server ends by itself if this process is killed.
        command.args(["system", "service", "--time=60", &address]);
        log_command(&command);
        let server = command.stdout(Stdio::null()).stderr(Stdio::null()).spawn()?;
        let (server, _) = self.server.insert((server, address));
        while UnixStream::connect(&socket).is_err() {
            if let Some(status) = server.try_wait()? {
                bail!("`podman system service`, which Compose needs, ended with {status}");
            }
            std::thread::sleep(Duration::from_millis(20));
        }
        Ok(())
    }

    /// The command that runs Compose on these files, without a subcommand yet.
    pub fn command(&self, files: impl IntoIterator<Item = impl AsRef<Path>>) -> Command {
        let mut command =
            background_command(if self.is_plug_in { "docker" } else { "docker-compose" });
        command.args(self.is_plug_in.then_some("compose"));
        if let Some((_, address)) = &self.server {
            command.env("DOCKER_HOST", address).env_remove("DOCKER_CONTEXT");
            // Podman has no BuildKit, and Compose 1.29 would build with the `docker` command.
            command.env("DOCKER_BUILDKIT", "0").env("COMPOSE_DOCKER_CLI_BUILD", "0");
        }
        for file in files {
            command.arg("--file").arg(file.as_ref());
        }
        command
    }
}

impl Drop for Compose {
    fn drop(&mut self) {
        if let Some((server, _)) = &mut self.server {
            server.kill().and_then(|()| server.wait()).ok();
        }
    }
}
