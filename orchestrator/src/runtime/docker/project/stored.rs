//! What a lab keeps in order to write the copies of the user's services again: in a clone of a
//! compose lab, and for `hoplab restart`.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::copies::{self, Placement};
use crate::results::Directory;
use crate::runtime::docker::{Compose, Engine};

/// The file with the [`Services`], in the lab's folder.
const FILE: &str = "image/services.json";

/// The user's project, and where its services run.
#[derive(Serialize, Deserialize)]
pub struct Services {
    /// The files of the user's project. A relative path starts at the lab's folder.
    pub files: Vec<PathBuf>,
    pub placements: Vec<Placement>,
}

impl Services {
    /// Reads the services of the lab in `folder`, if it has any.
    pub fn read(folder: &Path) -> Result<Option<Self>> {
        let Ok(text) = std::fs::read_to_string(folder.join(FILE)) else { return Ok(None) };
        serde_json::from_str(&text).map(Some).with_context(|| format!("cannot read {FILE}"))
    }

    pub fn save(&self, folder: &Path) -> Result<()> {
        Directory::existing(folder.into()).replace(FILE, serde_json::to_string_pretty(self)?)
    }

    /// Builds the services' images, and writes all copies into the lab's `folder`.
    pub fn write_copies(&self, engine: Engine, compose: &Compose, folder: &Path) -> Result<()> {
        let all = Vec::from_iter(self.placements.iter().map(|placement| &placement.name[..]));
        copies::write(folder, &self.resolve(engine, compose, &all, true, folder)?)
    }

    /// Returns a compose file with the copies that have these `names`, as the user's project
    /// defines them now. Without `rebuilds`, only an image that the engine lacks is built.
    pub fn resolve(
        &self,
        engine: Engine,
        compose: &Compose,
        names: &[&str],
        rebuilds: bool,
        folder: &Path,
    ) -> Result<Value> {
        let folder = folder.canonicalize()?;
        let absolute = |file: &PathBuf| match file.is_absolute() {
            true => file.clone(),
            false => folder.join(file).canonicalize().unwrap_or(folder.join(file)),
        };
        let files = Vec::from_iter(self.files.iter().map(absolute));
        copies::resolve(engine, compose, &files, &self.placements, names, rebuilds, folder)
    }
}
