//! What MGEN flows and replays share: their `map`, their senders' settings, and their totals.

use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv4Addr};

use hoplab_node_agent::ScriptSettings;
use hoplab_proto::units::{Rate, Size};
use hoplab_proto::{Duration, Instant, NodeId};
use indexmap::IndexMap;

use crate::error::InputError;
use crate::topology::plan::{FlowPlan, Membership, Plan, ScriptPlan};
use crate::topology::spec::{FlowSpec, Mode};

/// The most packets of one MGEN flow that are generated in advance, to find its mean rate and size.
const MAX_PREVIEW: usize = 10_000;

/// A flow's `map`, which says which node stands for each of a file's hosts.
pub struct HostMap(IndexMap<String, Ipv4Addr>);

impl HostMap {
    pub fn new(plan: &Plan, name: &str, flow: &FlowSpec) -> Result<Self, InputError> {
        let entries = flow.map.iter().map(|(host, target)| {
            let address = plan.host_address(target).ok_or_else(|| {
                let problem =
                    InputError::unknown("node", target, plan.nodes.iter().map(|node| &node.name));
                plan.locations.locate_key(&format!("traffic.{name}.map"), host, problem)
            })?;
            // One IPv6 address can be written in several ways.
            Ok((host.parse().map_or(host.clone(), |host: IpAddr| host.to_string()), address))
        });
        entries.collect::<Result<_, _>>().map(Self)
    }

    /// Returns the address that stands for a host's name or address: the one that the map gives, or
    /// else the topology's own. A multicast group and 255.255.255.255 stand for themselves.
    pub fn resolve(&self, plan: &Plan, host: &str) -> Option<Ipv4Addr> {
        self.0.get(host).copied().or_else(|| match host.parse() {
            Ok(IpAddr::V4(address)) => Some(address).filter(|address| {
                address.is_multicast()
                    || address.is_broadcast()
                    || plan.owner(*address).is_some()
                    || plan.broadcast_network((*address).into()).is_some()
            }),
            Ok(IpAddr::V6(group)) if group.is_multicast() => {
                let [.., b, c, d] = group.octets();
                Some(Ipv4Addr::new(239, b, c, d))
            }
            Ok(IpAddr::V6(_)) => None,
            Err(_) => plan.host_address(host),
        })
    }
}

/// Gives each sender its scripts, and returns the flow's plan. `members` are the multicast groups'
/// members, apart from the flow's `to`.
pub fn assign(
    plan: &mut Plan,
    name: &str,
    flow: &FlowSpec,
    scripts: Vec<(NodeId, ScriptSettings)>,
    mut members: Vec<Membership>,
) -> Result<FlowPlan, InputError> {
    if flow.to.is_some() {
        let nodes = plan.select_at(&format!("traffic.{name}.to"), &flow.to)?;
        let period = Instant::ZERO..Instant::NEVER;
        members.extend(nodes.into_iter().map(|node| Membership {
            node,
            group: None,
            period: period.clone(),
        }));
    }
    let mut senders = BTreeSet::new();
    let mut start = Instant::NEVER;
    let mut stop = Instant::ZERO;
    let mut previews = Vec::new();
    let mut sends_multicast = false;
    for (sender, config) in scripts {
        let node = &plan.nodes[sender.index()];
        let problem = format!(
            "cannot be sent by `{}`, an external node; run the program itself there",
            node.name
        );
        plan.locations.require(!node.routing.is_external(), &format!("traffic.{name}"), problem)?;
        let preview = Preview::of(&config);
        start = start.min(preview.first);
        stop = stop.max(preview.stop);
        sends_multicast |= preview.has_multicast;
        previews.push(preview);
        senders.insert(sender);
        plan.nodes[sender.index()].scripts.push(config);
    }
    // A script that only joins groups sends nothing.
    let start = if start == Instant::NEVER { flow.start.at } else { start };
    let stop = stop.max(start + Duration::from_secs(1));
    let [packets, bytes] = previews
        .iter()
        .map(|preview| preview.totals(plan.end()))
        .fold([0.0; 2], |sum, own| [sum[0] + own[0], sum[1] + own[1]]);
    let seconds = (stop.min(plan.end()) - start).as_secs_f64().max(1.0);
    Ok(FlowPlan {
        name: name.into(),
        mode: Mode::Unicast,
        rate: Rate(packets / seconds / senders.len().max(1) as f64),
        size: Size((bytes / packets.max(1.0)).round() as usize),
        senders: senders.into_iter().collect(),
        receivers: Vec::new(),
        start,
        stop,
        routed_stop: None,
        script: Some(ScriptPlan { members, sends_multicast }),
    })
}

/// What the first packets of a script show.
struct Preview {
    first: Instant,
    last: Instant,
    /// When the script ends: with its last packet, or with the flow if there are too many to
    /// preview.
    stop: Instant,
    packets: f64,
    payload_bytes: f64,
    has_multicast: bool,
}

impl Preview {
    fn of(config: &ScriptSettings) -> Self {
        let limit = if matches!(config.script, hoplab_node_agent::Script::Mgen(_)) {
            MAX_PREVIEW
        } else {
            usize::MAX
        };
        let first = Instant::NEVER;
        let last = Instant::ZERO;
        let mut preview = Self {
            first,
            last,
            stop: last,
            packets: 0.0,
            payload_bytes: 0.0,
            has_multicast: false,
        };
        let mut packets = config.packets();
        for (at, packet) in packets.by_ref().take(limit) {
            preview.first = preview.first.min(at);
            preview.last = at;
            preview.packets += 1.0;
            preview.payload_bytes += f64::from(packet.payload_bytes);
            preview.has_multicast |= packet.destination.is_multicast();
        }
        if let hoplab_node_agent::Script::Mgen(flow) = &config.script {
            // A flow may turn to a group after the packets that are previewed.
            preview.has_multicast |= flow.destinations().any(|address| address.is_multicast());
        }
        preview.stop = if packets.next().is_some() { config.period.end } else { preview.last };
        preview
    }

    /// Estimates the packets and the payload bytes that the script sends before `end`.
    fn totals(&self, end: Instant) -> [f64; 2] {
        let seen = self.last - self.first;
        let played = self.stop.min(end) - self.first;
        let share =
            if seen == Duration::ZERO { 1.0 } else { played.as_secs_f64() / seen.as_secs_f64() };
        [self.packets * share, self.payload_bytes * share]
    }
}
