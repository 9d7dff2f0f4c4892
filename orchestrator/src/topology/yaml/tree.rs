//! The tree, and finding places in it.

use hoplab_proto::ConfigError;
use indexmap::IndexMap;

use crate::error::{InputError, Origin};

/// The keys that say which kind of thing a mapping describes.
pub const TAGS: [&str; 2] = ["model", "protocol"];

#[derive(Debug, Clone, Default)]
pub struct Node {
    pub value: Value,
    pub origin: Origin,
}

/// Scalars stay text until a type asks for them, so `none`, `no` and `802.11b` mean what they say.
#[derive(Debug, Clone, Default)]
pub enum Value {
    #[default]
    Null,
    Scalar(String),
    List(Vec<Node>),
    Map(Map),
}

/// Each key with its own place, and its value.
pub type Map = IndexMap<String, (Origin, Node)>;

impl From<Value> for Node {
    fn from(value: Value) -> Self {
        Self { value, origin: Origin::default() }
    }
}

impl Node {
    pub fn scalar(text: impl ToString) -> Self {
        Value::Scalar(text.to_string()).into()
    }

    pub fn text(&self) -> Option<&str> {
        match &self.value {
            Value::Scalar(text) => Some(text),
            _ => None,
        }
    }

    pub fn get(&self, key: &str) -> Option<&Node> {
        match &self.value {
            Value::Map(map) => map.get(key).map(|entry| &entry.1),
            Value::List(items) => items.get(key.parse::<usize>().ok()?),
            _ => None,
        }
    }

    pub fn get_mut(&mut self, key: &str) -> Option<&mut Node> {
        match &mut self.value {
            Value::Map(map) => map.get_mut(key).map(|entry| &mut entry.1),
            _ => None,
        }
    }

    /// A mapping with one key, which takes its value's place.
    pub fn single(key: &str, value: &Node) -> Self {
        Self {
            value: Value::Map(Map::from([(key.into(), (value.origin.clone(), value.clone()))])),
            origin: value.origin.clone(),
        }
    }

    /// The keys and values of a mapping.
    pub fn entries(&self) -> impl Iterator<Item = (&String, &Node)> {
        let map = if let Value::Map(map) = &self.value { Some(map) } else { None };
        map.into_iter().flatten().map(|(key, entry)| (key, &entry.1))
    }

    /// The values of a mapping.
    pub fn values_mut(&mut self) -> impl Iterator<Item = &mut Node> {
        let map = if let Value::Map(map) = &mut self.value { Some(map) } else { None };
        map.into_iter().flat_map(|map| map.values_mut().map(|entry| &mut entry.1))
    }

    /// The items of a list.
    pub fn items_mut(&mut self) -> impl Iterator<Item = &mut Node> {
        if let Value::List(items) = &mut self.value { items.iter_mut() } else { [].iter_mut() }
    }

    /// The tag's key, and the node that names the kind.
    pub fn tag(&self) -> Option<(&'static str, &Node)> {
        TAGS.into_iter().find_map(|key| Some((key, self.get(key)?)))
    }

    /// The nearest place to a dotted path that the user wrote, rather than a preset.
    fn nearest(&self, path: &str) -> (&Node, Origin) {
        let (mut node, mut origin) = (self, Origin::default());
        for key in path.split('.') {
            let Some(child) = node.get(key) else { break };
            node = child;
            if node.origin.0.is_some() {
                origin = node.origin.clone();
            }
        }
        (node, origin)
    }

    /// Points a problem at the value under a dotted path.
    pub fn locate(&self, path: &str, problem: InputError) -> InputError {
        problem.at(&self.nearest(path).1)
    }

    /// Points a problem at a key of the mapping under a dotted path.
    pub fn locate_key(&self, path: &str, key: &str, problem: InputError) -> InputError {
        match &self.nearest(path).0.value {
            Value::Map(map) if map.contains_key(key) => problem.at(&map[key].0),
            _ => self.locate(path, problem),
        }
    }

    /// Places the outcome of validating the config under a dotted path.
    pub fn check(&self, path: &str, outcome: Result<(), ConfigError>) -> Result<(), InputError> {
        outcome.map_err(|ConfigError { key, problem }| {
            let path = if path.is_empty() { key } else { format!("{path}.{key}") };
            self.locate(&path, InputError::new(format!("`{path}` {problem}")))
        })
    }

    /// Fails at a dotted path unless `holds`.
    pub fn require(
        &self,
        holds: bool,
        path: &str,
        problem: impl std::fmt::Display,
    ) -> Result<(), InputError> {
        self.check("", hoplab_proto::require(holds, path, problem))
    }

    /// A tree of defaults. Nulls in mappings are left out.
    pub fn from_json(json: &serde_json::Value) -> Self {
        use serde_json::Value as Json;
        Self::from(match json {
            Json::Null => Value::Null,
            Json::String(text) => Value::Scalar(text.clone()),
            Json::Bool(_) | Json::Number(_) => Value::Scalar(json.to_string()),
            Json::Array(items) => Value::List(items.iter().map(Self::from_json).collect()),
            Json::Object(keys) => {
                let set = keys.iter().filter(|(_, value)| !value.is_null());
                Value::Map(
                    set.map(|(key, value)| {
                        (key.clone(), (Origin::default(), Self::from_json(value)))
                    })
                    .collect(),
                )
            }
        })
    }

    /// As JSON, with every scalar a string.
    pub fn to_json(&self) -> serde_json::Value {
        match &self.value {
            Value::Null => serde_json::Value::Null,
            Value::Scalar(text) => text.as_str().into(),
            Value::List(items) => items.iter().map(Self::to_json).collect(),
            Value::Map(map) => map.iter().map(|(key, entry)| (key, entry.1.to_json())).collect(),
        }
    }
}
