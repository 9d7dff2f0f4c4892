//! What an engine knows about the containers of a Compose project.

use std::collections::BTreeMap;
use std::path::PathBuf;

use anyhow::{Context, Result};
use serde::Deserialize;

use super::Engine;
use super::tool::PROJECT_LABEL;

/// The label with the name of a container's service.
pub const SERVICE_LABEL: &str = "com.docker.compose.service";

/// One container, as `docker inspect` and `podman inspect` describe it.
#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
pub struct Container {
    pub id: String,
    /// The id of the container's image.
    pub image: String,
    pub state: State,
    pub mounts: Vec<Mount>,
    config: Config,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
pub struct State {
    pub running: bool,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Config {
    labels: BTreeMap<String, String>,
}

/// A volume, or a path of the host, in a container.
#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
pub struct Mount {
    /// The volume's name. A path of the host has none.
    #[serde(default)]
    pub name: String,
    #[serde(default)]
    pub source: PathBuf,
    pub destination: PathBuf,
}

impl Container {
    /// The value of a label, which is empty if the container lacks it.
    pub fn label(&self, name: &str) -> &str {
        self.config.labels.get(name).map_or("", String::as_str)
    }
}

impl Mount {
    /// Whether this is a volume whose name the engine has made up.
    pub fn is_anonymous(&self) -> bool {
        self.name.len() == 64 && self.name.bytes().all(|byte| byte.is_ascii_hexdigit())
    }
}

/// The containers of a project, among which are those of `services`.
pub fn of_services(engine: Engine, project: &str, services: &[&str]) -> Result<Vec<Container>> {
    // A container must match every filter, so only a single service can be asked for.
    match services {
        [service] => with_labels(engine, &[(PROJECT_LABEL, project), (SERVICE_LABEL, service)]),
        _ => with_labels(engine, &[(PROJECT_LABEL, project)]),
    }
}

/// The containers, running or not, whose labels have these values. The newest is first.
pub fn with_labels(engine: Engine, labels: &[(&str, &str)]) -> Result<Vec<Container>> {
    // Inspecting fails if a container of `hoplab exec --image` has removed itself meanwhile.
    list_and_inspect(engine, labels).or_else(|_| list_and_inspect(engine, labels))
}

fn list_and_inspect(engine: Engine, labels: &[(&str, &str)]) -> Result<Vec<Container>> {
    let filters = labels.iter().map(|(name, value)| format!("--filter=label={name}={value}"));
    let filters = Vec::from_iter(filters);
    let list = ["ps", "--all", "--quiet"].into_iter();
    let ids = engine.run(list.chain(filters.iter().map(String::as_str)))?;
    if ids.is_empty() {
        return Ok(Vec::new());
    }
    let text = engine.run(["container", "inspect"].into_iter().chain(ids.lines()))?;
    serde_json::from_str(&text)
        .with_context(|| format!("cannot parse what `{} inspect` prints", engine.program()))
}
