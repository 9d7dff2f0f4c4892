//! Changes to the tree: `--set`, and defaults laid under what the user wrote.

use super::parse::parse_from;
use super::tree::{Map, Node, Value};
use crate::error::{InputError, Origin};

/// The keys whose mapping may be written as the name of its kind alone, and the tag that names it.
const SHORTHANDS: [(&str, &str); 5] = [
    ("routing", "protocol"),
    ("link", "model"),
    ("propagation", "model"),
    ("mobility", "model"),
    ("mac", "model"),
];

/// Whether `key` is `pattern`, in which one `*` stands for any text.
pub fn matches(pattern: &str, key: &str) -> bool {
    match pattern.split_once('*') {
        Some((before, after)) => key.strip_prefix(before).is_some_and(|rest| rest.ends_with(after)),
        None => pattern == key,
    }
}

impl Node {
    /// Carries out a mapping from dotted paths to values.
    pub fn set_all(&mut self, changes: &Node) -> Result<(), InputError> {
        match &changes.value {
            Value::Null => Ok(()),
            Value::Map(map) => map
                .iter()
                .try_for_each(|(path, (origin, value))| self.set_path(path, value.clone(), origin)),
            _ => {
                Err(InputError::new("expected changes to the topology, as { path.to.key: value }")
                    .at(&changes.origin))
            }
        }
    }
    /// Carries out one `path.to.key=value`.
    pub fn set(&mut self, assignment: &str) -> Result<(), InputError> {
        let Some((path, _)) =
            assignment.split_once('=').filter(|(path, _)| !path.trim().is_empty())
        else {
            return Err(InputError::new(format!("`--set {assignment}` names no key and value"))
                .help("write --set path.to.key=value"));
        };
        let mut value = parse_from("--set", assignment, path.len() + 1)?;
        let source = std::sync::Arc::new(miette::NamedSource::new("--set", assignment.to_owned()));
        let origin = Origin(Some((source, 0..path.len())));
        value.origin.0 = value.origin.0.or(origin.0.clone());
        self.set_path(path.trim(), value, &origin)
    }

    /// Puts `value` under a dotted path, making mappings on the way. Null removes what is there.
    pub fn set_path(&mut self, path: &str, value: Node, origin: &Origin) -> Result<(), InputError> {
        // The keys under `expect` are dotted paths themselves.
        let keys: Vec<_> = match path.strip_prefix("expect.") {
            Some(rest) => match rest.rsplit_once('.') {
                Some((figure, bound @ ("min" | "max" | "equals"))) => vec!["expect", figure, bound],
                _ => vec!["expect", rest],
            },
            None => path.split('.').collect(),
        };
        self.put(&keys, value, origin).map_err(|problem| problem.at(origin))
    }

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
            return names.iter().try_for_each(|name| {
                self.put(&[&[name.as_str()], rest].concat(), value.clone(), origin)
            });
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
                            "`{key}` is not a place, from 0, in this list of {}",
                            items.len()
                        )));
                    }
                }
            }
            _ => {
                return Err(InputError::new(format!(
                    "there can be no key `{key}` under a single value"
                )));
            }
        };
        if let Some((_, tag)) = SHORTHANDS.iter().find(|(name, _)| name == key && !rest.is_empty())
        {
            child.expand_shorthand(tag);
        }
        child.put(rest, value, origin)
    }

    /// Turns `olsr` into `{ TAG: olsr }`.
    pub fn expand_shorthand(&mut self, tag: &str) {
        if let Value::Scalar(_) = self.value {
            *self = Self::single(tag, self);
        }
    }

    /// Fills in all that this node leaves out. Defaults for another `model` or `protocol` than the
    /// one it names do not apply.
    pub fn fill_from(&mut self, defaults: &Node) {
        if let Some((tag, kind)) = defaults.tag() {
            self.expand_shorthand(tag);
            if self.get(tag).is_some_and(|own| own.text() != kind.text()) {
                return;
            }
        }
        match (&mut self.value, &defaults.value) {
            (Value::Null, _) => self.value = defaults.value.clone(),
            (Value::Map(own), Value::Map(theirs)) => {
                for (key, entry) in theirs {
                    own.entry(key.clone())
                        .and_modify(|own| own.1.fill_from(&entry.1))
                        .or_insert_with(|| entry.clone());
                }
            }
            _ => {}
        }
    }

    /// Forgets where it was written, so that errors about it point at the user's text instead.
    pub fn into_defaults(self) -> Self {
        Self::from_json(&self.to_json())
    }
}
