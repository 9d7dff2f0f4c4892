//! Converts between the text of a compose file and JSON values.
//!
//! In the text, `$$` stands for a dollar sign. The values have plain dollar signs.

use anyhow::{Context, Result};
use saphyr::{Yaml, YamlLoader};
use saphyr_parser::{Parser, ScalarStyle};
use serde_json::Value;

/// Writes a compose file, with one line for each key of a service.
pub fn to_text(comment: &str, file: &Value) -> String {
    fn write(text: &mut String, value: &Value, depth: usize) {
        let Some(keys) = value.as_object().filter(|keys| depth < 3 && !keys.is_empty()) else {
            return *text += &format!(" {}", value.to_string().replace('$', "$$"));
        };
        for (key, value) in keys {
            // The keys at depth 1 are names, which YAML might take for numbers.
            let key = if depth == 1 { Value::from(&key[..]).to_string() } else { key.clone() };
            *text += &format!("\n{}{key}:", "  ".repeat(depth));
            write(text, value, depth + 1);
        }
    }
    let mut text = format!("# {comment}");
    write(&mut text, file, 0);
    text + "\n"
}

/// Reads a compose file that [`to_text`] has written.
pub fn read(path: &std::path::Path) -> Result<Value> {
    let text = std::fs::read_to_string(path).map_err(anyhow::Error::from);
    text.and_then(|text| from_text(&text))
        .with_context(|| format!("cannot read {}", path.display()))
}

/// Parses what `docker compose config` prints.
pub fn from_text(text: &str) -> Result<Value> {
    fn convert(yaml: &Yaml) -> Value {
        match yaml {
            Yaml::Representation(text, style, _) => {
                // Compose 1.29 leaves strings such as `12e3` and `089` unquoted, because YAML 1.1
                // does not take them for numbers. A real number, flag or null is printed as JSON
                // prints it.
                let typed = text.parse::<Value>().ok().filter(|value| {
                    let is_scalar = value.is_boolean()
                        || value.is_null()
                        || (value.is_number() && !text.contains('e'));
                    *style == ScalarStyle::Plain && is_scalar && format!("{value}") == *text
                });
                typed.unwrap_or_else(|| text.replace("$$", "$").into())
            }
            Yaml::Sequence(items) => items.iter().map(convert).collect(),
            Yaml::Mapping(keys) => {
                keys.iter().map(|(key, value)| (text_of(&convert(key)), convert(value))).collect()
            }
            _ => Value::Null,
        }
    }
    let mut loader = YamlLoader::<Yaml>::default();
    loader.early_parse(false);
    Parser::new_from_str(text).load(&mut loader, false)?;
    Ok(convert(loader.into_documents().first().context("the text is empty")?))
}

/// A string as it is, or the digits of a number. Null gives an empty text.
pub fn text_of(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Null => String::new(),
        other => other.to_string(),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn types_and_dollar_signs_survive_writing_and_reading() {
        let service = json!({ "user": "1234", "read_only": true, "cpus": 0.5, "environment": { "A": "$$ ${B}: #", "C": null } });
        let file = json!({ "services": { "7": service }, "volumes": { "data": {} } });
        assert_eq!(from_text(&to_text("A comment.", &file)).unwrap(), file);
    }

    #[test]
    fn unquoted_strings_that_look_like_numbers_stay_as_they_are() {
        let texts = ["123e456", "12345e6", "1e+21", "089", "0o17", "0x1g", "+1", "1_0"];
        assert_eq!(from_text(&format!("[{}]", texts.join(", "))).unwrap(), json!(texts));
        assert_eq!(
            from_text("[3, 0.5, true, null, '3']").unwrap(),
            json!([3, 0.5, true, null, "3"])
        );
    }
}
