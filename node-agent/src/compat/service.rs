//! The released settings of an application, and the released ways to start a child process.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::pin::Pin;

use anyhow::Result;
use hoplab_proto::Instant;
use hoplab_proto::endpoint::LabEndpoint;
use serde::{Deserialize, Serialize};

use super::app_options::AppOptions;
use crate::service::{AppRunner, AppSettings, Restart, run_agent};

/// The settings of one application on one node.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[deprecated(note = "use `AppSettings`")]
pub struct AppConfig {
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
}

impl AppConfig {
    pub(super) fn with_options(self, options: AppOptions) -> AppSettings {
        let Self { command, environment, directory, start, stop, restart } = self;
        let AppOptions { stop_timeout, awaits_routed, fills_command, templates } = options;
        AppSettings {
            command,
            environment,
            directory,
            start,
            stop,
            restart,
            stop_timeout,
            awaits_routed,
            fills_command,
            templates: templates.into_iter().collect(),
            ..AppSettings::default()
        }
    }
}

impl From<AppConfig> for AppSettings {
    fn from(config: AppConfig) -> Self {
        config.with_options(AppOptions::default())
    }
}

impl AppSettings {
    pub(super) fn to_released(&self) -> (AppConfig, AppOptions) {
        let config = AppConfig {
            command: self.command.clone(),
            environment: self.environment.clone(),
            directory: self.directory.clone(),
            start: self.start,
            stop: self.stop,
            restart: self.restart,
        };
        let options = AppOptions {
            stop_timeout: self.stop_timeout,
            awaits_routed: self.awaits_routed,
            fills_command: self.fills_command,
            templates: self.templates.clone().into_iter().collect(),
        };
        (config, options)
    }
}

/// Runs an [`AppRunner`] for the application `app` on the node `node`.
#[deprecated(note = "use `AppRunner`")]
pub async fn run_app(
    endpoint: &LabEndpoint,
    [node, app]: [&str; 2],
    command_prefix: Vec<String>,
    image_command: Vec<String>,
) -> Result<()> {
    let runner = AppRunner { command_prefix, image_command, ..AppRunner::new(node, app) };
    runner.run(endpoint).await.map(drop)
}

/// Runs an [`AppRunner`] as the first process of the container of a Compose service that runs
/// `command`, and returns the service's exit status.
#[deprecated(note = "use `AppRunner`")]
pub async fn run_service(
    endpoint: &LabEndpoint,
    [node, app]: [&str; 2],
    command: Vec<String>,
    stop_signal: i32,
) -> Result<u8> {
    let runner = AppRunner {
        image_command: command,
        service_stop_signal: Some(stop_signal),
        ..AppRunner::new(node, app)
    };
    runner.run(endpoint).await
}

/// Calls [`run_agent`] for a lab whose orchestrator listens on the Unix socket `lab_socket`.
#[deprecated(note = "use `run_agent` with a local endpoint")]
pub async fn serve(lab_socket: &Path, name: &str) -> Result<()> {
    run_agent(&LabEndpoint::Local(lab_socket.into()), name, None).await
}

/// The former name of [`run_agent`].
#[deprecated(note = "renamed to `run_agent`")]
pub fn serve_by<'a>(
    endpoint: &'a LabEndpoint,
    name: &'a str,
    namespace: Option<&'a Path>,
) -> Pin<Box<dyn Future<Output = Result<()>> + 'a>> {
    run_agent(endpoint, name, namespace)
}

/// Calls [`run_app`] for a lab whose orchestrator listens on the Unix socket `lab_socket`.
#[deprecated(note = "use `AppRunner` with a local endpoint")]
pub async fn serve_app(
    lab_socket: &Path,
    node: &str,
    app: &str,
    image_command: Vec<String>,
) -> Result<()> {
    run_app(&LabEndpoint::Local(lab_socket.into()), [node, app], Vec::new(), image_command).await
}

/// The former name of [`run_app`].
#[deprecated(note = "use `AppRunner`")]
pub async fn serve_app_by(
    endpoint: &LabEndpoint,
    names: [&str; 2],
    command_prefix: Vec<String>,
    image_command: Vec<String>,
) -> Result<()> {
    run_app(endpoint, names, command_prefix, image_command).await
}
