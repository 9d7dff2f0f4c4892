//! What an engine knows about the containers of a Compose project.

use std::collections::BTreeMap;
use std::path::PathBuf;

use anyhow::{Context, Result};
use serde::Deserialize;

use super::Engine;

/// The label with the name of a container's service.
pub const SERVICE_LABEL: &str = "com.docker.compose.service";

/// One container, as `docker inspect` and `podman inspect` describe it.
#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
pub struct Container {
    pub id: String,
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

/// The containers, running or not, that have the label `name` with this value. The newest is first.
pub fn with_label(engine: Engine, name: &str, value: &str) -> Result<Vec<Container>> {
    let ids = engine.run(["ps", "--all", "--quiet", &format!("--filter=label={name}={value}")])?;
    if ids.is_empty() {
        return Ok(Vec::new());
    }
    let text = engine.run(["container", "inspect"].into_iter().chain(ids.lines()))?;
    serde_json::from_str(&text)
        .with_context(|| format!("cannot parse what `{} inspect` prints", engine.program()))
}
