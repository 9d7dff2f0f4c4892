//! Checks the `ports` and `host_ports` of a topology's nodes, and builds each node's forwards.

use std::collections::{HashMap, HashSet};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::ops::RangeInclusive;

use hoplab_node_agent::{Forward, ForwardDirection, NodeSettings};

use super::names::NameTable;
use super::spec::Spec;
use super::yaml::Locations;
use crate::error::InputError;

/// One entry of `ports` or `host_ports`: `[[ADDRESS:]HOST_PORT:]NODE_PORT[/tcp|/udp]`.
#[derive(Debug, PartialEq)]
struct Entry {
    address: IpAddr,
    /// The host's port, or a range with one port for each member of the group.
    host_ports: RangeInclusive<u16>,
    node_port: u16,
    is_udp: bool,
}

fn parse(text: &str) -> Option<Entry> {
    let (text, protocol) = text.split_once('/').unwrap_or((text, "tcp"));
    let port = |text: &str| text.parse::<u16>().ok().filter(|&port| port > 0);
    let mut fields = text.rsplitn(3, ':');
    let node = fields.next()?;
    let host = fields.next().unwrap_or(node);
    let (first, last) = host.split_once('-').unwrap_or((host, host));
    let address = fields.next().map(|address| address.trim_matches(['[', ']']).parse());
    Some(Entry {
        address: address.transpose().ok()?.unwrap_or(Ipv4Addr::LOCALHOST.into()),
        host_ports: port(first)?..=port(last)?,
        node_port: port(node)?,
        is_udp: ["tcp", "udp"].contains(&protocol).then_some(protocol == "udp")?,
    })
}

/// The ports on which the forwards so far listen.
#[derive(Default)]
struct Listeners {
    /// The host's addresses, by whether the protocol is UDP and by port.
    on_host: HashMap<(bool, u16), HashSet<IpAddr>>,
    /// The index of a node, whether the protocol is UDP, and the node's port.
    on_nodes: HashSet<(usize, bool, u16)>,
}

impl Listeners {
    /// Adds a forward of the node with this index, and returns whether its port was free.
    fn add(&mut self, node: usize, forward: &Forward) -> bool {
        if forward.direction != ForwardDirection::ToNode {
            return self.on_nodes.insert((node, forward.is_udp, forward.node_port));
        }
        let taken = self.on_host.entry((forward.is_udp, forward.host.port())).or_default();
        let address = forward.host.ip();
        let wildcards = [Ipv4Addr::UNSPECIFIED.into(), Ipv6Addr::UNSPECIFIED.into()];
        let is_covered = wildcards.iter().any(|wildcard| taken.contains(wildcard));
        let covers_another = address.is_unspecified() && !taken.is_empty();
        taken.insert(address) && !is_covered && !covers_another
    }
}

/// Adds each node's forwards to its settings.
pub fn assign(
    spec: &Spec,
    name_table: &NameTable,
    locations: &Locations,
    nodes: &mut [NodeSettings],
) -> Result<(), InputError> {
    let mut all = Vec::<(usize, Forward)>::new();
    let mut listeners = Listeners::default();
    for (index, member) in name_table.nodes.values().enumerate() {
        let group_spec = &spec.nodes[member.group];
        let lists = [
            ("ports", &group_spec.ports, ForwardDirection::ToNode),
            ("host_ports", &group_spec.host_ports, ForwardDirection::ToHost),
        ];
        for (key, list, direction) in lists {
            for (number, text) in list.iter().flat_map(|list| &list.0).enumerate() {
                let path = format!("{}.{key}.{number}", member.path);
                let entry = parse(text).ok_or_else(|| {
                    let problem = InputError::new(format!("`{text}` is not a port to forward"));
                    locations.locate(
                        &path,
                        problem.help(
                            "write 8080, \"8080:80\", \"5000:5000/udp\" or \"0.0.0.0:8080:80\"",
                        ),
                    )
                })?;
                let count = usize::from(group_spec.count.unwrap_or(1));
                let ports = entry.host_ports.len();
                locations.require(
                    ports == count || (ports == 1 && direction == ForwardDirection::ToHost),
                    &path,
                    format!("needs one port of the host for each node, which makes {count}: write a range such as \"8001-8003:80\""),
                )?;
                let host_port = entry.host_ports.start() + (member.index_in_group % ports) as u16;
                let mut forward = Forward::new(
                    all.len(),
                    direction,
                    SocketAddr::new(entry.address, host_port),
                    entry.node_port,
                );
                forward.is_udp = entry.is_udp;
                locations.require(
                    listeners.add(index, &forward),
                    &path,
                    "listens on a port that an earlier entry has taken",
                )?;
                all.push((index, forward));
            }
        }
    }
    for (node, forward) in all {
        nodes[node].forwards.push(forward);
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_port_is_taken_by_the_same_address_or_a_wildcard_with_the_same_protocol() {
        for (first, second, is_free) in [
            ("127.0.0.1:80", "127.0.0.1:80", false),
            ("127.0.0.1:80", "0.0.0.0:80", false),
            ("[::]:80", "127.0.0.1:80", false),
            ("127.0.0.1:80", "127.0.0.2:80", true),
            ("0.0.0.0:80", "0.0.0.0:81", true),
        ] {
            let forward =
                |host: &str| Forward::new(0, ForwardDirection::ToNode, host.parse().unwrap(), 7);
            let mut listeners = Listeners::default();
            assert!(listeners.add(0, &forward(first)));
            assert_eq!(listeners.add(1, &forward(second)), is_free, "{first} and {second}");
            let mut udp = forward(second);
            udp.is_udp = true;
            assert!(listeners.add(1, &udp));
        }
    }

    #[test]
    fn entries_have_composes_short_syntax_and_default_to_the_loopback_address() {
        let entry = |address: &str, host_ports, node_port, is_udp| {
            Some(Entry { address: address.parse().unwrap(), host_ports, node_port, is_udp })
        };
        assert_eq!(parse("80"), entry("127.0.0.1", 80..=80, 80, false));
        assert_eq!(parse("5001:5000/udp"), entry("127.0.0.1", 5001..=5001, 5000, true));
        assert_eq!(parse("0.0.0.0:8001-8003:80/tcp"), entry("0.0.0.0", 8001..=8003, 80, false));
        assert_eq!(parse("[::1]:81:80"), entry("::1", 81..=81, 80, false));
        for wrong in ["", "0", "65536", "http", "80/sctp", "1-3", "localhost:80:80", ":80"] {
            assert_eq!(parse(wrong), None, "{wrong}");
        }
    }
}
