//! The settings of a service that cannot work on a node.

use super::config::{Project, entries};
use crate::error::InputError;

const ONLY_RADIOS: &str =
    "a service's only network is its node's; `ports` and `host_ports` connect a node to the host";
const NO_DNS: &str =
    "a service uses its node's name server, unless a volume replaces /etc/resolv.conf";
const OWN_CONTAINER: &str = "each copy of a service is a container of its own";
const ONE_COPY: &str = "a node runs one copy of a service; put it on a group for more";

/// Keys that are refused whatever their value, each with the reason.
const REFUSED_KEYS: [(&str, &str); 10] = [
    ("network_mode", ONLY_RADIOS),
    ("mac_address", ONLY_RADIOS),
    ("external_links", ONLY_RADIOS),
    ("dns", NO_DNS),
    ("dns_opt", NO_DNS),
    ("dns_search", NO_DNS),
    ("domainname", NO_DNS),
    ("pid", OWN_CONTAINER),
    ("volumes_from", "use a named volume, which the services of one node share"),
    ("provider", "only a container can run on a node"),
];

/// Checks the service `name`. `placed` are all the services that are on some node.
pub fn check(project: &Project, name: &str, placed: &[&str]) -> Result<(), InputError> {
    if !project.has(name) {
        return Err(InputError::unknown("service", name, project.names()));
    }
    let service = project.service(name);
    let keys = service.0;
    let refuse = |setting: String, reason: &str| {
        let problem = format!("the service `{name}` has `{setting}`, which cannot work on a node");
        Err(InputError::new(problem).help(reason))
    };
    for (key, reason) in REFUSED_KEYS {
        if let Some(value) = keys.get(key) {
            return refuse(
                value.as_str().map_or(key.into(), |text| format!("{key}: {text}")),
                reason,
            );
        }
    }
    if let Some(ipc) = keys["ipc"].as_str().filter(|ipc| ipc.contains(':')) {
        return refuse(format!("ipc: {ipc}"), OWN_CONTAINER);
    }
    for (key, count) in [("scale", &keys["scale"]), ("replicas", &keys["deploy"]["replicas"])] {
        if !count.is_null() && count != 1 {
            return refuse(format!("{key}: {count}"), ONE_COPY);
        }
    }
    for (key, _) in entries(&keys["networks"]).flat_map(|(_, network)| entries(network)) {
        if key.ends_with("_address") {
            return refuse(
                key.clone(),
                "a service has its node's address, which `addresses` can fix",
            );
        }
    }
    if let Some((host, _)) = service.extra_hosts().iter().find(|(_, ip)| *ip == "host-gateway") {
        return refuse(format!("extra_hosts: {host}:host-gateway"), ONLY_RADIOS);
    }
    match service
        .dependencies()
        .find(|(other, _, is_required)| *is_required && !placed.contains(other))
    {
        Some((other, ..)) => {
            let problem = format!("the service `{name}` depends on `{other}`, which is on no node");
            Err(InputError::new(problem).help(format!("add `{other}` to some node's `services`")))
        }
        None => Ok(()),
    }
}
