//! The secret keys with which the children of a lab prove which child they are.

use std::collections::BTreeMap;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use crate::runtime::child::Child;
use crate::topology::Plan;

/// The parent of the folders in which a compose lab's children get their keys, relative to its
/// compose file.
const FOLDERS: &str = ".private/keys";
/// The file in which a compose lab of release 0.1.0 stores its keys.
const FILE: &str = ".private/keys.json";

/// Each child's key, by the child's label. If a child has no key, the first process that asks to
/// join as that child is admitted.
#[derive(Clone, Default)]
pub struct Keys(BTreeMap<String, String>);

impl Keys {
    /// Generates a random key for each child.
    pub fn new(plan: &Plan) -> Result<Self> {
        let keys = Child::all(plan)
            .map(|child| Ok((child.label(plan), crate::runtime::credentials::secret::token()?)));
        keys.collect::<Result<_>>().map(Self)
    }

    /// A child's key, or an empty string if the child has no key.
    pub fn of(&self, plan: &Plan, child: Child) -> &str {
        self.0.get(&child.label(plan)).map_or("", String::as_str)
    }

    /// The folder, relative to a compose file, that only this child's container and the
    /// orchestrator's mount.
    pub fn folder(plan: &Plan, child: Child) -> String {
        format!("{FOLDERS}/{}", child.number(plan))
    }

    /// Generates fresh keys for the compose lab in the working directory, and gives each child its
    /// own. A lab whose compose file has no folders for them has stored keys instead, or none.
    pub fn hand_out(plan: &Plan) -> Result<Self> {
        if !Path::new(FOLDERS).exists() {
            return Self::load();
        }
        let keys = Self::new(plan)?;
        for child in Child::all(plan) {
            let folder = PathBuf::from(Self::folder(plan, child));
            let file = folder.join("key");
            // A container may run as any user. The folders' private parent keeps the host's users
            // out.
            std::fs::create_dir_all(&folder)
                .and_then(|()| std::fs::write(&file, keys.of(plan, child)))
                .and_then(|()| std::fs::set_permissions(&folder, PermissionsExt::from_mode(0o755)))
                .and_then(|()| std::fs::set_permissions(&file, PermissionsExt::from_mode(0o644)))
                .with_context(|| format!("cannot write {}", file.display()))?;
        }
        Ok(keys)
    }

    /// Reads the stored keys of the compose lab in the working directory. A lab may have no keys.
    fn load() -> Result<Self> {
        if !Path::new(FILE).exists() {
            return Ok(Self::default());
        }
        let keys = std::fs::read(FILE)
            .map_err(anyhow::Error::from)
            .and_then(|bytes| Ok(serde_json::from_slice(&bytes)?));
        keys.map(Self).with_context(|| format!("cannot read {FILE}"))
    }
}
