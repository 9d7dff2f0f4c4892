//! Builds the medium's config and the nodes' from a typed topology, checking each part.

use hoplab_node_agent::{InterfaceConfig, NodeConfig};
use hoplab_proto::{Duration, Instant, MTU, NodeId, Seed, Station};
use hoplab_radio_emulator::{
    JammerConfig, MediumConfig, NetworkConfig, Placement, Point, PropagationConfig,
};

use hoplab_routing::Radio;

use super::plan::{NetworkPlan, Plan};
use super::roster::{Roster, check_names};
use super::spec::Spec;
use super::{addresses, apps, chaos, events, files, flows};
use crate::error::InputError;
use crate::topology::yaml::Node;

pub fn expand(spec: Spec, document: Node, moment: Option<Instant>) -> Result<Plan, InputError> {
    document.require(spec.duration > Duration::ZERO, "duration", "must be above zero")?;
    let roster = Roster::new(&spec, &document)?;
    let subnets = addresses::subnets(&spec, &roster, &document)?;
    let networks: Vec<_> = (spec.networks.values().zip(subnets))
        .map(|(network, subnet)| NetworkPlan {
            waveform: network.waveform.clone(),
            subnet,
            mtu: network.mtu.map_or(MTU, |mtu| mtu.0),
            link: network.link.clone(),
        })
        .collect();
    let mut medium = medium(&spec, &roster, &document)?;
    let group = |member: &super::roster::Member| {
        spec.nodes.get_index(member.group).expect("members come from groups").0
    };
    let keys = roster.nodes.values().map(|member| format!("nodes.{}", group(member)));
    let keys =
        Vec::from_iter(keys.chain(spec.jammers.keys().map(|name| format!("jammers.{name}"))));
    let stretch =
        moment.map_or(Instant::ZERO..=Instant::ZERO + spec.duration, |moment| moment..=moment);
    let files = files::load(&document, &keys, stretch, &mut medium)?;
    let mut nodes = nodes(&spec, &roster, &networks, &medium, &document)?;
    let tracked = nodes.iter().filter(|node| node.routing.uses_fixes() || node.gps.is_some());
    medium.tracked = tracked.map(|node| node.id).collect();
    let flows = flows::assign(&spec, &roster, &document, &mut nodes)?;
    let apps = apps::expand(&spec, &roster, &document, &nodes)?;
    match spec.pcap.as_ref().map(|selector| &selector.0[..]) {
        Some([word]) if word == "true" || word == "false" => {
            nodes.iter_mut().for_each(|node| node.pcap = word == "true")
        }
        Some(names) => roster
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
    medium.events.extend(chaos::events(&spec.chaos, &roster, &document)?);
    Ok(Plan {
        rotation: spec.rotate.or((spec.duration == Duration::FOREVER).then(Default::default)),
        apps,
        roster,
        name: spec.name,
        duration: spec.duration,
        document,
        medium,
        nodes,
        networks,
        flows,
        files,
        expect: spec.expect,
    })
}

fn medium(spec: &Spec, roster: &Roster, document: &Node) -> Result<MediumConfig, InputError> {
    let mut sites = Vec::new();
    for (name, member) in &roster.nodes {
        let (group, node) = spec.nodes.get_index(member.group).expect("members come from groups");
        let placement = Placement {
            name: name.clone(),
            position: node.position,
            mobility: node.mobility.clone(),
            place: member.place,
            group_size: node.count.unwrap_or(1).into(),
            step: node.step,
            track: None,
        };
        document.check(&format!("nodes.{group}.mobility"), placement.validate())?;
        sites.push(placement);
    }
    let jammers = jammers(spec, roster, document, &mut sites)?;
    let events = (spec.events.iter().zip(0..))
        .map(|(event, id)| events::resolve(event, id, roster, document, &format!("events.{id}")))
        .collect::<Result<_, _>>()?;
    let networks = (0..spec.networks.len())
        .map(|index| network(spec, index, roster, document))
        .collect::<Result<_, _>>()?;
    Ok(MediumConfig {
        seed: Seed(spec.seed),
        sites,
        networks,
        jammers,
        events,
        airtime: spec.airtime,
        tracked: Vec::new(),
        origin: spec.origin,
    })
}

/// Adds each jammer's place to `sites`.
fn jammers(
    spec: &Spec,
    roster: &Roster,
    document: &Node,
    sites: &mut Vec<Placement>,
) -> Result<Vec<JammerConfig>, InputError> {
    check_names(document, "jammers", spec.jammers.keys())?;
    let mut jammers = Vec::new();
    for (name, jammer) in &spec.jammers {
        let path = |key: &str| format!("jammers.{name}.{key}");
        document.require(
            !roster.nodes.contains_key(name),
            &format!("jammers.{name}"),
            "has the name of a node",
        )?;
        let network = roster.network(document, &path("network"), &jammer.network)?;
        let target = &spec.networks[network.index()];
        let (all, stop) = (target.hopping.channels, jammer.stop.unwrap_or(Instant::NEVER));
        let channels = jammer.channels.unwrap_or(all);
        document.require(
            (0..=all).contains(&channels),
            &path("channels"),
            format!("cannot exceed the network's {all}"),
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

fn network(
    spec: &Spec,
    index: usize,
    roster: &Roster,
    document: &Node,
) -> Result<NetworkConfig, InputError> {
    let (name, network) = spec.networks.get_index(index).expect("the index is in range");
    let path = |key: &str| format!("networks.{name}.{key}");
    document.require(
        network.mtu.is_none_or(|mtu| (576..=MTU).contains(&mtu.0)),
        &path("mtu"),
        format!("must be from 576 to {MTU} bytes"),
    )?;
    document.check(&path("phy"), network.phy.validate())?;
    document.check(&path("hopping"), network.hopping.validate())?;
    document.check(&path("mac"), network.mac.validate(&network.phy))?;
    let is_csma = matches!(network.mac, hoplab_radio_emulator::MacConfig::Csma(_));
    let problem =
        "is not for 802.11, which stays on one channel; give each channel a network and a band";
    document.require(
        !is_csma || (network.hopping.channels, network.hopping.hops_per_slot) == (1, 1),
        &path("hopping"),
        problem,
    )?;
    for (rate, key) in [
        (network.phy.broadcast_rate, "phy.broadcast_rate"),
        (network.phy.control_rate, "phy.control_rate"),
    ] {
        document.require(is_csma || rate.is_none(), &path(key), "belongs to 802.11")?;
    }
    document.check(&path("link"), network.link.validate())?;
    document.check(&path("propagation"), network.propagation.validate())?;

    if let PropagationConfig::Matrix { links } = &network.propagation {
        for (number, link) in links.iter().enumerate() {
            let path = path(&format!("propagation.links.{number}"));
            for (end, site) in [&link.0, &link.1].into_iter().enumerate() {
                if !roster.nodes.contains_key(site) && !spec.jammers.contains_key(site) {
                    let problem = InputError::unknown(
                        "node",
                        site,
                        roster.nodes.keys().chain(spec.jammers.keys()),
                    );
                    return Err(document.locate(&format!("{path}.{end}"), problem));
                }
            }
            document.require(link.0 != link.1, &path, "joins a node to itself")?;
        }
    }

    let shares =
        |other: &super::spec::NetworkSpec| other.band.is_some() && other.band == network.band;
    let band = spec.networks.values().position(shares).unwrap_or(index);
    let (first_name, first) = spec.networks.get_index(band).expect("the index is in range");
    let is_alike = (first.phy.frequency, first.phy.bandwidth)
        == (network.phy.frequency, network.phy.bandwidth);
    document.require(
        is_alike,
        &path("band"),
        format!("is shared with `{first_name}`, whose frequency or bandwidth differs"),
    )?;

    let config = NetworkConfig {
        name: name.clone(),
        members: roster.networks[index].clone(),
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
            "cannot be `nhd` without the administrative slot of SCB",
        )?,
        (Some(needed), Some(room)) => {
            document.require(
                needed <= room,
                &path("link"),
                format!("needs {needed} bytes for so many nodes, and a slot has {room}"),
            )?;
        }
        (None, _) => {
            document.require(!config.is_adaptive(), &path("mac.adaptive"), "needs `link: nhd`")?
        }
    }
    Ok(config)
}

fn nodes(
    spec: &Spec,
    roster: &Roster,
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
    let radios = medium.networks.iter().zip(spec.networks.values()).map(|(config, spec)| Radio {
        channel: config.band as u8,
        rate: config.phy.rate,
        access_overhead: config.access_overhead(),
        level: spec.level.unwrap_or(1),
        range: config.range(),
    });
    let (radios, mut nodes) = (Vec::from_iter(radios), Vec::new());
    for ((name, member), id) in roster.nodes.iter().zip((0..).map(NodeId)) {
        let interfaces = member.networks.iter().map(|&network| {
            let (name, members) =
                roster.networks.get_index(network.index()).expect("ids come from the roster");
            let NetworkPlan { subnet, mtu, ref link, .. } = networks[network.index()];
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
                frame_length: config.frame_length(),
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
                "the router of `{}` takes its links from layer 2, and `link: direct` knows none",
                node.name
            ))
            .help("use `link: olsr` or `link: nhd`, or set routing.l2_link_sensing to false");
            return Err(document.locate(&format!("networks.{name}.link"), problem));
        }
    }
    let mut sends_mid = nodes.iter().filter_map(|node| Some(node.routing.olsr()?.mid));
    let is_agreed = sends_mid.next().is_none_or(|first| sends_mid.all(|other| other == first));
    document.require(is_agreed, "routing.mid", "must be the same on every node")?;
    let aliases: Vec<_> = (nodes.iter())
        .flat_map(|node| {
            node.interfaces[1..]
                .iter()
                .map(|radio| (radio.address().addr(), node.interfaces[0].address().addr()))
        })
        .collect();
    nodes.iter_mut().for_each(|node| node.aliases.clone_from(&aliases));
    Ok(nodes)
}
