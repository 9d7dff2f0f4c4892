//! The secret keys with which the children of a lab prove which child they are.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::{Context, Result};

use crate::results::Directory;
use crate::runtime::child::Child;
use crate::topology::Plan;

/// The file that holds a compose lab's keys, relative to its compose file.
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

    /// Writes the keys into the compose lab in the directory `lab`.
    pub fn save(&self, lab: &Path) -> Result<()> {
        Directory::create(lab.join(FILE).parent(), "")?;
        Directory::existing(lab.into()).replace(FILE, serde_json::to_vec(&self.0)?)
    }

    /// Reads the keys of the compose lab in the working directory. A lab may have no keys.
    pub fn load() -> Result<Self> {
        if !Path::new(FILE).exists() {
            return Ok(Self::default());
        }
        let keys = std::fs::read(FILE)
            .map_err(anyhow::Error::from)
            .and_then(|bytes| Ok(serde_json::from_slice(&bytes)?));
        keys.map(Self).with_context(|| format!("cannot read {FILE}"))
    }
}
