//! The keys that a topology writes beside those of a `Config` struct, but that belong to an `Options`
//! struct.
//!
//! The libraries' `Config` structs cannot gain fields without breaking their callers, so a further
//! setting goes into an `Options` struct. The deserialiser skips its key when it reads the `Config`
//! struct, and `topology::options` or `topology::mac_options` reads the `Options` struct from the same mapping.

use std::sync::LazyLock;

use hoplab_formats::movement::ReadOptions;
use hoplab_radio_emulator::Impairment;
use hoplab_routing::aodv::AodvOptions;
use hoplab_routing::olsr::OlsrOptions;
use schemars::JsonSchema;
use schemars::generate::SchemaSettings;
use serde_json::{Map, Value};

use super::link_keys::PhyKeys;
use super::mac_keys::{QueueKeys, ScheduleKeys};
use super::trace_keys::TraceKeys;

/// The name of each `Config` struct that has options, and the JSON Schema of each option by key.
pub static OPTION_KEYS: LazyLock<Vec<(&str, Map<String, Value>)>> = LazyLock::new(|| {
    let queue = keys_of::<QueueKeys>();
    vec![
        ("OlsrConfig", keys_of::<OlsrOptions>()),
        ("AodvConfig", keys_of::<AodvOptions>()),
        ("SlottedConfig", keys_of::<ScheduleKeys>().into_iter().chain(queue.clone()).collect()),
        ("CsmaConfig", queue.clone()),
        ("WireConfig", queue),
        ("PhyConfig", keys_of::<PhyKeys>()),
        (
            "TraceConfig",
            keys_of::<TraceKeys>().into_iter().chain(keys_of::<ReadOptions>()).collect(),
        ),
        ("ImpairSpec", keys_of::<Impairment>()),
    ]
});

pub fn keys_of<T: JsonSchema>() -> Map<String, Value> {
    let settings = SchemaSettings::draft07().with(|settings| settings.inline_subschemas = true);
    let schema = settings.into_generator().into_root_schema_for::<T>();
    schema.get("properties").and_then(Value::as_object).expect("options are a struct").clone()
}

/// Returns the options that may stand among the keys of the struct called `name`, if it has any.
pub fn of_struct(name: &str) -> Option<&'static Map<String, Value>> {
    OPTION_KEYS.iter().find(|(config, _)| *config == name).map(|(_, keys)| keys)
}
