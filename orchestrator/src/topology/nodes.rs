//! Builds each node's settings, without its flows, fixed routes and ports, which later steps add.

use hoplab_node_agent::{InterfaceSettings, NeighborSettings, NodeSettings, dlep, station_address};
use hoplab_proto::{Duration, NetworkId, NodeId, Seed, Station};
use hoplab_radio_emulator::{MediumSettings, NetworkSettings};
use hoplab_routing::Radio;

use super::channels;
use super::names::NameTable;
use super::plan::NetworkPlan;
use super::spec::{Arp, NetworkSpec, Spec};
use super::yaml::Locations;
use crate::error::InputError;

/// Returns the settings of each node, indexed by `NodeId`.
pub fn expand(
    spec: &Spec,
    name_table: &NameTable,
    locations: &Locations,
    networks: &[NetworkPlan],
    medium: &MediumSettings,
) -> Result<Vec<NodeSettings>, InputError> {
    locations.check("routing", spec.routing.validate())?;
    for (name, group) in &spec.nodes {
        if let Some(routing) = &group.routing {
            locations.check(&format!("nodes.{name}.routing"), routing.validate())?;
        }
        let problem = "needs `origin: [latitude, longitude]` at the top level";
        let has_origin = medium.origin.is_some();
        locations.require(!group.gps || has_origin, &format!("nodes.{name}.gps"), problem)?;
    }

    let templates = interface_templates(spec, name_table, locations, networks, medium)?;
    let smallest_mtu = spec.networks.values().filter_map(|network| Some(network.mtu?.0)).min();
    let mut nodes = Vec::new();
    for ((name, member), id) in name_table.nodes.iter().zip((0..).map(NodeId)) {
        let mut interfaces = Vec::new();
        for network in &member.networks {
            let members = &name_table.networks[network.index()];
            let mut interface = templates[network.index()].clone();
            interface.node = id;
            interface.station = Station(members.partition_point(|&other| other < id) as u16);
            interfaces.push(interface);
        }
        let group = &spec.nodes[member.group];
        let routing = group.routing.as_ref().unwrap_or(&spec.routing).clone();
        let mut node = NodeSettings::new(id, name.clone(), Seed(spec.seed), interfaces, routing);
        node.gps = medium.origin.filter(|_| group.gps);
        node.smallest_mtu = smallest_mtu;
        node.ipv6 = spec.ipv6;
        node.serves_neighbors = group.neighbors;
        nodes.push(node);
    }
    for node in captured(spec, name_table, locations)? {
        nodes[node.index()].pcap = true;
    }
    check_olsr_routers(&nodes, locations)?;
    Ok(nodes)
}

/// Returns, for each network, the interface that all of its members have, apart from the node and
/// the station.
fn interface_templates(
    spec: &Spec,
    name_table: &NameTable,
    locations: &Locations,
    plans: &[NetworkPlan],
    medium: &MediumSettings,
) -> Result<Vec<InterfaceSettings>, InputError> {
    let channels = channels::numbers(spec, name_table, &medium.networks, locations)?;
    let mut templates = Vec::new();
    for (network, id) in medium.networks.iter().zip((0..).map(NetworkId)) {
        let keys = &spec.networks[id.index()];
        let plan = &plans[id.index()];
        let name = network.name.clone();
        let stations = network.members.len() as u16;
        let mut interface =
            InterfaceSettings::new(NodeId(0), id, name, plan.subnet, stations, Station(0));
        interface.mtu = plan.mtu;
        interface.link = plan.link.clone();
        interface.frame_length = plan.capacity.frame_length;
        interface.frame_offset = network.mac.frame_offset();
        interface.has_real_arp = keys.arp == Arp::Real;
        interface.flood_jitter_per_byte = flood_jitter_per_byte(keys, network, locations)?;
        interface.radio = Radio {
            channel: channels[id.index()],
            rate: network.phy.rate,
            access_overhead: network.mac.access_overhead(),
            level: keys.level.unwrap_or(1),
            range: network.range(),
        };

        // Without a list, a node works addresses out from the subnet, which is faster.
        let usual = (0..stations).map(|station| station_address(plan.subnet, Station(station)));
        if !plan.addresses.iter().copied().eq(usual) {
            interface.addresses = plan.addresses.as_slice().into();
        }

        // A radio learns its neighbours from their hellos, so all radios send them if one asks.
        let serves_neighbors =
            |node: &NodeId| spec.nodes[name_table.nodes[node.index()].group].neighbors;
        if keys.dlep || network.members.iter().any(serves_neighbors) {
            interface.neighbors = Some(neighbors(&network.name, keys, plan, locations)?);
        }
        templates.push(interface);
    }
    Ok(templates)
}

/// Converts `flood_jitter`, which is a multiple of a packet's time on air, to a time for each byte.
fn flood_jitter_per_byte(
    keys: &NetworkSpec,
    network: &NetworkSettings,
    locations: &Locations,
) -> Result<Duration, InputError> {
    let jitter = keys.flood_jitter.unwrap_or(network.mac.default_flood_jitter(&network.phy));
    let path = format!("networks.{}.flood_jitter", network.name);
    locations.require((0.0..=100.0).contains(&jitter), &path, "must be from 0 to 100")?;
    let rate = network.phy.broadcast_rate.unwrap_or(network.phy.rate);
    Ok(Duration::from_secs_f64(jitter * 8.0 / rate.0))
}

/// The settings of the neighbour lists of the radios on the network `name`.
fn neighbors(
    name: &str,
    keys: &NetworkSpec,
    plan: &NetworkPlan,
    locations: &Locations,
) -> Result<NeighborSettings, InputError> {
    let path = |key| format!("networks.{name}.{key}");
    let default_interval = Duration::from_secs(1).max(plan.capacity.frame_length * 2);
    let interval = keys.neighbor_interval.unwrap_or(default_interval);
    let is_usable = (Duration::from_millis(10)..Duration::FOREVER).contains(&interval);
    locations.require(
        is_usable,
        &path("neighbor_interval"),
        "must be at least 10ms, and finite",
    )?;

    let modem = dlep::modem_address(plan.subnet);
    let problem =
        format!("needs the subnet's last address, {modem}, for the modems, and a node has it");
    locations.require(!keys.dlep || !plan.addresses.contains(&modem), &path("dlep"), problem)?;

    let mut settings = NeighborSettings::default();
    settings.hello_interval = interval;
    settings.dlep = keys.dlep;
    Ok(settings)
}

/// The nodes that `pcap` selects.
fn captured(
    spec: &Spec,
    name_table: &NameTable,
    locations: &Locations,
) -> Result<Vec<NodeId>, InputError> {
    match spec.pcap.as_ref().map(|selector| &selector.0[..]) {
        None => Ok(Vec::new()),
        Some([word]) if word == "false" => Ok(Vec::new()),
        Some([word]) if word == "true" => name_table.select(locations, "pcap", &["all".into()]),
        Some(names) => name_table.select(locations, "pcap", names),
    }
}

/// Checks that the OLSR routers agree with each other, and with the link layers below them.
fn check_olsr_routers(nodes: &[NodeSettings], locations: &Locations) -> Result<(), InputError> {
    let mut sends_mid = None;
    for node in nodes {
        let Some(olsr) = node.routing.olsr() else { continue };
        if olsr.l2_link_sensing
            && let Some(radio) = node.interfaces.iter().find(|radio| !radio.link.knows_peers())
        {
            let problem = InputError::new(format!(
                "the router of `{}` takes its links from layer 2, but `link: direct` does not detect links",
                node.name
            ))
            .help("use `link: olsr` or `link: nhd`, or set routing.l2_link_sensing to false");
            return Err(locations.locate(&format!("networks.{}.link", radio.name), problem));
        }
        let agrees = *sends_mid.get_or_insert(olsr.mid) == olsr.mid;
        locations.require(agrees, "routing.mid", "must be the same on every node")?;
    }
    Ok(())
}
