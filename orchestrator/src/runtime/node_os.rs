//! The `/etc/hosts`, the `/etc/resolv.conf` and the kernel settings of a node that has its own
//! network namespace.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use hoplab_node_agent::{NAME_SERVER_ADDRESS, NodeSettings};

use crate::topology::Plan;

/// The line of `/etc/hosts` after which the names of Compose services follow.
pub const SERVICES_HEADING: &str = "# Services\n";

/// The text of `/etc/hosts`. A node's name maps to its main address, and `NODE.NETWORK` maps to the
/// node's address on that network. A service's name maps to the first node that runs it.
pub fn hosts(plan: &Plan) -> String {
    let mut text = String::from("127.0.0.1 localhost\n::1 localhost\n");
    for node in &plan.nodes {
        for (number, radio) in node.interfaces.iter().enumerate() {
            let main = if number == 0 { format!("{} ", node.name) } else { String::new() };
            text += &format!("{} {main}{}.{}\n", radio.address().addr(), node.name, radio.name);
            if plan.has_ipv6 {
                text += &format!(
                    "{} {main}{}.{}\n",
                    hoplab_node_agent::ipv6_twin(radio.address().addr()),
                    node.name,
                    radio.name
                );
            }
        }
    }
    let mut seen = std::collections::BTreeSet::new();
    for (name, app) in plan.services().filter_map(|(_, app)| Some((app.service.as_ref()?, app))) {
        text += if seen.is_empty() { SERVICES_HEADING } else { "" };
        if seen.insert(name) {
            text += &format!("{} {name}\n", plan.main_address(app.node));
        }
    }
    text
}

/// The main address of a node, from the text that [`hosts`] returned.
pub fn main_address<'a>(hosts: &'a str, node: &str) -> Option<&'a str> {
    let mut entries = hosts.lines().filter_map(|line| line.split_once(' '));
    entries.find(|(_, names)| names.starts_with(&format!("{node} "))).map(|(address, _)| address)
}

/// The text of `/etc/resolv.conf`, which names the node's own name server.
pub fn resolv_conf() -> String {
    format!("nameserver {NAME_SERVER_ADDRESS}\n")
}

/// Where a node's `resolv.conf` is kept, under a lab's folder. Each node has its own, because its
/// programs may change it.
pub fn resolv_conf_path(lab: &Path, node: &str) -> PathBuf {
    lab.join("etc").join(node).join("resolv.conf")
}

/// Writes a node's `resolv.conf`, and returns its path.
pub fn write_resolv_conf(lab: &Path, node: &str) -> Result<PathBuf> {
    let path = resolv_conf_path(lab, node);
    write_public(&path, &resolv_conf())?;
    Ok(path)
}

/// Writes a file that a node's programs can read whatever their user, and whatever the umask.
pub fn write_public(path: &Path, text: &str) -> Result<()> {
    fs::create_dir_all(path.parent().unwrap_or(path))
        .and_then(|()| fs::write(path, text))
        .and_then(|()| fs::set_permissions(path, PermissionsExt::from_mode(0o644)))
        .with_context(|| format!("cannot write {}", path.display()))
}

/// All kernel settings of a node, as `KEY=VALUE`. The topology's `sysctls` come last, and replace
/// those of hoplab's own that have the same key.
pub fn sysctls(plan: &Plan, node: &NodeSettings) -> Vec<String> {
    let mut settings = own_sysctls(plan, node);
    let groups = plan.sysctls.iter().filter(|group| group.nodes.contains(&node.id));
    for (key, value) in groups.flat_map(|group| &group.settings) {
        settings.retain(|setting| !setting.starts_with(&format!("{key}=")));
        settings.push(format!("{key}={value}"));
    }
    settings
}

/// The kernel settings that make an external node a router on a multi-hop radio network, where a
/// packet often leaves by the device that it came in on. Other nodes need settings only for IPv6,
/// in which their only addresses must be the twins.
fn own_sysctls(plan: &Plan, node: &NodeSettings) -> Vec<String> {
    if plan.has_ipv6 && !node.routing.is_external() {
        let settings = ["all.disable_ipv6=0", "default.disable_ipv6=0", "default.addr_gen_mode=1"];
        return settings.map(|setting| format!("net.ipv6.conf.{setting}")).into();
    }
    let each_device = [
        "ipv4.conf.*.send_redirects=0",
        "ipv4.conf.*.accept_redirects=0",
        "ipv4.conf.*.rp_filter=0",
        "ipv6.conf.*.disable_ipv6=0",
        "ipv6.conf.*.accept_redirects=0",
        "ipv6.conf.*.accept_dad=0",
        "ipv6.conf.*.forwarding=1",
    ];
    let each_device = each_device
        .iter()
        .flat_map(|setting| ["all", "default"].map(|devices| setting.replace('*', devices)));
    let all =
        each_device.chain(["ipv4.ip_forward=1".into()]).map(|setting| format!("net.{setting}"));
    all.filter(|_| node.routing.is_external()).collect()
}
