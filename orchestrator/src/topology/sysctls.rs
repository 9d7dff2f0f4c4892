//! Checks the nodes' `sysctls` as far as that is possible without a kernel. Above all, no setting
//! may reach the host.

use hoplab_proto::NodeId;
use indexmap::IndexMap;

use super::names::NameTable;
use super::spec::Spec;
use super::yaml::{Locations, matches};
use crate::error::InputError;

/// The settings under `net` of which the host has only one. Some kernels let root change a few of
/// them from any network namespace. The kernel itself refuses any that this list lacks.
const HOST_WIDE: [&str; 20] = [
    "net.core.bpf_*",
    "net.core.busy_*",
    "net.core.default_qdisc",
    "net.core.dev_weight*",
    "net.core.netdev_*",
    "net.core.rmem_*",
    "net.core.wmem_*",
    "net.ipv4.tcp_allowed_congestion_control",
    "net.ipv4.tcp_available_*",
    "net.ipv4.tcp_max_orphans",
    "net.ipv4.tcp_mem",
    "net.ipv4.udp_mem",
    "net.netfilter.nf_conntrack_buckets",
    "net.netfilter.nf_conntrack_expect_max",
    "net.netfilter.nf_conntrack_max",
    "net.netfilter.nf_hooks_lwtunnel",
    "net.netfilter.nf_log_all_netns",
    "net.nf_conntrack_max",
    "net.rds.*",
    "net.sctp.sctp_*",
];

/// The `sysctls` of one entry under `nodes`.
pub struct SysctlPlan {
    /// The dotted path of the key `sysctls`, for error messages.
    pub path: String,
    pub nodes: Vec<NodeId>,
    /// The value of each setting, in the order in which they were written.
    pub settings: IndexMap<String, String>,
}

/// Returns the settings of each entry under `nodes` that has any.
pub fn expand(
    spec: &Spec,
    name_table: &NameTable,
    locations: &Locations,
) -> Result<Vec<SysctlPlan>, InputError> {
    let mut plans = Vec::new();
    for (index, (name, group)) in spec.nodes.iter().enumerate() {
        if group.sysctls.is_empty() {
            continue;
        }
        let path = format!("nodes.{name}.sysctls");
        for (key, value) in &group.sysctls {
            check(key, value).map_err(|problem| locations.locate_key(&path, key, problem))?;
        }
        let members = name_table.nodes.values().zip((0..).map(NodeId));
        let nodes = members.filter(|(member, _)| member.group == index).map(|(_, id)| id).collect();
        plans.push(SysctlPlan { path, nodes, settings: group.sysctls.clone() });
    }
    Ok(plans)
}

fn check(key: &str, value: &str) -> Result<(), InputError> {
    // A key becomes a path under /proc/sys, so it must not be able to name any other file.
    let parts = Vec::from_iter(key.split('.'));
    let is_word = |part: &&str| {
        !part.is_empty() && part.chars().all(|c| c.is_ascii_alphanumeric() || "_-".contains(c))
    };
    if parts.len() < 2 || !parts.iter().all(is_word) {
        let problem = InputError::new(format!("`{key}` is not the name of a sysctl"));
        return Err(problem.help("write the whole name with dots, such as `net.ipv4.tcp_sack`"));
    }
    if parts[0] != "net" || HOST_WIDE.iter().any(|pattern| matches(pattern, key)) {
        let problem = InputError::new(format!("`{key}` is not a node's own setting"));
        return Err(problem.help(
            "a node has only the sysctls of its network namespace, under `net`; set any other on \
             the host",
        ));
    }
    if let [_, _, "conf" | "neigh", device, _, ..] = parts[..]
        && !["all", "default", "lo"].contains(&device)
    {
        let problem = format!("`{key}` cannot be set, because `{device}` does not exist yet");
        return Err(InputError::new(problem).help(
            "a node's devices are made after its sysctls are set: under `conf`, write `default` \
             or `all` in the device's place",
        ));
    }
    if value.trim().is_empty() || value.contains(|c: char| c.is_control() && c != '\t') {
        return Err(InputError::new(format!("`{key}` needs a value of one line")));
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use super::*;
    use crate::topology::{self, Plan, yaml};

    fn plan(sysctls: &str, assignment: &str) -> Result<Plan, InputError> {
        let text = format!(
            "networks: {{ net: {{ waveform: wb-tdma }} }}
nodes:
  a: {{ networks: net }}
  b:
    count: 2
    networks: net
    sysctls:
      net.ipv4.tcp_sack: 0
      {sysctls}"
        );
        let mut document = yaml::parse("t.yaml", &text)?;
        document.set(assignment)?;
        topology::plan(document, Path::new("t.yaml"), None)
    }

    #[test]
    fn a_group_shares_its_settings_and_an_assignment_replaces_one() {
        let plan = plan("net.ipv4.tcp_rmem: 1 2 3", "nodes.b.sysctls.net.ipv4.tcp_sack=1").unwrap();
        let [group] = &plan.sysctls[..] else { panic!("one entry has settings") };
        assert_eq!(group.nodes, [NodeId(1), NodeId(2)]);
        assert_eq!(Vec::from_iter(group.settings.values()), ["1", "1 2 3"]);
    }

    #[test]
    fn what_is_not_the_nodes_own_is_refused_at_its_line() {
        for (entry, reason) in [
            ("vm.swappiness: 1", "not a node's own"),
            ("kernel.shmmax: 1", "not a node's own"),
            ("network.x: 1", "not a node's own"),
            ("net.core.rmem_max: 1", "not a node's own"),
            ("net.netfilter.nf_conntrack_max: 1", "not a node's own"),
            ("net./../vm/swappiness: 1", "not the name of a sysctl"),
            ("net..core: 1", "not the name of a sysctl"),
            ("net.a=b: 1", "not the name of a sysctl"),
            ("net.ipv4.conf.hop0.rp_filter: 1", "`hop0` does not exist yet"),
            ("net.ipv4.tcp_ecn: ''", "a value of one line"),
            ("net.ipv4.tcp_ecn: \"1\\n2\"", "a value of one line"),
        ] {
            let error = plan(entry, "seed=1").err().expect(entry);
            assert!(error.to_string().contains(reason), "{entry}: {error}");
            assert_eq!(error.location(), Some(("t.yaml", 9)), "{entry}");
        }
    }
}
