//! The keys under a node's `apps` and `services`.

use std::collections::BTreeMap;
use std::path::PathBuf;

use hoplab_node_agent::Restart;
use hoplab_proto::{Duration, Instant, OneOrMany};
use schemars::JsonSchema;
use serde::Deserialize;

use super::values::Start;

/// A real program that runs on a node. An app needs a `command`, an `image` or both.
#[derive(Deserialize, Default, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct AppSpec {
    /// The app's name in the summary and in the name of its log file. The default is the name of
    /// its program or image.
    pub name: Option<String>,
    /// What to run: a list of the program and its arguments, or one string for `sh` to run. With an
    /// `image`, the command replaces the image's entrypoint.
    pub command: Option<OneOrMany<String>>,
    /// The host's programs that the command needs, each with the name of the package that has it.
    /// hoplab names the packages of any that are missing, and puts the programs into its container
    /// image.
    #[serde(default)]
    pub needs: BTreeMap<String, String>,
    /// The container image to run the app in. Docker must already have the image.
    pub image: Option<String>,
    /// When the app is started, in model time from the start of the run, or `routed`. The default
    /// is `0s`.
    #[serde(default)]
    pub start: Start,
    /// When the app is stopped, in model time from the start of the run. The default is the end of
    /// the run.
    pub stop: Option<Instant>,
    /// How long the app has to exit after SIGTERM, in the host's time, before it gets SIGKILL. The
    /// default is `2s`, and the limit `4min`.
    pub stop_timeout: Option<Duration>,
    /// Whether the app is started again after it exits: `never` (the default), `on-failure` or
    /// `always`.
    #[serde(default)]
    pub restart: Restart,
    /// A command that hoplab runs beside the app, to follow whether the app works.
    pub healthcheck: Option<HealthCheckSpec>,
    /// Extra environment variables for the app. hoplab also sets `HOPLAB_NODE`, `HOPLAB_ADDRESS`
    /// and others that describe the node.
    #[serde(default, alias = "env")]
    pub environment: BTreeMap<String, String>,
    /// The app's working directory. Without an `image`, the path is relative to the topology file's
    /// directory, which is also the default. With an `image`, the path is inside the container.
    pub directory: Option<PathBuf>,
    /// Text files to copy into the app's own directory, `${HOPLAB_DIR}`, with every known
    /// `${HOPLAB_...}` filled in. A relative path starts at the topology file's directory. If there
    /// is no such file, it can name a script of a built-in topology.
    #[serde(default)]
    pub templates: Vec<PathBuf>,
    /// Host paths to mount into the container of an app that has an `image`. Each is
    /// `HOST_PATH:/CONTAINER_PATH`, optionally followed by `:ro`. A relative host path starts at
    /// the topology file's directory, and `~` is the home directory. The path must exist.
    #[serde(default)]
    pub volumes: Vec<String>,
}

/// An app's health check. Its keys mean what they mean in Compose, and its times are the host's.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct HealthCheckSpec {
    /// What to run, written as the app's `command` is. The check passes if it exits with 0. It has
    /// the app's node, environment and working directory.
    pub command: OneOrMany<String>,
    /// The wait before the first check, and from the end of each check to the next. The default is
    /// `30s`.
    pub interval: Option<Duration>,
    /// How long a check may run before it is killed and counts as failed. The default is `30s`.
    pub timeout: Option<Duration>,
    /// How many checks in a row must fail for the app to be unhealthy. The default is 3.
    pub retries: Option<u32>,
    /// For how long after each start failed checks do not count, unless one has passed already. The
    /// default is `0s`.
    pub start_period: Option<Duration>,
    /// The wait between checks during the `start_period`, if it is shorter than `interval`. The
    /// default is `5s`.
    pub start_interval: Option<Duration>,
}

/// A service of the `compose` project on a node.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ServiceSpec {
    /// The service's name in the project.
    pub name: String,
    /// When Compose may start the service, in model time from the start of the run, or `routed`.
    /// The default is `routed`, or `0s` if the topology has `external` routers.
    #[serde(default)]
    pub start: Start,
    /// When the service is stopped, in model time from the start of the run. The default is the end
    /// of the run.
    pub stop: Option<Instant>,
    /// How long the service has to exit before it gets SIGKILL. The default is its
    /// `stop_grace_period`, and the limit `4min`.
    pub stop_timeout: Option<Duration>,
    /// Whether the service is started again after it exits: `never`, `on-failure` or `always`. The
    /// default follows its `restart` in the project.
    #[serde(default)]
    pub restart: Restart,
}

/// A service of the `compose` project: its name alone, or a mapping.
#[derive(JsonSchema)]
#[serde(untagged)]
#[expect(dead_code, reason = "it only describes the shorthand in the schema")]
pub enum NameOrService {
    Name(String),
    Service(ServiceSpec),
}
