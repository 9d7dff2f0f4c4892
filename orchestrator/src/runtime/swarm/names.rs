//! The names, ports and paths that the services of a stack agree on.

use std::path::PathBuf;

use hoplab_node_agent::NodeSettings;

/// The name of the orchestrator's service, and of the Docker secret that holds its credential.
pub const ORCHESTRATOR: &str = "orchestrator";
/// The name of the emulator's service.
pub const EMULATOR: &str = "radio-emulator";
/// The port on which the orchestrator listens.
pub const LAB_PORT: u16 = 7700;
/// The port on which the emulator listens.
pub const RADIO_PORT: u16 = 7701;

/// The path of the node's network namespace, in a node's container.
pub const NAMESPACE: &str = "/dev/hoplab-netns";
/// The path of the hosts file that lists all nodes, in a node's container.
pub const HOSTS: &str = "/.hoplab-hosts";

/// The name of the Docker secret that holds the credential of the child with this number.
pub fn secret(child_number: usize) -> String {
    format!("part-{child_number}")
}

/// The path at which Docker mounts a secret in a container.
pub fn secret_path(secret: &str) -> PathBuf {
    ["/run/secrets", secret].iter().collect()
}

/// The name of a node's service. The name is short and ASCII, because it must still be a valid DNS
/// label with the stack's name before it.
pub fn service(node: &NodeSettings) -> String {
    let name: String =
        node.name.chars().filter(|c| c.is_ascii_alphanumeric() || *c == '-').take(20).collect();
    format!("n{}-{name}", node.id.0 + 1).trim_end_matches('-').into()
}
