//! The secret by which each child of a lab shows which part is its own.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::{Context, Result};

use crate::results::Directory;
use crate::runtime::child::Child;
use crate::topology::Plan;

/// Where a compose lab has them, from its compose file.
const FILE: &str = ".private/keys.json";

/// By the children's labels. A part that has none goes to whoever asks first.
#[derive(Clone, Default)]
pub struct Keys(BTreeMap<String, String>);

impl Keys {
    pub fn new(plan: &Plan) -> Result<Self> {
        let keys = Child::all(plan)
            .map(|child| Ok((child.label(plan), crate::runtime::credentials::secret::token()?)));
        keys.collect::<Result<_>>().map(Self)
    }

    /// Empty if it has none.
    pub fn of(&self, plan: &Plan, child: Child) -> &str {
        self.0.get(&child.label(plan)).map_or("", String::as_str)
    }

    pub fn save(&self, lab: &Path) -> Result<()> {
        Directory::create(lab.join(FILE).parent(), "")?;
        Directory::existing(lab.into()).replace(FILE, serde_json::to_vec(&self.0)?)
    }

    /// Those of the compose lab in the working directory.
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
