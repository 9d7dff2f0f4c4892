//! Edits the YAML tree: applies `--set` assignments, and fills in defaults where the user wrote
//! nothing.

use super::parse::parse_from;
use super::tree::{Map, Node, Value};
use crate::error::{InputError, Origin};

/// The keys that accept a shorthand, each with the tag that the shorthand stands for. For example,
/// `link: direct` is short for `link: { model: direct }`.
const SHORTHANDS: [(&str, &str); 5] = [
    ("routing", "protocol"),
    ("link", "model"),
    ("propagation", "model"),
    ("mobility", "model"),
    ("mac", "model"),
];

/// Whether `key` matches `pattern`, in which one `*` stands for any text.
pub fn matches(pattern: &str, key: &str) -> bool {
    match pattern.split_once('*') {
        Some((before, after)) => key.strip_prefix(before).is_some_and(|rest| rest.ends_with(after)),
        None => pattern == key,
    }
}

impl Node {
    /// Applies `changes`, a mapping from dotted paths to new values, in order.
    pub fn set_all(&mut self, changes: &Node) -> Result<(), InputError> {
        match &changes.value {
            Value::Null => Ok(()),
            Value::Map(map) => {
                for (path, (origin, value)) in map {
                    self.set_path(path, value.clone(), origin)?;
                }
                Ok(())
            }
            _ => {
                Err(InputError::new("expected changes to the topology, as { path.to.key: value }")
                    .at(&changes.origin))
            }
        }
    }

    /// Applies one assignment of the form `path.to.key=value`, where the value is YAML.
    pub fn set(&mut self, assignment: &str) -> Result<(), InputError> {
        let Some((path, _)) =
            assignment.split_once('=').filter(|(path, _)| !path.trim().is_empty())
        else {
            return Err(InputError::new(format!("`--set {assignment}` needs a key and a value"))
                .help("write --set path.to.key=value"));
        };
        let mut value = parse_from("--set", assignment, path.len() + 1)?;
        let source = std::sync::Arc::new(miette::NamedSource::new("--set", assignment.to_owned()));
        let origin = Origin(Some((source, 0..path.len())));
        value.origin.0 = value.origin.0.or(origin.0.clone());
        self.set_path(path.trim(), value, &origin)
    }

    /// Sets the value at a dotted path, creating any mappings that are missing on the way. A null
    /// value removes the key. `origin` is where the path was written, for error messages.
    pub fn set_path(&mut self, path: &str, value: Node, origin: &Origin) -> Result<(), InputError> {
        // The keys under `expect` are dotted paths themselves.
        let keys: Vec<_> = match path.strip_prefix("expect.") {
            Some(rest) => match rest.rsplit_once('.') {
                Some((figure, bound @ ("min" | "max" | "equals"))) => vec!["expect", figure, bound],
                _ => vec!["expect", rest],
            },
            // So are those under a node's `sysctls`.
            None => match Vec::from_iter(path.splitn(4, '.')) {
                keys if matches!(keys[..], ["nodes", _, "sysctls", _]) => keys,
                _ => path.split('.').collect(),
            },
        };
        self.put(&keys, value, origin).map_err(|problem| problem.at(origin))
    }

    /// Sets the value at the path `keys` below this node. A key with `*` applies to every key that
    /// it matches, and a number selects an item of a list.
    fn put(&mut self, keys: &[&str], value: Node, origin: &Origin) -> Result<(), InputError> {
        let [key, rest @ ..] = keys else {
            *self = value;
            return Ok(());
        };
        if key.contains('*') {
            let names: Vec<_> = self
                .entries()
                .map(|(name, _)| name.clone())
                .filter(|name| matches(key, name) && !name.contains('*'))
                .collect();
            if names.is_empty() {
                return Err(InputError::new(format!("`{key}` matches no key")));
            }
            for name in &names {
                self.put(&[&[name.as_str()], rest].concat(), value.clone(), origin)?;
            }
            return Ok(());
        }
        let is_removal = rest.is_empty() && matches!(value.value, Value::Null);
        if let Value::Null = self.value {
            self.value = Value::Map(Map::new());
        }
        let child = match &mut self.value {
            Value::Map(map) if is_removal => {
                map.shift_remove(*key);
                return Ok(());
            }
            Value::Map(map) => {
                let new = || (origin.clone(), Node { value: Value::Null, origin: origin.clone() });
                &mut map.entry((*key).into()).or_insert_with(new).1
            }
            Value::List(items) => {
                match key.parse().ok().filter(|&index: &usize| index < items.len()) {
                    Some(index) if is_removal => {
                        items.remove(index);
                        return Ok(());
                    }
                    Some(index) => &mut items[index],
                    None => {
                        return Err(InputError::new(format!(
                            "`{key}` is not an index of this list, which is numbered from 0 and has length {}",
                            items.len()
                        )));
                    }
                }
            }
            _ => {
                return Err(InputError::new(format!(
                    "cannot set the key `{key}` under a single value"
                )));
            }
        };
        if let Some((_, tag)) = SHORTHANDS.iter().find(|(name, _)| name == key && !rest.is_empty())
        {
            child.expand_shorthand(tag);
        }
        child.put(rest, value, origin)
    }

    /// Turns a scalar such as `olsr` into the mapping `{ TAG: olsr }`. Other nodes stay as they
    /// are.
    pub fn expand_shorthand(&mut self, tag: &str) {
        if let Value::Scalar(_) = self.value {
            *self = Self::single(tag, self);
        }
    }

    /// Copies from `defaults`, recursively, every key that this node leaves out. If this node names
    /// a different `model` or `protocol` than `defaults` does, nothing is copied.
    pub fn fill_from(&mut self, defaults: &Node) {
        if let Some((tag, kind)) = defaults.tag() {
            self.expand_shorthand(tag);
            if self.get(tag).is_some_and(|own| own.text() != kind.text()) {
                return;
            }
        }
        match (&mut self.value, &defaults.value) {
            (Value::Null, _) => self.value = defaults.value.clone(),
            (Value::Map(own), Value::Map(defaults)) => {
                for (key, entry) in defaults {
                    own.entry(key.clone())
                        .and_modify(|own| own.1.fill_from(&entry.1))
                        .or_insert_with(|| entry.clone());
                }
            }
            _ => {}
        }
    }

    /// Removes the source locations from this tree, so that an error about one of its values points
    /// at the nearest text that the user wrote.
    pub fn into_defaults(self) -> Self {
        Self::from_json(&self.to_json())
    }
}
