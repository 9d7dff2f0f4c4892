//! Points errors at the lines of a document, by the dotted paths of its keys.

use std::fmt::Display;

use hoplab_proto::ConfigError;
use rustc_hash::FxHashMap;

use super::tree::{Node, Value};
use crate::error::{InputError, Origin};

/// Where the user wrote each key and value of a document.
///
/// It holds none of the values, so code that has only this cannot read the document a second time.
#[derive(Default)]
pub struct Locations {
    /// Where the key of this value was written. An item of a list has no key.
    key: Origin,
    value: Origin,
    /// The entries of a mapping by key, or the items of a list by index.
    children: FxHashMap<String, Locations>,
}

impl Locations {
    /// Collects the locations of `node` and of all that is below it.
    pub fn of(node: &Node) -> Self {
        let mut children = FxHashMap::default();
        let mut add = |name: String, child: Self| {
            // Presets fill in most of a document, and have no locations.
            if child.key.0.is_some() || child.value.0.is_some() || !child.children.is_empty() {
                children.insert(name, child);
            }
        };
        match &node.value {
            Value::Map(entries) => {
                for (name, (key, value)) in entries {
                    add(name.clone(), Self { key: key.clone(), ..Self::of(value) });
                }
            }
            Value::List(items) => {
                for (index, item) in items.iter().enumerate() {
                    add(index.to_string(), Self::of(item));
                }
            }
            Value::Null | Value::Scalar(_) => {}
        }
        Self { key: Origin::default(), value: node.origin.clone(), children }
    }

    /// The values along a dotted path, as far as it exists.
    fn along<'a>(&'a self, path: &'a str) -> impl Iterator<Item = &'a Self> {
        path.split('.').scan(self, |parent, key| {
            *parent = parent.children.get(key)?;
            Some(*parent)
        })
    }

    /// Points an error at the value at a dotted path, or at the nearest enclosing value that the
    /// user wrote.
    pub fn locate(&self, path: &str, problem: InputError) -> InputError {
        match self.along(path).filter(|place| place.value.0.is_some()).last() {
            Some(place) => problem.at(&place.value),
            None => problem,
        }
    }

    /// Points an error at `key` itself, in the mapping at a dotted path.
    pub fn locate_key(&self, path: &str, key: &str, problem: InputError) -> InputError {
        let mapping = self.along(path).last();
        match mapping.and_then(|mapping| mapping.children.get(key)) {
            Some(entry) => problem.at(&entry.key),
            None => self.locate(path, problem),
        }
    }

    /// Converts the result of validating the settings at a dotted path. The error names the full
    /// path of the offending key, and points at its value.
    pub fn check(&self, path: &str, outcome: Result<(), ConfigError>) -> Result<(), InputError> {
        outcome.map_err(|ConfigError { key, problem }| {
            let path = if path.is_empty() { key } else { format!("{path}.{key}") };
            self.locate(&path, InputError::new(format!("`{path}` {problem}")))
        })
    }

    /// Fails unless `holds` is true. The message is the dotted path followed by `problem`, such as
    /// "must be above zero", and the error points at the value at that path.
    pub fn require(
        &self,
        holds: bool,
        path: &str,
        problem: impl Display,
    ) -> Result<(), InputError> {
        self.check("", hoplab_proto::require(holds, path, problem))
    }
}
