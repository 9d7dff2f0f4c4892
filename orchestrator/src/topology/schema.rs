//! The JSON Schema of a topology. It comes from the types, and is then loosened to what the YAML
//! reader and the presets make of them.

use schemars::generate::SchemaSettings;
use serde_json::{Value, json};

use super::presets;
use super::spec::Spec;

/// The enums that have settings: the key that names the variant, and whether a preset gives it.
const TAGGED: [(&str, &str, bool); 5] = [
    ("RoutingConfig", "protocol", true),
    ("MacConfig", "model", true),
    ("LinkConfig", "model", true),
    ("PropagationConfig", "model", false),
    ("MobilityConfig", "model", false),
];

/// The types whose every key a waveform gives.
const PRESET: [&str; 5] =
    ["PhyConfig", "HoppingConfig", "SlottedConfig", "CsmaConfig", "WireConfig"];

/// Further names that the reader takes: a type, a key of it, and the other name.
const ALIASES: [(&str, &str, &str); 4] = [
    ("AppSpec", "environment", "env"),
    ("MoveSpec", "to", "position"),
    ("TerrainConfig", "tiles", "file"),
    ("TerrainConfig", "tiles", "directory"),
];

pub fn schema() -> Value {
    let mut schema =
        SchemaSettings::draft07().into_generator().into_root_schema_for::<Spec>().to_value();
    schema["title"] = "hoplab topology".into();
    schema["required"] = json!(["networks", "nodes"]);
    schema["patternProperties"] = json!({ "^x-": {} });
    let types = &mut schema["definitions"];
    PRESET.iter().for_each(|name| types[name]["required"] = json!([]));
    for (name, key, alias) in ALIASES {
        types[name]["properties"][alias] = types[name]["properties"][key].clone();
        types[name]["required"]
            .as_array_mut()
            .into_iter()
            .for_each(|keys| keys.retain(|each| each != key));
    }
    let waveforms = Vec::from_iter(presets::waveforms().entries().map(|(name, _)| name.clone()));
    types["NetworkSpec"]["required"] = json!(["waveform"]);
    types["NetworkSpec"]["properties"]["waveform"] = json!({ "enum": waveforms });
    types["Restart"] = json!({ "anyOf": [types["Restart"], { "enum": ["no", false] }] });
    types["MatrixLink"]["minItems"] = 3.into();
    (types["Point"]["minItems"], types["Point"]["maxItems"]) = (2.into(), 3.into());
    for (name, tag, is_preset) in TAGGED {
        types[name] = tagged(&types[name], types, tag, is_preset);
    }
    loosen(&mut schema);
    schema
}

/// Turns `{ variant: settings }` into the variant's name alone, or its settings with a tag.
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
            (settings["properties"][tag], settings["required"]) = (named, required.into());
            forms.push(settings);
        }
    }
    json!({ "description": enumeration["description"], "anyOf": forms })
}

/// Any scalar can be text, and a key without a value takes its default. The types' defaults go,
/// because the presets override them.
fn loosen(schema: &mut Value) {
    match schema {
        Value::Array(items) => items.iter_mut().for_each(loosen),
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
            keys.values_mut().for_each(loosen);
        }
        _ => {}
    }
}
