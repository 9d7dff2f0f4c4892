//! What the parts of a stack call each other.

use std::path::PathBuf;

use hoplab_node_agent::NodeConfig;

/// Services. The orchestrator's secret has the same name.
pub const ORCHESTRATOR: &str = "orchestrator";
pub const EMULATOR: &str = "radio-emulator";
pub const LAB_PORT: u16 = 7700;
pub const RADIO_PORT: u16 = 7701;

/// In a node's container: its network namespace, and the names of all nodes.
pub const NAMESPACE: &str = "/dev/hoplab-netns";
pub const HOSTS: &str = "/.hoplab-hosts";

/// The credential of the child with this number.
pub fn secret(part: usize) -> String {
    format!("part-{part}")
}

pub fn secret_path(secret: &str) -> PathBuf {
    ["/run/secrets", secret].iter().collect()
}

/// With the stack's name before it, it must still be a label of DNS.
pub fn service(node: &NodeConfig) -> String {
    let name: String =
        node.name.chars().filter(|c| c.is_ascii_alphanumeric() || *c == '-').take(20).collect();
    format!("n{}-{name}", node.id.0 + 1).trim_end_matches('-').into()
}
