//! The `/etc/hosts` and the kernel settings of a node that has its own network namespace.

use hoplab_node_agent::NodeSettings;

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

/// The kernel settings that make an external node a router on a multi-hop radio network, where a
/// packet often leaves by the device that it came in on. Other nodes need settings only for IPv6,
/// in which their only addresses must be the twins.
pub fn sysctls(plan: &Plan, node: &NodeSettings) -> Vec<String> {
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
