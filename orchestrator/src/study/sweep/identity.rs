//! The text by which a resumed sweep recognises a variant's topology, in this release and any
//! later.
//!
//! A stored sweep holds only a digest of that text. The text is the resolved topology, and a
//! release that adds a key with a default would change it. So the defaults of added keys are left
//! out. The lists here describe what has been released, and a new key needs no change to them.

use crate::topology::yaml::{Node, Value};

/// The sections of a network whose keys are filled in by presets, as those of `routing` are.
const NETWORK_SECTIONS: [&str; 6] = ["phy", "hopping", "mac", "link", "propagation", "fading"];

/// The keys of those sections whose defaults the text includes.
const RELEASED_KEYS: &str = "\
    access_overhead active_route_timeout adaptive additional_count additional_interval \
    additional_messages allowed_hello_loss antenna_height attempts bandwidth broadcast_rate \
    buffering capacity_threshold carrier_sense channels churn_threshold churn_window compression \
    confirmations control_queue_bytes control_rate cw_max cw_min delay destination_only \
    duplicate_hold_time epoch_frames extra_reactive_tc fast frequency gratuitous_rrep \
    hello_interval hello_min_interval hellos hierarchy hna hna_hold_time hna_interval hold_time \
    hops_per_slot htc_interval htc_min_interval hysteresis hysteresis_high hysteresis_low \
    hysteresis_scaling implementation_loss l2_link_sensing link_coefficient link_feedback links \
    max_capacity max_jitter max_mprs mid mid_hold_time mid_interval mode model mpr_coverage mute \
    neighbor_hold_time net_diameter node_coefficient node_traversal_time noise_figure offset \
    overhead power preamble preamble_threshold protocol queue_bytes queue_packets range rate \
    reactive_hellos rerr_ratelimit reuse reuse_distance rrep_ack rreq_ratelimit rreq_retries \
    schedule sifs slot stability symbol tc_interval tc_min_interval tc_redundancy timeout_buffer \
    topology_hold_time ttl_increment ttl_start ttl_threshold weight willingness";

/// The keys and values that the text leaves out even where the user has written them.
const OMITTED: [(&str, &str); 10] = [
    ("loss", "0"),
    ("duplicate", "0"),
    ("summary_interval", "20s"),
    ("tie_break", "lowest-address"),
    ("local_repair", "false"),
    ("queue", "fifo"),
    ("priorities", "rfc4594"),
    ("delay", "0s"),
    ("jitter", "0s"),
    ("recording", "true"),
];

/// Returns the identifying text of a resolved topology.
pub fn identity(document: &Node) -> String {
    let mut document = document.clone();
    remove_omitted(&mut document);
    remove_added_defaults(&mut document, "routing");
    for node in document.get_mut("nodes").into_iter().flat_map(Node::values_mut) {
        remove_added_defaults(node, "routing");
    }
    for network in document.get_mut("networks").into_iter().flat_map(Node::values_mut) {
        for section in NETWORK_SECTIONS {
            remove_added_defaults(network, section);
        }
    }
    document.to_yaml()
}

/// Removes the [`OMITTED`] entries from all mappings at and below `node`.
fn remove_omitted(node: &mut Node) {
    let Value::Map(entries) = &mut node.value else { return };
    entries
        .retain(|key, (_, value)| value.text().is_none_or(|text| !OMITTED.contains(&(key, text))));
    for child in node.values_mut() {
        remove_omitted(child);
    }
}

/// Removes the keys that presets have filled in, and that are not among the [`RELEASED_KEYS`], from
/// the mapping under `section` in `owner` and from those below it.
fn remove_added_defaults(owner: &mut Node, section: &str) {
    let Some(settings) = owner.get_mut(section) else { return };
    let Value::Map(entries) = &mut settings.value else { return };
    entries.retain(|key, (origin, value)| {
        let is_written = origin.0.is_some() || value.origin.0.is_some();
        is_written || RELEASED_KEYS.split(' ').any(|released| released == key)
    });
    for key in Vec::from_iter(entries.keys().cloned()) {
        remove_added_defaults(settings, &key);
    }
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use serde_json::json;

    use super::*;
    use crate::topology::{self, yaml};

    fn resolved(routing: &str) -> Node {
        let text = format!(
            "networks: {{ net: {{ waveform: wire }} }}\nnodes: {{ a: {{ networks: net }} }}\nrouting: {routing}"
        );
        topology::resolve(yaml::parse("t.yaml", &text).unwrap(), Path::new("t.yaml")).unwrap()
    }

    #[test]
    fn a_default_that_a_later_release_fills_in_leaves_the_identity_alone() {
        let mut later = resolved("olsr");
        later.fill_from(&Node::from_json(&json!({ "routing": { "colour": "blue" } })));
        assert_ne!(later.to_yaml(), resolved("olsr").to_yaml());
        assert_eq!(identity(&later), identity(&resolved("olsr")));
    }

    #[test]
    fn a_value_that_the_user_writes_changes_the_identity() {
        let plain = identity(&resolved("olsr"));
        for routing in
            ["{ protocol: olsr, colour: blue }", "{ protocol: olsr, summary_interval: 7s }"]
        {
            assert_ne!(identity(&resolved(routing)), plain);
        }
    }
}
