//! How a node's containers get their `/etc/hosts` and `/etc/resolv.conf`.

use std::path::Path;

use hoplab_node_agent::NAME_SERVER_ADDRESS;
use serde_json::{Value, json};

use super::Engine;
use crate::runtime::node_os;

/// The folder, beside the compose file, of the hosts files that name the user's services.
pub const HOSTS_FOLDER: &str = "services.hosts";
/// The hosts file of the nodes that run no service, in a lab that has services.
pub const OTHER_NODES: &str = "other.nodes";
const RESOLV_CONF: &str = "/etc/resolv.conf";

/// The name, in [`HOSTS_FOLDER`], of the hosts file of a node that runs services. In it, a
/// service's name stands for the node's own copy.
pub fn hosts_of(node: &str) -> String {
    format!("{node}.node")
}

/// The keys that make the owner of a node's network use the node's name server. Docker then writes
/// one `resolv.conf` for all containers on that network.
pub fn owner_keys(engine: Engine) -> Value {
    match engine {
        // The last two keep the host's search domains and options out.
        Engine::Docker => {
            json!({ "dns": [NAME_SERVER_ADDRESS], "dns_search": ["."], "dns_opt": ["ndots:1"] })
        }
        Engine::Podman => json!({}),
    }
}

/// The volume with a node's `resolv.conf`, from the lab's folder `lab`. Only Podman needs one,
/// because it gives a container without a network no such file.
pub fn resolv_conf_volume(engine: Engine, lab: &Path, node: &str) -> Option<String> {
    let source = node_os::resolv_conf_path(lab, node);
    (engine == Engine::Podman).then(|| format!("{}:{RESOLV_CONF}", source.display()))
}

/// Removes the node's `resolv.conf` from a container's `volumes` if the user mounts another.
pub fn prefer_users_resolv_conf(volumes: &mut Vec<Value>) {
    let is_resolv_conf = |volume: &Value| {
        let target = volume["target"].as_str().or_else(|| volume.as_str()?.split(':').nth(1));
        target == Some(RESOLV_CONF)
    };
    // The node's comes after the user's volumes.
    if volumes.iter().filter(|volume| is_resolv_conf(volume)).count() > 1
        && let Some(index) = volumes.iter().rposition(is_resolv_conf)
    {
        volumes.remove(index);
    }
}

/// The volumes that give a further container on a node's network that node's files.
pub fn volumes_of_guest(engine: Engine, lab: &Path, node: &str) -> Vec<String> {
    let with_services =
        [&hosts_of(node), OTHER_NODES].map(|name| lab.join(HOSTS_FOLDER).join(name));
    let hosts = with_services.into_iter().find(|path| path.exists()).unwrap_or(lab.join("hosts"));
    let hosts = format!("{}:/etc/hosts:ro", hosts.display());
    [hosts].into_iter().chain(resolv_conf_volume(engine, lab, node)).collect()
}
