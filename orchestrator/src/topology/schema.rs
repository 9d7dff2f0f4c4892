//! The JSON Schema of a topology, which `hoplab schema` prints for editors.
//!
//! The schema is derived from the types in `spec`. It is then adjusted to accept what users may
//! actually write: keys that the presets fill in are optional, aliases are allowed, and enums take
//! the forms that the YAML deserialiser reads.

use schemars::generate::SchemaSettings;
use serde_json::{Value, json};

use super::presets;
use super::spec::Spec;

/// The enums whose variants have settings. Each entry has the type's name, the tag (the key that
/// names the variant), and whether a preset supplies the tag, so that users may leave it out.
const TAGGED: [(&str, &str, bool); 5] = [
    ("RoutingSettings", "protocol", true),
    ("MacSettings", "model", true),
    ("LinkSettings", "model", true),
    ("PropagationSettings", "model", false),
    ("MobilitySettings", "model", false),
];

/// The types that have no required keys, because the waveform preset supplies all of them.
const PRESET: [&str; 5] =
    ["PhySettings", "HoppingSettings", "SlottedSettings", "CsmaSettings", "WireSettings"];

/// Alternative spellings of keys, as (type, key, alias). `schemars` ignores serde's aliases.
const ALIASES: [(&str, &str, &str); 2] =
    [("AppSpec", "environment", "env"), ("MoveSpec", "to", "position")];

/// Descriptions of the types whose schemas are not derived, and so do not include a doc comment.
const DESCRIPTIONS: [(&str, &str); 5] = [
    ("OneOrMany_Dscp", "One code point, or a list of code points."),
    ("OneOrMany_string", "One string, or a list of strings."),
    ("OneOrMany_Speed", "One speed, or a list of speeds."),
    ("OneOrMany_Duration", "One length of time, or a list of lengths of time."),
    ("PointOrWaypoint", "A waypoint, which may be written as only its position."),
];

/// Builds the JSON Schema (draft 7) of a topology file.
pub fn schema() -> Value {
    let mut schema =
        SchemaSettings::draft07().into_generator().into_root_schema_for::<Spec>().to_value();
    schema["title"] = "hoplab topology".into();
    schema["required"] = json!(["networks"]);
    schema["if"] = json!({ "required": ["graph"] });
    schema["else"] = json!({ "required": ["nodes"] });
    schema["patternProperties"] = json!({ "^x-": {} });
    let types = &mut schema["definitions"];
    for name in PRESET {
        types[name]["required"] = json!([]);
    }
    for (name, text) in DESCRIPTIONS {
        types[name]["description"] = text.into();
    }
    for (name, key, alias) in ALIASES {
        types[name]["properties"][alias] = types[name]["properties"][key].clone();
        if let Some(required) = types[name]["required"].as_array_mut() {
            required.retain(|each| each != key);
        }
    }
    let waveforms = Vec::from_iter(presets::waveforms().entries().map(|(name, _)| name.clone()));
    types["NetworkSpec"]["required"] = json!(["waveform"]);
    let waveform = &mut types["NetworkSpec"]["properties"]["waveform"];
    *waveform = json!({ "description": waveform["description"], "enum": waveforms });
    let never = json!({ "description": "Other spellings of `never`.", "enum": ["no", false] });
    let restart = &mut types["Restart"];
    *restart = json!({ "description": restart["description"], "anyOf": [restart, never] });
    for (name, tag, is_preset) in TAGGED {
        types[name] = tagged(&types[name], types, tag, is_preset);
    }
    relax(&mut schema);
    schema
}

/// Rewrites an enum's schema from serde's form, `{ variant: settings }`, to the two forms of a
/// topology: `{ TAG: variant, ...settings }`, and the variant's name alone if none of its settings
/// is required.
fn tagged(enumeration: &Value, types: &Value, tag: &str, is_preset: bool) -> Value {
    let mut forms = Vec::new();
    for variant in enumeration["oneOf"].as_array().into_iter().flatten() {
        for (name, settings) in variant["properties"].as_object().into_iter().flatten() {
            let target = settings["$ref"].as_str().and_then(|path| path.rsplit('/').next());
            let mut settings = target.map_or(settings, |target| &types[target]).clone();
            let mut required = settings["required"].as_array().cloned().unwrap_or_default();
            let named = json!({ "const": name, "description": variant["description"] });
            forms.extend(required.is_empty().then(|| named.clone()));
            required.extend((!is_preset).then(|| tag.into()));
            settings["properties"][tag] = named;
            settings["required"] = required.into();
            settings["description"] = variant["description"].clone();
            forms.push(settings);
        }
    }
    json!({ "description": enumeration["description"], "anyOf": forms })
}

/// Relaxes a schema, recursively, to match the YAML deserialiser, which accepts any scalar as a
/// string and gives a key without a value its default. Also removes `format`, and the types' own
/// defaults, which would mislead because the presets override them.
fn relax(schema: &mut Value) {
    match schema {
        Value::Array(items) => {
            for item in items {
                relax(item);
            }
        }
        Value::Object(keys) => {
            keys.retain(|key, value| {
                !matches!(key.as_str(), "default" | "format") && !value.is_null()
            });
            if keys
                .get("type")
                .is_some_and(|kind| *kind == "string" || *kind == json!(["string", "null"]))
            {
                keys["type"] = json!(["string", "number", "boolean", "null"]);
            }
            for value in keys.values_mut() {
                relax(value);
            }
        }
        _ => {}
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Collects the path and the description of every type, key and choice below `schema`.
    fn descriptions<'a>(schema: &'a Value, path: &str, found: &mut Vec<(String, &'a str)>) {
        let named = ["definitions", "properties"]
            .into_iter()
            .flat_map(|section| schema[section].as_object().into_iter().flatten());
        for (name, child) in named {
            let path = format!("{path}/{name}");
            descriptions(child, &path, found);
            found.push((path, child["description"].as_str().unwrap_or_default()));
        }
        for choice in ["anyOf", "oneOf"].iter().filter_map(|key| schema[key].as_array()).flatten() {
            if let Some(name) = choice["const"].as_str() {
                let description = choice["description"].as_str().unwrap_or_default();
                found.push((format!("{path}/{name}"), description));
            }
            descriptions(choice, path, found);
        }
    }

    #[test]
    fn every_type_key_and_choice_has_a_description_that_can_be_read_alone() {
        let schema = schema();
        let mut found = Vec::new();
        descriptions(&schema, "", &mut found);
        assert!(found.iter().any(|(path, _)| path == "/CsmaSettings/cw_min"));
        found.retain(|(_, text)| {
            text.is_empty() || ["The same", "That of"].iter().any(|start| text.starts_with(start))
        });
        assert_eq!(found, []);
    }
}
