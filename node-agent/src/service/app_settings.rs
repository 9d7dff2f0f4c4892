//! The settings that the orchestrator gives the runner of an application.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::time::Duration;

use hoplab_proto::Instant;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::health::HealthCheck;

/// The wait, in host time, before an application is restarted. It keeps an application that fails
/// at once from using up the host's CPU.
const RESTART_DELAY: Duration = Duration::from_secs(1);

/// The settings of one application on one node.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct AppSettings {
    /// The program and its arguments. If the list is empty, the container image's default command
    /// is run.
    pub command: Vec<String>,
    /// Environment variables for the application, in addition to those of its runner.
    pub environment: BTreeMap<String, String>,
    /// The application's working directory. By default it is the runner's.
    pub directory: Option<PathBuf>,
    /// The model time at which the application is first started.
    pub start: Instant,
    /// The model time at which the application is stopped, unless the run ends first.
    pub stop: Instant,
    /// Whether the application is started again after it exits.
    pub restart: Restart,
    /// How long the application has to exit after SIGTERM, in host time, before it gets SIGKILL.
    pub stop_timeout: Duration,
    /// The check that says whether the application works, if it has one.
    pub healthcheck: Option<HealthCheck>,
    /// Whether the application starts when the orchestrator says that the network is routed.
    pub awaits_routed: bool,
    /// Whether `${HOPLAB_...}` in the application's command is filled in, because no shell will do
    /// that.
    pub fills_command: bool,
    /// The text of each file to write into the application's own directory, by the file's name.
    /// `${HOPLAB_...}` in the text is filled in.
    pub templates: BTreeMap<String, String>,
}

impl AppSettings {
    /// A process that runs `words` with the application's environment and working directory.
    pub(super) fn process(&self, words: &[String]) -> Command {
        let mut command = Command::new(words.first().map_or("", String::as_str));
        command
            .args(words.iter().skip(1))
            .env_remove(hoplab_proto::admission::KEY_VARIABLE)
            .envs(&self.environment)
            .stdin(Stdio::null());
        if let Some(directory) = &self.directory {
            command.current_dir(directory);
        }
        command
    }
}

impl Default for AppSettings {
    /// Returns the settings to run the image's default command once, from the start of the run.
    fn default() -> Self {
        Self {
            command: Vec::new(),
            environment: BTreeMap::new(),
            directory: None,
            start: Instant::ZERO,
            stop: Instant::NEVER,
            restart: Restart::default(),
            stop_timeout: Duration::from_secs(2),
            healthcheck: None,
            awaits_routed: false,
            fills_command: false,
            templates: BTreeMap::new(),
        }
    }
}

/// Whether an application is started again after it exits. A restart follows the exit by one
/// second.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Restart {
    /// The application is never restarted.
    #[default]
    #[serde(alias = "no", alias = "false")]
    Never,
    /// The application is restarted if it exits with a status other than 0, or is killed by a
    /// signal.
    OnFailure,
    /// The application is restarted whenever it exits, whatever its status.
    Always,
}

impl Restart {
    /// How long after an exit with this status the application is started again, in host time.
    /// Returns `None` if it is not.
    pub fn delay_after(self, status: i32) -> Option<Duration> {
        let restarts = match self {
            Self::Never => false,
            Self::OnFailure => status != 0,
            Self::Always => true,
        };
        restarts.then_some(RESTART_DELAY)
    }
}
