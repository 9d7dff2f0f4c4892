//! Finds the values that each waveform and each routing protocol fills in.
//!
//! The schema cannot have them, because they differ from one preset to the next. They are read from
//! the `topology.yaml` of a short run instead, which has every preset written out.

use indexmap::IndexMap;
use saphyr::{LoadableYamlNode, Scalar, Yaml};

use crate::Topology;

/// The values that one waveform or protocol fills in.
pub struct Preset {
    pub name: String,
    /// Each value as YAML, by its dotted path from the network or from `routing`.
    pub values: IndexMap<String, String>,
}

impl Preset {
    /// The keys that a network gets from the waveform called `name`.
    pub fn of_waveform(name: &str) -> Self {
        let mut preset = Self::read(name, &written_out(name, "none"), "networks.net.");
        preset.values.shift_remove("waveform");
        preset
    }

    /// The keys that `routing` gets from the protocol called `name`.
    pub fn of_protocol(name: &str) -> Self {
        // Every router works on this waveform, including those that need link sensing from layer 2.
        Self::read(name, &written_out("wb-tdma", name), "routing.")
    }

    /// Takes the values whose paths start with `prefix` from the YAML text of a topology.
    fn read(name: &str, topology: &str, prefix: &str) -> Self {
        let mut all = IndexMap::new();
        for document in Yaml::load_from_str(topology).unwrap() {
            flatten(&document, "", &mut all);
        }
        let values = all
            .into_iter()
            .filter_map(|(path, value)| Some((path.strip_prefix(prefix)?.to_owned(), value)))
            .collect();
        Self { name: name.into(), values }
    }
}

/// Simulates one node for a second, and returns the topology as the run has recorded it.
fn written_out(waveform: &str, protocol: &str) -> String {
    let scratch = tempfile::tempdir().unwrap();
    let file = scratch.path().join("presets.yaml");
    let topology = format!(
        "duration: 1s\n\
         networks: {{ net: {{ waveform: {waveform} }} }}\n\
         nodes: {{ alone: {{ networks: [net], position: [0, 0] }} }}\n\
         routing: {protocol}\n"
    );
    std::fs::write(&file, topology).unwrap();
    let run = scratch.path().join("run");
    Topology::load(&file).unwrap().simulate(&run).unwrap();
    std::fs::read_to_string(run.join("topology.yaml")).unwrap()
}

/// Adds every value below `node` to `values`, by its dotted path.
fn flatten(node: &Yaml, path: &str, values: &mut IndexMap<String, String>) {
    match node {
        Yaml::Mapping(entries) => {
            for (key, value) in entries {
                let separator = if path.is_empty() { "" } else { "." };
                flatten(value, &format!("{path}{separator}{}", text(key)), values);
            }
        }
        Yaml::Value(Scalar::Null) => {}
        _ => {
            values.insert(path.into(), text(node));
        }
    }
}

fn text(node: &Yaml) -> String {
    match node {
        Yaml::Value(Scalar::String(text)) => text.to_string(),
        Yaml::Value(Scalar::Boolean(value)) => value.to_string(),
        Yaml::Value(Scalar::Integer(value)) => value.to_string(),
        Yaml::Value(Scalar::FloatingPoint(value)) => value.to_string(),
        Yaml::Sequence(items) => {
            format!("[{}]", items.iter().map(text).collect::<Vec<_>>().join(", "))
        }
        other => panic!("a preset has a value that the manual cannot show: {other:?}"),
    }
}
