//! `Configure.config_json`, which is a child's configuration in the shape of version 0.1.1.
//!
//! It has the fields of the released `Config` type, and the released `Options` type under the key
//! `options`. Version 0.1.0 reads the same JSON, but ignores `options`.
//!
//! What a released child would miss is found by reading the JSON back as that child would, and
//! comparing the result with the settings. A new setting is therefore noticed with no change here.

use std::collections::BTreeSet;

use hoplab_proto::internal::session::ChildSettings;
use hoplab_proto::{Duration, Station};
use hoplab_routing::RoutingSettings;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Result, Value};

use super::app_options::AppOptions;
use super::node_settings::{NodeConfig, NodeOptions};
use super::service::AppConfig;
use crate::service::AppSettings;
use crate::settings::{NodeSettings, station_address};

/// The keys that 0.1.1 has in the objects whose types are still working types, and so can grow.
const RELEASED_KEYS: [(&[&str], &[&str]); 5] = [
    (&["options", "scripts"], &["flow", "script", "seed", "period", "offset"]),
    (&["options", "forwards"], &["id", "direction", "host", "node_port", "is_udp"]),
    (&["options", "sources", "bursts"], &["on", "off"]),
    (&["options", "interfaces", "neighbors"], &["hello_interval", "rates", "dlep"]),
    (&["options", "interfaces", "neighbors", "rates"], &["highest_bps", "assured_bps", "latency"]),
];

/// What a topology calls each setting of 0.1.1 whose key there is not the end of its dotted name.
const TOPOLOGY_WORDS: [(&str, &str); 9] = [
    ("awaiting_routed", "start: routed"),
    ("awaits_routed", "start: routed"),
    ("fills_command", "${HOPLAB_...} in command"),
    ("forwards", "ports or host_ports"),
    ("interfaces.has_real_arp", "arp: real"),
    ("interfaces.neighbors", "neighbors or dlep"),
    ("scripts", "mgen or replay"),
    ("serves_neighbors", "neighbors or dlep"),
    ("static_routes", "static routes"),
];

/// A child's configuration in its released shape, and what a released child would miss in it. This
/// is for hoplab's orchestrator, and is not promised.
#[doc(hidden)]
#[derive(Debug)]
#[non_exhaustive]
pub struct ConfigJson {
    /// The value of `Configure.config_json`.
    pub json: String,
    /// The dotted names of the settings that `json` cannot carry, without indices of lists.
    pub beyond_0_1_1: Vec<String>,
    /// The settings that a child of version 0.1.0 would ignore although they change what it does,
    /// in a topology's words. They include those that `json` cannot carry.
    pub beyond_0_1_0: Vec<String>,
}

/// The shape of `config_json`.
#[derive(Serialize, Deserialize)]
struct Released<Config, Options> {
    #[serde(flatten)]
    config: Config,
    #[serde(default)]
    options: Options,
}

/// Settings that a child can get as `config_json`.
trait Releasable: Serialize + DeserializeOwned {
    /// Converts the settings to the released types, and those to JSON.
    fn to_released_json(&self) -> Result<Value>;

    /// Reads the released types from JSON, and converts them.
    fn from_released_json(json: &Value) -> Result<Self>;

    /// Resets the settings without which a child of 0.1.0 still does what the topology asks.
    fn reset_hints(&mut self);
}

impl Releasable for NodeSettings {
    fn to_released_json(&self) -> Result<Value> {
        let (config, options) = self.to_released();
        serde_json::to_value(Released { config, options })
    }

    fn from_released_json(json: &Value) -> Result<Self> {
        let Released { config, options } = Released::<NodeConfig, NodeOptions>::deserialize(json)?;
        Ok(config.with_options(options))
    }

    fn reset_hints(&mut self) {
        // The orchestrator works the smallest MTU and the jitter out for itself.
        self.smallest_mtu = None;
        for interface in &mut self.interfaces {
            interface.flood_jitter_per_byte = Duration::ZERO;
            // Only an `external` node sends ARP requests to the other stations.
            interface.has_real_arp &= self.routing.is_external();
        }
    }
}

impl Releasable for AppSettings {
    fn to_released_json(&self) -> Result<Value> {
        let (config, options) = self.to_released();
        serde_json::to_value(Released { config, options })
    }

    fn from_released_json(json: &Value) -> Result<Self> {
        let Released { config, options } = Released::<AppConfig, AppOptions>::deserialize(json)?;
        Ok(config.with_options(options))
    }

    fn reset_hints(&mut self) {
        // Every command that is written as a list is filled in, but few have anything to fill in.
        self.fills_command &= self.command.iter().any(|word| word.contains("${HOPLAB_"));
    }
}

#[doc(hidden)]
impl NodeSettings {
    /// Returns the configuration for an agent that is not of this version. This is for hoplab's
    /// orchestrator, and is not promised.
    pub fn to_config_json(&self) -> Result<ConfigJson> {
        let mut settings = self.clone();
        // The names that a `static` node's settings hold have been resolved into `static_routes`.
        if let RoutingSettings::Static(_) = settings.routing {
            settings.routing = RoutingSettings::preset("none").expect("`none` is a protocol");
        }
        // `config_json` lists a network's addresses only if the topology fixes any.
        for interface in &mut settings.interfaces {
            let stations = (0..interface.stations).map(Station);
            let usual = stations.map(|station| station_address(interface.subnet, station));
            if usual.eq(interface.addresses.iter().copied()) {
                interface.addresses = Default::default();
            }
        }
        ConfigJson::new(&settings)
    }
}

#[doc(hidden)]
impl AppSettings {
    /// Returns the configuration for an app runner that is not of this version. This is for
    /// hoplab's orchestrator, and is not promised.
    pub fn to_config_json(&self) -> Result<ConfigJson> {
        ConfigJson::new(self)
    }
}

impl ChildSettings for NodeSettings {
    fn from_config_json(json: &str) -> Result<Self> {
        Self::from_released_json(&serde_json::from_str(json)?)
    }
}

impl ChildSettings for AppSettings {
    fn from_config_json(json: &str) -> Result<Self> {
        Self::from_released_json(&serde_json::from_str(json)?)
    }
}

impl ConfigJson {
    fn new<S: Releasable>(settings: &S) -> Result<Self> {
        let mut released = settings.to_released_json()?;
        for (path, keys) in RELEASED_KEYS {
            retain_keys(&mut released, path, keys);
        }
        let json = released.to_string();

        // Both sides of each comparison pass through JSON, so that rounding makes no difference.
        let mut wanted = S::deserialize(serde_json::to_value(settings)?)?;
        let beyond_0_1_1 = differences(&wanted, &S::from_released_json(&released)?)?;

        wanted.reset_hints();
        if let Some(object) = released.as_object_mut() {
            object.remove("options");
        }
        let ignored = differences(&wanted, &S::from_released_json(&released)?)?;
        let words = ignored.iter().map(|name| {
            if beyond_0_1_1.contains(name) { name.clone() } else { topology_word(name).into() }
        });
        let beyond_0_1_0 = BTreeSet::from_iter(words).into_iter().collect();
        Ok(Self { json, beyond_0_1_1: beyond_0_1_1.into_iter().collect(), beyond_0_1_0 })
    }
}

/// Removes all but `keys` from the objects at `path`, which passes through every item of a list.
fn retain_keys(json: &mut Value, path: &[&str], keys: &[&str]) {
    match (json, path) {
        (Value::Array(items), _) => {
            for item in items {
                retain_keys(item, path, keys);
            }
        }
        (Value::Object(object), []) => object.retain(|key, _| keys.contains(&key.as_str())),
        (Value::Object(object), [key, rest @ ..]) => {
            if let Some(inner) = object.get_mut(*key) {
                retain_keys(inner, rest, keys);
            }
        }
        _ => {}
    }
}

/// Returns the dotted names of the settings in which `received` differs from `wanted`.
fn differences<S: Serialize>(wanted: &S, received: &S) -> Result<BTreeSet<String>> {
    let names = names_that_differ(&serde_json::to_value(wanted)?, &serde_json::to_value(received)?);
    Ok(names.into_iter().map(|keys| keys.join(".")).collect())
}

/// Returns the keys that lead to each difference between two values.
fn names_that_differ(wanted: &Value, received: &Value) -> Vec<Vec<String>> {
    if wanted == received {
        return Vec::new();
    }
    let mut names = Vec::new();
    match (wanted, received) {
        // An empty object is a map that has lost all its entries, whose keys are no settings.
        (Value::Object(wanted), Value::Object(received)) if !received.is_empty() => {
            for (key, value) in wanted {
                let inner = names_that_differ(value, received.get(key).unwrap_or(&Value::Null));
                names.extend(inner.into_iter().map(|rest| [vec![key.clone()], rest].concat()));
            }
        }
        (Value::Array(wanted), Value::Array(received)) if wanted.len() == received.len() => {
            for (wanted, received) in wanted.iter().zip(received) {
                names.extend(names_that_differ(wanted, received));
            }
        }
        _ => {}
    }
    if names.is_empty() {
        // No part of the value can be named, so the difference is the value itself.
        names.push(Vec::new());
    }
    names
}

/// Returns what a topology calls the setting of 0.1.1 that has the dotted name `name`.
fn topology_word(name: &str) -> &str {
    // A `std::time::Duration` is an object in JSON.
    let name = name.trim_end_matches(".secs").trim_end_matches(".nanos");
    match TOPOLOGY_WORDS.iter().find(|(setting, _)| *setting == name) {
        Some((_, word)) => word,
        None => name.rsplit_once('.').map_or(name, |(_, key)| key),
    }
}

#[cfg(test)]
mod tests;
