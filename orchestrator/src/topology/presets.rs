//! Fills in the values that a topology leaves out: the top-level defaults, the waveform presets and
//! the routing protocols' defaults. This is done on the YAML tree, so that the copy of the topology
//! in a run directory states every value.

use hoplab_radio_emulator::MacSettings;
use hoplab_routing::RoutingSettings;
use serde_json::json;

use crate::error::InputError;
use crate::topology::yaml::{self, Node, Value};

/// The waveform presets, as a mapping from each waveform's name to its settings.
pub fn waveforms() -> Node {
    yaml::parse("waveforms.yaml", include_str!("waveforms.yaml"))
        .expect("the presets are YAML")
        .into_defaults()
}

/// Fills in all defaults. `name` becomes the topology's name if it has none.
pub fn fill(document: &mut Node, name: &str) -> Result<(), InputError> {
    let defaults =
        json!({ "name": name, "duration": "60s", "seed": 1, "routing": {}, "recording": true });
    document.fill_from(&Node::from_json(&defaults));

    let waveforms = waveforms();
    for network in document.get_mut("networks").into_iter().flat_map(Node::values_mut) {
        fill_network(network, &waveforms)?;
    }

    let shared = document.get_mut("routing").expect("it has a default");
    shared.expand_shorthand("protocol");
    if shared.get("protocol").is_none() {
        shared.fill_from(&Node::from_json(&json!({ "protocol": "olsr" })));
    }
    fill_routing(shared);
    let shared = shared.clone();
    // A service may itself be the routing daemon of an external node.
    let is_external =
        |routing: &Node| routing.get("protocol").unwrap_or(routing).text() == Some("external");
    let mut groups = document.get("nodes").into_iter().flat_map(Node::entries);
    let has_external = is_external(&shared)
        || groups.any(|(_, group)| group.get("routing").is_some_and(is_external));
    let service_defaults =
        Node::from_json(&json!({ "start": if has_external { "0s" } else { "routed" } }));
    drop(groups);
    if let Some(app) = document.get("until").and_then(Node::text) {
        let path = format!("apps.{app}.exit_status");
        if document.get("expect").and_then(|expect| expect.get(&path)).is_none() {
            document.fill_from(&Node::from_json(&json!({ "expect": { path: { "max": 0 } } })));
        }
    }
    for node in document.get_mut("nodes").into_iter().flat_map(Node::values_mut) {
        for service in node.get_mut("services").into_iter().flat_map(Node::items_mut) {
            service.expand_shorthand("name");
            service.fill_from(&service_defaults);
        }
        if let Some(own) = node.get_mut("routing") {
            own.fill_from(&shared);
            fill_routing(own);
        }
    }
    Ok(())
}

/// Fills in one network from the preset that its `waveform` key names.
fn fill_network(network: &mut Node, waveforms: &Node) -> Result<(), InputError> {
    let Value::Map(known) = &waveforms.value else { unreachable!("the presets are a mapping") };
    let Value::Map(keys) = &network.value else {
        return Err(InputError::new("a network needs keys, such as { waveform: wb-tdma }")
            .at(&network.origin));
    };
    let Some((_, waveform)) = keys.get("waveform") else {
        return Err(
            match keys.iter().find(|(key, _)| strsim::damerau_levenshtein(key, "waveform") <= 2) {
                Some((key, entry)) => InputError::unknown("key", key, ["waveform"]).at(&entry.0),
                None => InputError::new("the key `waveform` is missing")
                    .help(crate::common::suggest::suggest("", known.keys()))
                    .at(&network.origin),
            },
        );
    };
    let name = waveform.text().map_or_else(|| waveform.to_flow(), Into::into);
    let preset = waveforms
        .get(&name)
        .ok_or_else(|| InputError::unknown("waveform", &name, known.keys()).at(&waveform.origin))?;
    network.fill_from(preset);
    if let Some(fading) = network.get_mut("fading") {
        fading.expand_shorthand("model");
    }
    if let Some(mac) = network.get_mut("mac") {
        // No waveform has the keys of the queues or of the dynamic schedule.
        let defaults = json!(MacSettings::defaults(|key| mac.get(key).and_then(Node::text)));
        mac.fill_from(&Node::from_json(&defaults));
    }
    if network.get("propagation").is_none_or(|given| matches!(given.value, Value::Null)) {
        network.fill_from(&Node::from_json(&json!({ "propagation": { "model": "egli" } })));
    }
    Ok(())
}

/// Fills in the default settings of the protocol that `routing` names. An unknown protocol is left
/// alone, because deserialisation reports it later.
fn fill_routing(routing: &mut Node) {
    let Some(name) = routing.get("protocol").and_then(Node::text) else { return };
    let Some(preset) = RoutingSettings::preset(name) else { return };
    let defaults = Node::from_json(&json!(preset)[name]);
    routing.fill_from(&defaults);
}
