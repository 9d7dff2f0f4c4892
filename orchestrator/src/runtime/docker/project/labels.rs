//! The labels by which `hoplab restart` sees whether a service has changed since its container was
//! made.

use serde_json::{Value, json};

use super::adopt::restart;
use super::config::{Project, entries};
use crate::common::digest::Digest;

/// The label with a digest of a copy's definition.
pub const DEFINITION_LABEL: &str = "hoplab.definition";
/// The label with the keys that hoplab has taken into the topology, and that so hold for the whole
/// run.
pub const FIXED_LABEL: &str = "hoplab.fixed";

/// Labels a finished `copy` of the service `name`.
pub fn add(copy: &mut Value, project: &Project, name: &str) {
    let service = project.service(name);
    let mut digest = Digest::new();
    let mut definition = copy.clone();
    definition.as_object_mut().map(|keys| keys.shift_remove("stop_grace_period"));
    digest.add(definition.to_string());
    for section in ["secrets", "configs"].into_iter().filter(|key| copy.get(key).is_some()) {
        digest.add(project.0[section].to_string());
    }
    let fixed = json!({
        "restart": restart(service),
        "stop_grace_period": service.stop_seconds(),
        "ports": service.published_ports(),
    });
    // Compose prints `labels` as a mapping, however they were written.
    if !copy["labels"].is_object() {
        copy["labels"] = json!({});
    }
    copy["labels"][DEFINITION_LABEL] = digest.hex().into();
    copy["labels"][FIXED_LABEL] = fixed.to_string().into();
}

/// The keys, in backquotes, that differ between two values of [`FIXED_LABEL`].
pub fn changed_keys(old: &str, new: &str) -> Vec<String> {
    let [old, new] = [old, new].map(|text| text.parse::<Value>().unwrap_or_default());
    let changed = entries(&old).filter(|(key, value)| new[key] != **value);
    changed.map(|(key, _)| format!("`{key}`")).collect()
}
