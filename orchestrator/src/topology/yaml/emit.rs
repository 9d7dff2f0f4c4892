//! Writes the tree as YAML that parses back to the same tree. Short lists and mappings go on one
//! line, and long ones in block style.

use super::tree::{Node, Value};

/// The line length, in bytes, from which a list or mapping is written in block style.
const WIDTH: usize = 100;

/// Writes a scalar, in quotes unless it is sure to read back unchanged without them.
fn scalar(text: &str) -> String {
    let is_plain = |c: char| c.is_alphanumeric() || "._/+-".contains(c);
    let is_safe = text.chars().all(is_plain) && !text.ends_with(['-', '.']) && !text.is_empty();
    if is_safe && !text.eq_ignore_ascii_case("null") {
        text.into()
    } else {
        // A JSON string is also a valid YAML string.
        serde_json::Value::from(text).to_string()
    }
}

impl Node {
    /// Writes this node on one line, in YAML's flow style.
    pub fn to_flow(&self) -> String {
        match &self.value {
            Value::Null => "null".into(),
            Value::Scalar(text) => scalar(text),
            Value::List(items) => {
                format!("[{}]", items.iter().map(Self::to_flow).collect::<Vec<_>>().join(", "))
            }
            Value::Map(map) if map.is_empty() => "{}".into(),
            Value::Map(map) => {
                let entries: Vec<_> = map
                    .iter()
                    .map(|(key, entry)| format!("{}: {}", scalar(key), entry.1.to_flow()))
                    .collect();
                format!("{{ {} }}", entries.join(", "))
            }
        }
    }

    /// Writes this node as a YAML document.
    pub fn to_yaml(&self) -> String {
        let mut text = String::new();
        self.write_block("", &mut text);
        text
    }

    fn write_block(&self, indent: &str, text: &mut String) {
        let entries: Vec<_> = match &self.value {
            Value::Map(map) => map
                .iter()
                .map(|(key, entry)| (format!("{indent}{}:", scalar(key)), &entry.1))
                .collect(),
            Value::List(items) => items.iter().map(|item| (format!("{indent}-"), item)).collect(),
            _ => return text.push_str(&format!("{indent}{}\n", self.to_flow())),
        };
        for (head, node) in entries {
            let flow = node.to_flow();
            if head.len() + flow.len() < WIDTH || flow.len() <= 2 || node.text().is_some() {
                text.push_str(&format!("{head} {flow}\n"));
            } else {
                text.push_str(&format!("{head}\n"));
                node.write_block(&format!("{indent}  "), text);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use serde_json::Value as Json;

    use crate::topology::yaml::{Node, parse};

    fn tree() -> impl Strategy<Value = Json> {
        let text = || "[a-c0-9 :#,'\"\\\\\\[{*&!|>%@~å.\n-]{0,12}|null";
        text().prop_map(Json::from).prop_recursive(4, 60, 8, move |inner| {
            prop_oneof![
                prop::collection::vec(inner.clone(), 0..8).prop_map(Json::from),
                prop::collection::btree_map(text(), inner, 0..8).prop_map(Json::from_iter),
            ]
        })
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            cases: 1000,
            rng_seed: proptest::test_runner::RngSeed::Fixed(1),
            failure_persistence: None,
            ..Default::default()
        })]

        #[test]
        fn what_is_written_reads_back_the_same(value in tree()) {
            let json = serde_json::json!({ "key": value });
            prop_assert_eq!(parse("test", &Node::from_json(&json).to_yaml()).unwrap().to_json(), json);
        }

        #[test]
        fn no_text_panics_the_parser_or_points_outside_itself(text in "[a-b :#,'\"\\[\\]{}*&!|>?<å\t\n-]{0,30}") {
            if let Err(problem) = parse("test", &text) {
                let label = miette::Diagnostic::labels(&problem).unwrap().next().unwrap();
                prop_assert!(text.get(label.offset()..label.offset() + label.len()).is_some());
            }
        }
    }
}
