//! Checks a topology's `measure`, the named parts of the applications' traffic, and says which
//! parts a packet belongs to.

use std::net::IpAddr;
use std::ops::RangeInclusive;

use hoplab_formats::ip;
use hoplab_proto::{Dscp, NodeId};

use super::names::{NameTable, check_names};
use super::spec::{MeasureSpec, Spec};
use super::yaml::Locations;
use crate::error::InputError;

/// The most measures, with `all`. A packet's measures are kept as the bits of one number.
pub const MAX_MEASURES: usize = 64;

/// A named part of the applications' traffic. A list that is empty matches everything.
#[derive(Default)]
pub struct Measure {
    pub name: String,
    protocol: Option<u8>,
    ports: Vec<RangeInclusive<u16>>,
    senders: Vec<NodeId>,
    /// The nodes, and the other addresses, to which packets may go.
    receivers: (Vec<NodeId>, Vec<IpAddr>),
    dscps: Vec<Dscp>,
}

/// What a [`Measure`] can ask about a packet.
#[derive(Clone, Copy)]
pub struct PacketFacts {
    pub from: NodeId,
    pub destination: IpAddr,
    /// The node that has the destination address, if any does.
    pub to: Option<NodeId>,
    pub protocol: u8,
    /// The service's port.
    pub port: Option<u16>,
    pub dscp: Dscp,
}

impl Measure {
    pub fn matches(&self, packet: &PacketFacts) -> bool {
        let (nodes, addresses) = &self.receivers;
        let is_for_receiver = (nodes.is_empty() && addresses.is_empty())
            || packet.to.is_some_and(|to| nodes.binary_search(&to).is_ok())
            || addresses.contains(&packet.destination);
        let has_port =
            |range: &RangeInclusive<u16>| packet.port.is_some_and(|port| range.contains(&port));
        is_for_receiver
            && self.protocol.is_none_or(|protocol| protocol == packet.protocol)
            && (self.ports.is_empty() || self.ports.iter().any(has_port))
            && (self.senders.is_empty() || self.senders.binary_search(&packet.from).is_ok())
            && (self.dscps.is_empty() || self.dscps.contains(&packet.dscp))
    }
}

/// Returns the measure `all`, followed by the topology's own.
pub fn expand(
    spec: &Spec,
    name_table: &NameTable,
    locations: &Locations,
) -> Result<Vec<Measure>, InputError> {
    if spec.measure.contains_key("all") {
        let problem =
            InputError::new("the name `all` is reserved for all of the applications' traffic");
        return Err(locations.locate_key("measure", "all", problem));
    }
    check_names(locations, "measure", spec.measure.keys())?;
    let problem = format!("has more than the limit of {} entries", MAX_MEASURES - 1);
    locations.require(spec.measure.len() < MAX_MEASURES, "measure", problem)?;
    let own =
        spec.measure.iter().map(|(name, measure)| check(name, measure, name_table, locations));
    std::iter::once(Ok(Measure { name: "all".into(), ..Measure::default() })).chain(own).collect()
}

fn port_range(text: &str) -> Option<RangeInclusive<u16>> {
    let (first, last) = text.split_once('-').unwrap_or((text, text));
    Some(first.trim().parse().ok()?..=last.trim().parse().ok()?).filter(|range| !range.is_empty())
}

fn check(
    name: &str,
    spec: &MeasureSpec,
    name_table: &NameTable,
    locations: &Locations,
) -> Result<Measure, InputError> {
    let path = |key: &str| format!("measure.{name}.{key}");
    let mut measure = Measure { name: name.into(), ..Measure::default() };
    if let Some(text) = &spec.protocol {
        measure.protocol = ip::protocol_number(text);
        let problem = "must be tcp, udp, icmp, icmpv6, sctp, gre, esp or a number from 0 to 255";
        locations.require(measure.protocol.is_some(), &path("protocol"), problem)?;
    }
    if let Some(ports) = &spec.port {
        measure.ports =
            ports.0.iter().map(|text| port_range(text)).collect::<Option<_>>().unwrap_or_default();
        let problem =
            "must be a port from 0 to 65535, a range such as 5000-5010, or a list of those";
        locations.require(!measure.ports.is_empty(), &path("port"), problem)?;
    }
    if let Some(from) = &spec.from {
        measure.senders = name_table.select(locations, &path("from"), &from.0)?;
    }
    if let Some(to) = &spec.to {
        let (nodes, addresses) = &mut measure.receivers;
        addresses.extend(to.0.iter().filter_map(|text| text.parse::<IpAddr>().ok()));
        let names =
            Vec::from_iter(to.0.iter().filter(|text| text.parse::<IpAddr>().is_err()).cloned());
        if !names.is_empty() || addresses.is_empty() {
            *nodes = name_table.select(locations, &path("to"), &names)?;
        }
    }
    if let Some(dscps) = &spec.dscp {
        locations.require(!dscps.0.is_empty(), &path("dscp"), "is an empty list")?;
        measure.dscps.clone_from(&dscps.0);
    }
    Ok(measure)
}
