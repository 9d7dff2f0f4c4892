//! Reads the JSON Schema of a topology as the forms in which a user may write each value.
//!
//! References are followed and then forgotten, so nothing here depends on the name of a Rust type.

use serde_json::Value;

use super::markdown::one_line;

/// The manual's names for the kinds of value, such as quantities with units. The schema does not
/// name its types for users, so a kind is recognised by the opening words of its description.
const KINDS: [Kind; 17] = [
    Kind { name: "duration", opening: "A length of time" },
    Kind { name: "time", opening: "A time since the start" },
    Kind { name: "distance", opening: "A distance" },
    Kind { name: "position", opening: "A position or a displacement" },
    Kind { name: "latitude and longitude", opening: "A position on the Earth" },
    Kind { name: "speed", opening: "A speed" },
    Kind { name: "frequency", opening: "A frequency" },
    Kind { name: "bit rate", opening: "A bit rate" },
    Kind { name: "rate", opening: "How often something happens" },
    Kind { name: "size", opening: "A size" },
    Kind { name: "power", opening: "A power" },
    Kind { name: "decibels", opening: "A gain, a loss" },
    Kind { name: "ratio", opening: "A ratio of powers" },
    Kind { name: "share", opening: "A share" },
    Kind { name: "code point", opening: "A Differentiated Services code point" },
    Kind { name: "path loss", opening: "One entry of a path-loss matrix" },
    Kind { name: "two ends", opening: "The two ends of a set of links" },
];

struct Kind {
    name: &'static str,
    opening: &'static str,
}

/// One way of writing a value.
#[derive(Clone, PartialEq)]
pub enum Form {
    /// A value that needs no explanation, such as a `number` or `text`.
    Plain(&'static str),
    /// A kind of value that is explained once, such as a `duration`.
    Kind(Term),
    /// One particular word.
    Choice(Term),
    /// A list, with the forms of its items.
    List(Vec<Form>),
    /// A mapping whose keys the user chooses, with the forms of its values.
    ByName(Vec<Form>),
    /// A mapping with fixed keys.
    Mapping(Mapping),
}

/// A name, and what it means.
#[derive(Clone, PartialEq)]
pub struct Term {
    pub name: String,
    pub description: String,
}

/// A mapping with fixed keys.
#[derive(Clone, PartialEq)]
pub struct Mapping {
    pub description: String,
    /// Which variant this mapping is, if one of its keys chooses among several.
    pub tag: Option<Tag>,
    /// The keys, apart from the tag's.
    pub keys: Vec<Key>,
}

/// The key and value that choose a variant, such as `model: tdma`.
#[derive(Clone, PartialEq)]
pub struct Tag {
    pub key: String,
    pub variant: String,
    pub is_required: bool,
}

/// One key of a [`Mapping`].
#[derive(Clone, PartialEq)]
pub struct Key {
    pub name: String,
    pub description: String,
    pub is_required: bool,
    pub forms: Vec<Form>,
}

/// Reads a whole schema, which describes the top-level mapping.
pub fn topology(schema: &Value) -> Mapping {
    mapping(schema, schema)
}

/// The forms that `schema` allows, apart from null. References lead into `root`.
fn forms(schema: &Value, root: &Value) -> Vec<Form> {
    if let Some(reference) = schema["$ref"].as_str() {
        let target = root.pointer(&reference[1..]).expect("references lead into the same schema");
        return forms(target, root);
    }
    for combinator in ["allOf", "anyOf", "oneOf"] {
        if let Some(parts) = schema[combinator].as_array() {
            return parts.iter().flat_map(|part| forms(part, root)).collect();
        }
    }

    let description = description(schema);
    if let Some(word) = schema["const"].as_str() {
        return vec![Form::Choice(Term { name: word.into(), description })];
    }
    if let Some(words) = schema["enum"].as_array() {
        let choice = |word: &Value| {
            let name = word.as_str().map_or_else(|| word.to_string(), str::to_owned);
            Form::Choice(Term { name, description: String::new() })
        };
        return words.iter().map(choice).collect();
    }
    if schema["properties"].is_object() {
        return vec![Form::Mapping(mapping(schema, root))];
    }
    if let Some(kind) = KINDS.iter().find(|kind| description.starts_with(kind.opening)) {
        return vec![Form::Kind(Term { name: kind.name.into(), description })];
    }
    form_of_type(schema, root).into_iter().collect()
}

/// The form that a schema's `type` gives, or `None` for null.
fn form_of_type(schema: &Value, root: &Value) -> Option<Form> {
    // Of several types, the first is the one that is meant, and the others are tolerated.
    let types = &schema["type"];
    let form = match types.as_str().or(types[0].as_str()) {
        Some("null") => return None,
        Some("array") if schema["items"].is_object() => Form::List(forms(&schema["items"], root)),
        Some("array") => Form::Plain("list"),
        Some("object") if schema["additionalProperties"].is_object() => {
            Form::ByName(forms(&schema["additionalProperties"], root))
        }
        Some("object") => Form::Plain("mapping"),
        Some("boolean") => Form::Plain("boolean"),
        Some("integer") => Form::Plain("whole number"),
        Some("number") if schema["pattern"].is_string() => Form::Plain("quantity"),
        Some("number") => Form::Plain("number"),
        _ => Form::Plain("text"),
    };
    Some(form)
}

fn mapping(schema: &Value, root: &Value) -> Mapping {
    let mut mapping = Mapping { description: description(schema), tag: None, keys: Vec::new() };
    let required = schema["required"].as_array().map(Vec::as_slice).unwrap_or_default();
    for (name, value) in schema["properties"].as_object().into_iter().flatten() {
        let name = name.clone();
        let is_required = required.iter().any(|key| *key == name);
        if let Some(variant) = value["const"].as_str() {
            mapping.tag = Some(Tag { key: name, variant: variant.into(), is_required });
        } else {
            let forms = forms(value, root);
            mapping.keys.push(Key { name, description: description(value), is_required, forms });
        }
    }
    mapping
}

fn description(schema: &Value) -> String {
    one_line(schema["description"].as_str().unwrap_or_default())
}
