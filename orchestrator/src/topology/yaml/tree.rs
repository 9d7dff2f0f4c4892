//! The YAML tree's types, and their conversion to and from JSON.

use indexmap::IndexMap;

use crate::error::Origin;

/// The tags: the keys that say which variant a mapping describes, as in `{ model: egli }`.
pub const TAGS: [&str; 2] = ["model", "protocol"];

/// A YAML value, and where it was written. This is a node of the tree, not of a radio network.
#[derive(Debug, Clone, Default)]
pub struct Node {
    pub value: Value,
    /// The value's source location. A value that came from a preset has none.
    pub origin: Origin,
}

/// The content of a [`Node`]. A scalar stays text until it is deserialised, so YAML's implicit
/// typing cannot misread values such as `none`, `no` and `802.11b`.
#[derive(Debug, Clone, Default)]
pub enum Value {
    #[default]
    Null,
    Scalar(String),
    List(Vec<Node>),
    Map(Map),
}

/// A mapping, in the order in which it was written. Each key has its own source location, and a
/// value.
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

    /// The text of a scalar, or `None` for any other node.
    pub fn text(&self) -> Option<&str> {
        match &self.value {
            Value::Scalar(text) => Some(text),
            _ => None,
        }
    }

    /// The value of a mapping's key, or the item of a list whose index is `key`.
    pub fn get(&self, key: &str) -> Option<&Node> {
        match &self.value {
            Value::Map(map) => map.get(key).map(|entry| &entry.1),
            Value::List(items) => items.get(key.parse::<usize>().ok()?),
            _ => None,
        }
    }

    /// The value of a mapping's key. Unlike [`get`](Self::get), this does not look into lists.
    pub fn get_mut(&mut self, key: &str) -> Option<&mut Node> {
        match &mut self.value {
            Value::Map(map) => map.get_mut(key).map(|entry| &mut entry.1),
            _ => None,
        }
    }

    /// Builds the mapping `{ key: value }`, with the source location of `value`.
    pub fn single(key: &str, value: &Node) -> Self {
        Self {
            value: Value::Map(Map::from([(key.into(), (value.origin.clone(), value.clone()))])),
            origin: value.origin.clone(),
        }
    }

    /// The keys and values of a mapping. Any other node has none.
    pub fn entries(&self) -> impl Iterator<Item = (&String, &Node)> {
        let map = if let Value::Map(map) = &self.value { Some(map) } else { None };
        map.into_iter().flatten().map(|(key, entry)| (key, &entry.1))
    }

    /// The values of a mapping. Any other node has none.
    pub fn values_mut(&mut self) -> impl Iterator<Item = &mut Node> {
        let map = if let Value::Map(map) = &mut self.value { Some(map) } else { None };
        map.into_iter().flat_map(|map| map.values_mut().map(|entry| &mut entry.1))
    }

    /// The items of a list. Any other node has none.
    pub fn items_mut(&mut self) -> impl Iterator<Item = &mut Node> {
        if let Value::List(items) = &mut self.value { items.iter_mut() } else { [].iter_mut() }
    }

    /// The mapping's tag (`model` or `protocol`) and the tag's value, if it has a tag.
    pub fn tag(&self) -> Option<(&'static str, &Node)> {
        TAGS.into_iter().find_map(|key| Some((key, self.get(key)?)))
    }

    /// The node at a dotted path of keys, if every key on the way exists.
    pub fn get_path(&self, path: &str) -> Option<&Node> {
        path.split('.').try_fold(self, Node::get)
    }

    /// Builds a tree without source locations from JSON, for use as defaults. Keys whose value is
    /// null are left out.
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

    /// Converts the tree to JSON, in which every scalar becomes a string.
    pub fn to_json(&self) -> serde_json::Value {
        match &self.value {
            Value::Null => serde_json::Value::Null,
            Value::Scalar(text) => text.as_str().into(),
            Value::List(items) => items.iter().map(Self::to_json).collect(),
            Value::Map(map) => map.iter().map(|(key, entry)| (key, entry.1.to_json())).collect(),
        }
    }
}
