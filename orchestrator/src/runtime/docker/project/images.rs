//! Has Compose build or pull the images of the user's services.

use std::collections::BTreeMap;

use anyhow::{Context, Result, anyhow};
use serde_json::{Map, json};

use super::config::{Project, output_of};
use crate::common::digest::Digest;
use crate::runtime::docker::document::{self, text_of};
use crate::runtime::docker::tool::{self, ImageConfig};
use crate::runtime::docker::{Compose, Engine};

/// The image of one service.
pub struct ServiceImage {
    pub tag: String,
    pub config: ImageConfig,
}

/// Builds the image of each service that has `build`, and pulls the other images that the engine
/// lacks. Without `rebuilds`, an image that the engine has is not built again.
pub fn prepare<'a>(
    engine: Engine,
    compose: &Compose,
    project: &Project,
    names: impl Iterator<Item = &'a str>,
    rebuilds: bool,
) -> Result<BTreeMap<&'a str, ServiceImage>> {
    let mut images = BTreeMap::new();
    for name in names {
        if images.contains_key(name) {
            continue;
        }
        let keys = project.service(name).0;
        let tag = keys.get("image").map(text_of).unwrap_or_else(|| {
            format!("hoplab-service:{name}-{}", Digest::new().add(keys["build"].to_string()).hex())
        });
        let is_built = keys.get("build").is_some();
        let existing = if is_built && rebuilds { None } else { tool::image_config(engine, &tag)? };
        if let Some(config) = existing {
            images.insert(name, ServiceImage { tag, config });
            continue;
        }
        let action = if is_built { "build" } else { "pull" };
        tracing::info!("{action}ing the image of the service `{name}`");
        let wanted = ["build", "platform", "pull_policy"].into_iter();
        let mut service =
            Map::from_iter(wanted.filter_map(|key| Some((key.into(), keys.get(key)?.clone()))));
        service.insert("image".into(), tag.clone().into());
        let mut file = json!({ "services": { name: service } });
        if let Some(secrets) = project.0.get("secrets") {
            file["secrets"] = secrets.clone();
        }
        let folder = tempfile::tempdir()?;
        std::fs::write(folder.path().join("compose.yaml"), document::to_text("", &file))?;
        let mut command = compose.command(["compose.yaml"]);
        output_of(command.args(["--project-name=hoplab", action]).current_dir(&folder)).map_err(
            |output| {
                anyhow!("Compose cannot {action} the image of the service `{name}`:\n{output}")
            },
        )?;
        let config = tool::image_config(engine, &tag)?.with_context(|| {
            format!("{} has no image `{tag}` for the service `{name}`", engine.title())
        })?;
        images.insert(name, ServiceImage { tag, config });
    }
    Ok(images)
}
