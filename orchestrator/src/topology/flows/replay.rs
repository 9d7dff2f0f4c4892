//! Configures the flows that replay the applications' packets of a run directory or of a capture.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::net::Ipv4Addr;
use std::path::Path;

use hoplab_formats::capture::Datagram;
use hoplab_formats::ip;
use hoplab_node_agent::{Script, ScriptSettings, ScriptedPacket};
use hoplab_proto::{Duration, FlowId, Instant, NodeId};

use super::scripted::{self, HostMap};
use crate::common::format::count;
use crate::error::InputError;
use crate::topology::files;
use crate::topology::plan::{FlowPlan, Membership, Plan};
use crate::topology::recording::Recording;
use crate::topology::spec::FlowSpec;

/// The most unknown hosts that a message lists.
const MAX_LISTED: usize = 5;

/// Reads the recording or the capture at `path`, and gives each sender its packets.
pub fn assign(
    plan: &mut Plan,
    id: FlowId,
    name: &str,
    flow: &FlowSpec,
    path: &Path,
) -> Result<FlowPlan, InputError> {
    let key = format!("traffic.{name}.replay");
    let mut warnings = BTreeSet::new();
    let locate = |problem| plan.locations.locate(&key, problem);
    let mut replay = Replay::new(plan, HostMap::new(plan, name, flow)?, flow.start.at);
    let paths = if path.is_dir() {
        let recording = files::recording(path, &mut warnings).map_err(locate)?;
        replay.add_recording(&recording);
        recording.files.clone()
    } else {
        replay
            .add_capture(&files::capture(path, &mut warnings).map_err(locate)?, flow.to.is_none());
        vec![path.into()]
    };
    let Replay { mut packets, members, unknown, skipped, tcp, .. } = replay;
    let unknown =
        Vec::from_iter(unknown.iter().take(MAX_LISTED).map(|host| format!("`{host}`"))).join(", ");
    let senders = plan.select_at(&format!("traffic.{name}.from"), &flow.from)?;
    packets.retain(|node, _| senders.contains(node));
    if packets.is_empty() {
        let problem =
            InputError::new(format!("{} has no packet that these nodes can send", path.display()));
        let help = format!("say which nodes stand for hosts such as {unknown} with `map`");
        return Err(locate(if skipped > 0 { problem.help(help) } else { problem }));
    }
    let mut warn = |warning: String| warnings.insert(format!("{}: {warning}", path.display()));
    if skipped > 0 {
        let packets = count(skipped, "packet");
        warn(format!(
            "left out {packets} of hosts that are not nodes, such as {unknown}; see `map`"
        ));
    }
    let first = packets.values().map(|own| flow.start.at + own[0].time).min();
    if let Some(first) = first.filter(|&first| first >= plan.end() && flow.start.at < plan.end()) {
        warn(format!("its first packet is at {first}, when the run is over"));
    }
    if tcp > 0 {
        let packets = count(tcp, "TCP packet");
        warn(format!(
            "holds {packets}. A replay keeps their recorded times, whereas TCP would adapt to loss and delay"
        ));
    }
    plan.files.warnings.extend(warnings);
    plan.files.paths.extend(paths);
    let seed = plan.medium.seed;
    let period = flow.start.at..flow.stop.unwrap_or(Instant::NEVER);
    let scripts = packets.into_iter().map(|(node, packets)| {
        (node, ScriptSettings::new(id, Script::Packets(packets.into()), seed, period.clone()))
    });
    scripted::assign(plan, name, flow, scripts.collect(), members)
}

/// The size of a recorded packet, and of its transport protocol's payload.
struct Sizes {
    ip_bytes: usize,
    payload_bytes: usize,
}

/// Gathers the packets to replay.
struct Replay<'a> {
    plan: &'a Plan,
    map: HostMap,
    start: Instant,
    /// The address that stands for each host that has been looked up.
    resolved: HashMap<String, Option<Ipv4Addr>>,
    /// Each sender's packets, in the order of their times.
    packets: BTreeMap<NodeId, Vec<ScriptedPacket>>,
    members: Vec<Membership>,
    /// The hosts for which no node stands, and the number of their packets.
    unknown: BTreeSet<String>,
    skipped: usize,
    /// The number of TCP packets among `packets`.
    tcp: usize,
}

impl<'a> Replay<'a> {
    fn new(plan: &'a Plan, map: HostMap, start: Instant) -> Self {
        let (resolved, packets, members, unknown) = Default::default();
        Self { plan, map, start, resolved, packets, members, unknown, skipped: 0, tcp: 0 }
    }

    fn resolve(&mut self, host: &str) -> Option<Ipv4Addr> {
        if !self.resolved.contains_key(host) {
            self.resolved.insert(host.into(), self.map.resolve(self.plan, host));
        }
        self.resolved[host]
    }

    fn node(&mut self, host: &str) -> Option<NodeId> {
        self.plan.owner(self.resolve(host)?)
    }

    /// Adds a packet of these sizes, and returns it so that the rest of its header can be filled
    /// in.
    fn add(
        &mut self,
        time: Duration,
        from: &str,
        to: &str,
        is_tcp: bool,
        sizes: Sizes,
    ) -> Option<&mut ScriptedPacket> {
        let sender = self.node(from);
        let destination = self.resolve(to);
        let (Some(sender), Some(mut destination)) = (sender, destination) else {
            self.unknown.insert(if sender.is_none() { from } else { to }.into());
            self.skipped += 1;
            return None;
        };
        if destination.is_broadcast() {
            destination = self.plan.nodes[sender.index()].interfaces[0].subnet.broadcast();
        }
        self.tcp += usize::from(is_tcp);
        let packets = self.packets.entry(sender).or_default();
        let mut packet = ScriptedPacket::new(time, destination);
        packet.ip_bytes = sizes.ip_bytes.try_into().unwrap_or(u16::MAX);
        packet.payload_bytes = sizes.payload_bytes.try_into().unwrap_or(u16::MAX);
        packets.push(packet);
        packets.last_mut()
    }

    /// Adds a run's packets at the times that they had in that run, and its groups' members.
    fn add_recording(&mut self, recording: &Recording) {
        for row in &recording.packets {
            let time = Duration::from_secs_f64(row.time_s);
            let sizes = Sizes { ip_bytes: row.ip_bytes, payload_bytes: row.payload_bytes };
            let is_tcp = ip::protocol_number(&row.protocol) == Some(ip::TCP);
            if let Some(packet) = self.add(time, &row.from, &row.to, is_tcp, sizes) {
                packet.port = row.port.unwrap_or(0);
                packet.tos = row.dscp.to_tos();
                packet.ttl = row.ttl;
            }
        }
        let mut open = BTreeMap::new();
        for row in &recording.groups {
            let at = self.start + Duration::from_secs_f64(row.time_s);
            let (Some(node), group @ Some(_)) =
                (self.node(&row.node), self.resolve(&row.group.to_string()))
            else {
                continue;
            };
            if row.joined {
                // Each rotated file repeats the joins of the members at its start.
                open.entry((node, row.group)).or_insert_with(|| {
                    self.members.push(Membership { node, group, period: at..Instant::NEVER });
                    self.members.len() - 1
                });
            } else if let Some(index) = open.remove(&(node, row.group)) {
                self.members[index].period.end = at;
            }
        }
    }

    /// Adds a capture's packets, the first of them at once. A capture does not show who receives
    /// its multicast, so with `all_join`, every node that appears in it is a member of every group.
    fn add_capture(&mut self, datagrams: &[Datagram], all_join: bool) {
        for datagram in datagrams {
            let time = Duration::from_secs_f64((datagram.time - datagrams[0].time).as_secs_f64());
            let [from, to] = [datagram.source, datagram.destination].map(|host| host.to_string());
            let sizes =
                Sizes { ip_bytes: datagram.ip_bytes, payload_bytes: datagram.payload_bytes };
            if let Some(packet) = self.add(time, &from, &to, datagram.protocol == ip::TCP, sizes) {
                let port = datagram.ports.map_or(0, |(from, to)| from.min(to));
                packet.port = port;
                packet.tos = datagram.tos;
                packet.ttl = datagram.ttl;
            }
        }
        let addresses = self.resolved.values().flatten().filter(|_| all_join);
        let nodes = BTreeSet::from_iter(addresses.filter_map(|&address| self.plan.owner(address)));
        let period = Instant::ZERO..Instant::NEVER;
        self.members.extend(nodes.into_iter().map(|node| Membership {
            node,
            group: None,
            period: period.clone(),
        }));
    }
}
