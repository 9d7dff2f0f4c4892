//! Reads each node's `NodeOptions`: the settings that stand beside those of its `NodeConfig` in the
//! topology. `yaml::option_keys` says why they are separate.

use hoplab_node_agent::{InterfaceOptions, NeighborOptions, NodeOptions, dlep};
use hoplab_proto::Duration;
use hoplab_radio_emulator::MacConfig;
use hoplab_routing::RoutingOptions;

use super::names::NameTable;
use super::plan::NetworkPlan;
use super::spec::{Arp, NetworkSpec, Spec};
use super::yaml::Node;
use crate::error::InputError;

/// Returns the options of each node, indexed by `NodeId`.
pub fn of_nodes(
    spec: &Spec,
    name_table: &NameTable,
    document: &Node,
    plans: &[NetworkPlan],
) -> Result<Vec<NodeOptions>, InputError> {
    let shared = routing(document, "routing")?;
    let groups = spec.nodes.iter().map(|(name, group)| match group.routing {
        Some(_) => routing(document, &format!("nodes.{name}.routing")),
        None => Ok(shared.clone()),
    });
    let groups = groups.collect::<Result<Vec<_>, _>>()?;
    let networks = spec.networks.iter().map(|(name, network)| interface(document, name, network));
    let mut networks = networks.collect::<Result<Vec<_>, _>>()?;
    for ((options, plan), (name, network)) in networks.iter_mut().zip(plans).zip(&spec.networks) {
        let is_served = name_table.networks[name]
            .iter()
            .any(|node| spec.nodes[name_table.nodes[node.index()].group].neighbors);
        options.neighbors = (is_served || network.dlep)
            .then(|| neighbors(document, name, network, plan))
            .transpose()?;
        options.has_real_arp = network.arp == Arp::Real;
    }
    let smallest_mtu = spec.networks.values().filter_map(|network| Some(network.mtu?.0)).min();
    let nodes = name_table.nodes.values().map(|node| {
        let mut options = NodeOptions::default();
        (options.smallest_mtu, options.ipv6) = (smallest_mtu, spec.ipv6);
        options.serves_neighbors = spec.nodes[node.group].neighbors;
        options.routing = groups[node.group].clone();
        options.interfaces = node.networks.iter().map(|id| networks[id.index()].clone()).collect();
        options
    });
    Ok(nodes.collect())
}

fn routing(document: &Node, path: &str) -> Result<RoutingOptions, InputError> {
    let mut options = RoutingOptions::default();
    options.olsr = document.options_at(path)?;
    options.aodv = document.options_at(path)?;
    document.check(path, options.validate()).map(|()| options)
}

fn interface(
    document: &Node,
    name: &str,
    network: &NetworkSpec,
) -> Result<InterfaceOptions, InputError> {
    let (path, mut options) = (format!("networks.{name}.link"), InterfaceOptions::default());
    let rate = network.phy.broadcast_rate.unwrap_or(network.phy.rate);
    let jitter = network.flood_jitter.unwrap_or(match network.mac {
        // At 1 Mbit/s, a frame survives one equally strong frame that overlaps it, though not two.
        MacConfig::Csma(_) if rate.0 <= 1e6 => 2.0,
        MacConfig::Csma(_) => 8.0,
        _ => 0.0,
    });
    let key = format!("networks.{name}.flood_jitter");
    document.require((0.0..=100.0).contains(&jitter), &key, "must be from 0 to 100")?;
    options.flood_jitter_per_byte = Duration::from_secs_f64(jitter * 8.0 / rate.0);
    options.mesh = document.options_at(&path)?;
    document.check(&path, options.mesh.validate()).map(|()| options)
}

/// The settings of the neighbour lists of a network's radios.
fn neighbors(
    document: &Node,
    name: &str,
    network: &NetworkSpec,
    plan: &NetworkPlan,
) -> Result<NeighborOptions, InputError> {
    let (path, mut options) = (|key| format!("networks.{name}.{key}"), NeighborOptions::default());
    options.dlep = network.dlep;
    options.hello_interval = network
        .neighbor_interval
        .unwrap_or(Duration::from_secs(1).max(plan.capacity.frame_length * 2));
    let is_usable =
        (Duration::from_millis(10)..Duration::FOREVER).contains(&options.hello_interval);
    document.require(is_usable, &path("neighbor_interval"), "must be at least 10ms, and finite")?;
    let modem = dlep::modem_address(plan.subnet);
    let problem =
        format!("needs the subnet's last address, {modem}, for the modems, and a node has it");
    document.require(!network.dlep || !plan.addresses.contains(&modem), &path("dlep"), problem)?;
    Ok(options)
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use hoplab_proto::Duration;

    use crate::error::InputError;
    use crate::topology::{self, Plan, yaml};

    fn plan(routing: &str) -> Result<Plan, InputError> {
        let text = format!(
            "
networks:
  net: {{ waveform: wb-tdma, link: {{ summary_interval: 3s }} }}
nodes:
  a: {{ networks: net, position: [0, 0] }}
  b: {{ networks: net, position: [9, 0], routing: {{ summary_interval: 5s }} }}
routing: {routing}"
        );
        topology::plan(yaml::parse("t.yaml", &text)?, Path::new("t.yaml"), None)
    }

    #[test]
    fn options_are_read_for_the_router_of_each_node_and_for_its_link_layers() {
        let plan = plan("{ protocol: olsr-xl2, summary_interval: 7s }").unwrap();
        let [a, b] = &plan.node_options[..] else { panic!("there are two nodes") };
        let intervals = [&a.routing.olsr, &b.routing.olsr, &a.interfaces[0].mesh];
        assert_eq!(intervals.map(|each| each.summary_interval), [7, 5, 3].map(Duration::from_secs));
    }

    #[test]
    fn local_repair_is_a_key_of_the_on_demand_protocols_only() {
        let local_repair = |routing: &str| {
            let text = format!(
                "networks: {{ net: {{ waveform: wire }} }}
nodes: {{ a: {{ networks: net, position: [0, 0] }} }}
routing: {routing}"
            );
            topology::plan(yaml::parse("t.yaml", &text)?, Path::new("t.yaml"), None)
                .map(|plan| plan.node_options[0].routing.aodv.local_repair)
        };
        assert!(!local_repair("aodv").unwrap());
        assert!(local_repair("{ protocol: aodv, local_repair: true }").unwrap());
        assert!(local_repair("{ protocol: dual-path, local_repair: true }").unwrap());
        let error = local_repair("{ protocol: olsr, local_repair: true }").unwrap_err();
        assert_eq!(error.to_string(), "unknown key `local_repair`");
    }

    #[test]
    fn a_wrong_option_gets_the_same_errors_as_any_key() {
        let error = |routing| plan(routing).err().unwrap();
        let misspelt = error("{ sumary_interval: 7s }");
        assert_eq!(misspelt.advice(), Some("did you mean `summary_interval`?"));
        let too_short = error("{ summary_interval: 1ms }");
        assert!(too_short.to_string().starts_with("`routing.summary_interval` must be zero, or"));
        assert_eq!(too_short.location().map(|(_, line)| line), Some(7));
        assert_eq!(error("aodv").to_string(), "unknown key `summary_interval`");
    }
}
