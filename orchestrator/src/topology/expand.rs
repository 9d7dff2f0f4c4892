//! Builds a [`Plan`] from a deserialised topology: the medium's config and each node's config.
//! Every part is checked on the way.

use hoplab_node_agent::{InterfaceConfig, NodeConfig};
use hoplab_proto::{Duration, Instant, MTU, NodeId, Seed, Station};
use hoplab_radio_emulator::{
    JammerConfig, MediumConfig, NetworkConfig, Placement, Point, PropagationConfig,
};

use hoplab_routing::Radio;

use super::names::{NameTable, check_names};
use super::plan::{NetworkPlan, Plan};
use super::spec::Spec;
use super::{addresses, apps, channels, chaos, events, files, flows, mac_options};
use crate::error::InputError;
use crate::topology::yaml::Node;

/// Checks `spec` and builds its plan. `document` is the YAML tree that `spec` was deserialised
/// from, and lets errors point at a line. `only_at` limits the loading of files to one instant.
pub fn expand(
    mut spec: Spec,
    document: Node,
    only_at: Option<Instant>,
) -> Result<Plan, InputError> {
    document.require(spec.duration > Duration::ZERO, "duration", "must be above zero")?;
    let name_table = NameTable::new(&spec, &document)?;
    let subnets = addresses::subnets(&spec, &name_table, &document)?;
    for (index, (name, group)) in spec.nodes.iter().enumerate() {
        let check = |key, names: Vec<_>| {
            addresses::check_networks(
                &name_table,
                &document,
                (index, &format!("nodes.{name}.{key}")),
                names.into_iter(),
            )
        };
        check("addresses", group.addresses.keys().collect())?;
        check("radios", group.radios.keys().collect())?;
        check("plug", group.plug.keys().collect())?;
    }
    let mut files = files::Files::default();
    let mut medium_options = mac_options::expand(&mut spec, &name_table, &document, &mut files)?;
    let mut medium = medium(&spec, &name_table, &document)?;
    for (event, id) in spec.events.iter().zip(0..) {
        let change = events::resolve(event, id, &name_table, &document, &format!("events.{id}"))?;
        events::add(change, &mut medium, &mut medium_options);
    }
    let mut networks = Vec::new();
    for (index, (network, subnet)) in spec.networks.values().zip(subnets).enumerate() {
        let (config, options) = (&medium.networks[index], &medium_options.networks[index]);
        document.check(&format!("networks.{}.mac", config.name), options.validate(config))?;
        networks.push(NetworkPlan {
            waveform: network.waveform.clone(),
            subnet,
            addresses: addresses::of_members(&spec, &name_table, &document, &config.name, subnet)?,
            mtu: network.mtu.map_or(MTU, |mtu| mtu.0),
            link: network.link.clone(),
            capacity: config.capacity(options),
            schedule: mac_options::schedule_name(&config.mac, options),
        });
    }
    let group = |member: &super::names::NodeEntry| {
        spec.nodes.get_index(member.group).expect("members come from groups").0
    };
    let site_paths = name_table.nodes.values().map(|member| format!("nodes.{}", group(member)));
    let site_paths =
        Vec::from_iter(site_paths.chain(spec.jammers.keys().map(|name| format!("jammers.{name}"))));
    files.load(
        &document,
        &site_paths,
        (Instant::ZERO + spec.duration, only_at),
        (&mut medium, &mut medium_options),
    )?;
    super::link_options::assign(
        &spec,
        &name_table,
        &document,
        &medium,
        &mut medium_options,
        &mut files,
    )?;
    files::graph::add_links(
        &spec,
        &name_table,
        &document,
        (&mut medium, &mut medium_options),
        &mut files,
    )?;
    let mut nodes = nodes(&spec, &name_table, &networks, &medium, &document)?;
    let tracked = nodes.iter().filter(|node| node.routing.uses_fixes() || node.gps.is_some());
    medium.tracked = tracked.map(|node| node.id).collect();
    let apps = apps::expand(&spec, &name_table, &document, &nodes, &networks)?;
    match spec.pcap.as_ref().map(|selector| &selector.0[..]) {
        Some([word]) if word == "true" || word == "false" => {
            nodes.iter_mut().for_each(|node| node.pcap = word == "true")
        }
        Some(names) => name_table
            .select(&document, "pcap", names)?
            .iter()
            .for_each(|node| nodes[node.index()].pcap = true),
        None => {}
    }
    document.require(
        spec.rotate.is_none_or(|rotation| rotation.size.0 >= 1_000),
        "rotate.size",
        "must be at least 1kB",
    )?;
    medium.events.extend(chaos::events(&spec.chaos, &name_table, &document)?);
    let mut node_options = super::options::of_nodes(&spec, &name_table, &document, &networks)?;
    super::static_routes::assign(
        &spec,
        &name_table,
        &document,
        &networks,
        &mut nodes,
        &mut node_options,
    )?;
    super::ports::assign(&spec, &name_table, &document, &mut node_options)?;
    let private_runs = name_table.nodes.values().zip((0..).map(NodeId)).filter(|(member, _)| {
        let group = &spec.nodes[member.group];
        group.private_run.unwrap_or(group.apps.iter().any(|app| !app.templates.is_empty()))
    });
    let private_runs = private_runs.map(|(_, node)| node).collect();
    files.paths.extend(
        spec.nodes.values().flat_map(|group| &group.apps).flat_map(|app| app.templates.clone()),
    );
    let mut plan = Plan {
        measures: super::measures::expand(&spec, &name_table, &document)?,
        outages: super::outages::expand(&spec.outages, &name_table, &document)?,
        node_options,
        rotation: spec.rotate.or((spec.duration == Duration::FOREVER).then(Default::default)),
        apps,
        compose_files: spec.compose.clone().map(|files| files.0).unwrap_or_default(),
        name_table,
        owners: Default::default(),
        name: spec.name.clone(),
        duration: spec.duration,
        document,
        medium,
        medium_options,
        nodes,
        networks,
        flows: Vec::new(),
        plugs: Vec::new(),
        until: None,
        has_ipv6: spec.ipv6,
        private_runs,
        written_events: Default::default(),
        files,
        expect: spec.expect.clone(),
    };
    plan.until = spec.until.as_ref().map(|name| until(&plan, name)).transpose()?;
    super::event_files::assign(&spec, &mut plan)?;
    super::plugs::assign(&spec, &mut plan)?;
    flows::assign(&spec, &mut plan).map(|()| plan)
}

/// The index of the app that `until` names.
fn until(plan: &Plan, name: &str) -> Result<usize, InputError> {
    let number = plan.app(name).map_err(|problem| plan.document.locate("until", problem))?;
    let can_end = plan.apps[number].config.restart != hoplab_node_agent::Restart::Always;
    plan.document.require(
        can_end,
        "until",
        "names an app with `restart: always`, which never ends",
    )?;
    Ok(number)
}

/// Builds the emulator's config. Its sites are the nodes, in the order of their ids, followed by
/// the jammers.
fn medium(
    spec: &Spec,
    name_table: &NameTable,
    document: &Node,
) -> Result<MediumConfig, InputError> {
    let mut sites = Vec::new();
    for (name, member) in &name_table.nodes {
        let (group, node) = spec.nodes.get_index(member.group).expect("members come from groups");
        let placement = Placement {
            name: name.clone(),
            position: node.position,
            mobility: node.mobility.clone(),
            place: member.index_in_group,
            group_size: node.count.unwrap_or(1).into(),
            step: node.step,
            track: None,
        };
        document.check(&format!("nodes.{group}.mobility"), placement.validate())?;
        sites.push(placement);
    }
    let jammers = jammers(spec, name_table, document, &mut sites)?;
    let networks = (0..spec.networks.len())
        .map(|index| network(spec, index, name_table, document))
        .collect::<Result<_, _>>()?;
    Ok(MediumConfig {
        seed: Seed(spec.seed),
        sites,
        networks,
        jammers,
        events: Vec::new(),
        airtime: spec.airtime,
        tracked: Vec::new(),
        origin: spec.origin,
    })
}

/// Builds the jammers' configs, and appends each jammer's placement to `sites`.
fn jammers(
    spec: &Spec,
    name_table: &NameTable,
    document: &Node,
    sites: &mut Vec<Placement>,
) -> Result<Vec<JammerConfig>, InputError> {
    check_names(document, "jammers", spec.jammers.keys())?;
    let mut jammers = Vec::new();
    for (name, jammer) in &spec.jammers {
        let path = |key: &str| format!("jammers.{name}.{key}");
        document.require(
            !name_table.nodes.contains_key(name),
            &format!("jammers.{name}"),
            "has the same name as a node",
        )?;
        let network = name_table.network(document, &path("network"), &jammer.network)?;
        let target = &spec.networks[network.index()];
        let (all, stop) = (target.hopping.channels, jammer.stop.unwrap_or(Instant::NEVER));
        let channels = jammer.channels.unwrap_or(all);
        document.require(
            (0..=all).contains(&channels),
            &path("channels"),
            format!("cannot exceed the network's {all} channels"),
        )?;
        document.require(jammer.start < stop, &path("stop"), "must be after `start`")?;
        let placement = Placement {
            position: jammer.position,
            mobility: jammer.mobility.clone(),
            ..Placement::fixed(name, Point::default())
        };
        document.check(&path("mobility"), placement.validate())?;
        let (site, power) = (NodeId(sites.len() as u16), jammer.power.unwrap_or(target.phy.power));
        jammers.push(JammerConfig { site, network, power, channels, start: jammer.start, stop });
        sites.push(placement);
    }
    Ok(jammers)
}

/// Checks the network with this index in `spec.networks`, and builds its config for the emulator.
fn network(
    spec: &Spec,
    index: usize,
    name_table: &NameTable,
    document: &Node,
) -> Result<NetworkConfig, InputError> {
    let (name, network) = spec.networks.get_index(index).expect("the index is in range");
    let path = |key: &str| format!("networks.{name}.{key}");
    document.require(
        network.mtu.is_none_or(|mtu| (576..=MTU).contains(&mtu.0)),
        &path("mtu"),
        format!("must be from 576 to {MTU} bytes"),
    )?;
    let fits_ipv6 = !spec.ipv6 || network.mtu.is_none_or(|mtu| mtu.0 >= 1280);
    document.require(fits_ipv6, &path("mtu"), "must be at least 1280 bytes for IPv6")?;
    document.check(&path("phy"), network.phy.validate())?;
    document.check(&path("hopping"), network.hopping.validate())?;
    document.check(&path("mac"), network.mac.validate(&network.phy))?;
    let is_csma = matches!(network.mac, hoplab_radio_emulator::MacConfig::Csma(_));
    let problem = "is not supported by 802.11, which stays on one channel; use a separate network and band for each channel";
    document.require(
        !is_csma || (network.hopping.channels, network.hopping.hops_per_slot) == (1, 1),
        &path("hopping"),
        problem,
    )?;
    for (rate, key) in [
        (network.phy.broadcast_rate, "phy.broadcast_rate"),
        (network.phy.control_rate, "phy.control_rate"),
    ] {
        document.require(is_csma || rate.is_none(), &path(key), "applies only to 802.11")?;
    }
    document.check(&path("link"), network.link.validate())?;
    document.check(&path("propagation"), network.propagation.validate())?;

    if let PropagationConfig::Matrix { links } = &network.propagation {
        for (number, link) in links.iter().enumerate() {
            let path = path(&format!("propagation.links.{number}"));
            for (end, site) in [&link.0, &link.1].into_iter().enumerate() {
                if !name_table.nodes.contains_key(site) && !spec.jammers.contains_key(site) {
                    let problem = InputError::unknown(
                        "node",
                        site,
                        name_table.nodes.keys().chain(spec.jammers.keys()),
                    );
                    return Err(document.locate(&format!("{path}.{end}"), problem));
                }
            }
            document.require(link.0 != link.1, &path, "joins a node to itself")?;
        }
    }

    // A band is identified by the index of the first network on it.
    let shares_band =
        |other: &super::spec::NetworkSpec| other.band.is_some() && other.band == network.band;
    let band = spec.networks.values().position(shares_band).unwrap_or(index);
    let (first_name, first) = spec.networks.get_index(band).expect("the index is in range");
    let has_same_spectrum = (first.phy.frequency, first.phy.bandwidth)
        == (network.phy.frequency, network.phy.bandwidth);
    document.require(
        has_same_spectrum,
        &path("band"),
        format!("is shared with `{first_name}`, whose frequency or bandwidth differs"),
    )?;

    let config = NetworkConfig {
        name: name.clone(),
        members: name_table.networks[index].clone(),
        band,
        phy: network.phy.clone(),
        hopping: network.hopping.clone(),
        mac: network.mac.clone(),
        propagation: network.propagation.clone(),
    };
    match (network.link.discovery_bytes(config.members.len()), config.max_discovery_bytes()) {
        (Some(_), None) => document.require(
            false,
            &path("link"),
            "can be `nhd` only with an SCB MAC, whose administrative slot it uses",
        )?,
        (Some(needed), Some(available)) => {
            document.require(
                needed <= available,
                &path("link"),
                format!(
                    "needs {needed} bytes for this number of nodes, but a slot has only {available}"
                ),
            )?;
        }
        (None, _) => {
            document.require(!config.is_adaptive(), &path("mac.adaptive"), "needs `link: nhd`")?
        }
    }
    Ok(config)
}

/// Builds each node's config, without its flows and captures, which the caller adds.
fn nodes(
    spec: &Spec,
    name_table: &NameTable,
    networks: &[NetworkPlan],
    medium: &MediumConfig,
    document: &Node,
) -> Result<Vec<NodeConfig>, InputError> {
    document.check("routing", spec.routing.validate())?;
    for (name, group) in &spec.nodes {
        document.check(
            &format!("nodes.{name}.routing"),
            group.routing.as_ref().map_or(Ok(()), |own| own.validate()),
        )?;
    }
    let channels = channels::numbers(spec, name_table, &medium.networks, document)?;
    let configs = medium.networks.iter().zip(spec.networks.values());
    let radios = configs.zip(channels).map(|((config, spec), channel)| Radio {
        channel,
        rate: config.phy.rate,
        access_overhead: config.access_overhead(),
        level: spec.level.unwrap_or(1),
        range: config.range(),
    });
    let (radios, mut nodes) = (Vec::from_iter(radios), Vec::new());
    for ((name, member), id) in name_table.nodes.iter().zip((0..).map(NodeId)) {
        let interfaces = member.networks.iter().map(|&network| {
            let (name, members) = name_table
                .networks
                .get_index(network.index())
                .expect("ids come from the name table");
            let NetworkPlan { subnet, mtu, ref link, ref capacity, .. } = networks[network.index()];
            let config = &medium.networks[network.index()];
            let station = Station(members.partition_point(|&other| other < id) as u16);
            InterfaceConfig {
                node: id,
                mtu,
                network,
                name: name.clone(),
                subnet,
                stations: members.len() as u16,
                station,
                frame_length: capacity.frame_length,
                frame_offset: config.frame_offset(),
                radio: radios[network.index()],
                link: link.clone(),
            }
        });
        let (group, group_spec) =
            spec.nodes.get_index(member.group).expect("members come from groups");
        let problem = "needs `origin: [latitude, longitude]` at the top level";
        document.require(
            !group_spec.gps || medium.origin.is_some(),
            &format!("nodes.{group}.gps"),
            problem,
        )?;
        nodes.push(NodeConfig {
            id,
            name: name.clone(),
            seed: Seed(spec.seed),
            interfaces: interfaces.collect(),
            routing: group_spec.routing.as_ref().unwrap_or(&spec.routing).clone(),
            aliases: Vec::new(),
            sources: Vec::new(),
            sinks: Vec::new(),
            has_kernel: false,
            pcap: false,
            gps: medium.origin.filter(|_| group_spec.gps),
        });
    }
    for node in
        nodes.iter().filter(|node| node.routing.olsr().is_some_and(|olsr| olsr.l2_link_sensing))
    {
        if let Some(InterfaceConfig { name, .. }) =
            node.interfaces.iter().find(|radio| !radio.link.knows_peers())
        {
            let problem = InputError::new(format!(
                "the router of `{}` takes its links from layer 2, but `link: direct` does not detect links",
                node.name
            ))
            .help("use `link: olsr` or `link: nhd`, or set routing.l2_link_sensing to false");
            return Err(document.locate(&format!("networks.{name}.link"), problem));
        }
    }
    let mut sends_mid = nodes.iter().filter_map(|node| Some(node.routing.olsr()?.mid));
    let is_consistent = sends_mid.next().is_none_or(|first| sends_mid.all(|other| other == first));
    document.require(is_consistent, "routing.mid", "must be the same on every node")?;
    Ok(nodes)
}
