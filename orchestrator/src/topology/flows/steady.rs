//! Configures the flows that have a `rate`.

use std::collections::BTreeMap;

use hoplab_node_agent::{PAYLOAD_BYTES, SourceSettings, Target};
use hoplab_proto::units::{Rate, Size};
use hoplab_proto::{Duration, FlowId, Instant, NetworkId, NodeId};

use crate::error::InputError;
use crate::topology::plan::{FlowPlan, Plan};
use crate::topology::spec::{FlowSpec, Mode};

/// The highest packet rate of one sender, per second. A packet every microsecond is thousands of
/// times what any of the modelled radios carries.
const MAX_RATE: f64 = 1e6;
const DEFAULT_SIZE: Size = Size(64);

/// Adds a flow's sources and sinks to the nodes' settings. A sender that has nobody to send to is
/// left out of the flow.
pub fn assign(
    plan: &mut Plan,
    id: FlowId,
    name: &str,
    flow: &FlowSpec,
    smallest_mtu: usize,
) -> Result<FlowPlan, InputError> {
    let mut flow_plan = check(plan, name, flow, smallest_mtu)?;
    let FlowPlan { mode, rate, size, start, stop, .. } = flow_plan;
    let mut listeners = BTreeMap::new();
    flow_plan.senders.retain(|&sender| {
        let Some(target) = target(mode, sender, &flow_plan.receivers, plan, &mut listeners) else {
            return false;
        };
        let mut source = SourceSettings::new(id, name.into(), target, rate, size);
        source.arrivals = flow.arrivals.unwrap_or_default();
        source.start = start;
        source.stop = stop;
        source.bursts = flow.bursts;
        source.dscp = flow.dscp.unwrap_or_default();
        source.ipv6 = flow.ipv6 == Some(true);
        if rate.0 > 0.0 {
            plan.nodes[sender.index()].sources.push(source);
        }
        true
    });
    plan.locations.require(
        !flow_plan.senders.is_empty(),
        &format!("traffic.{name}"),
        "has no receiver other than its sender",
    )?;
    for receiver in &flow_plan.receivers {
        plan.nodes[receiver.index()].sinks.push(id);
    }
    flow_plan.rate = Rate(rate.0 * flow.bursts.map_or(1.0, |bursts| bursts.duty_cycle()));
    Ok(flow_plan)
}

/// Checks one flow's values, and resolves its senders and receivers.
fn check(plan: &Plan, name: &str, flow: &FlowSpec, mtu: usize) -> Result<FlowPlan, InputError> {
    let locations = &plan.locations;
    let path = |key: &str| format!("traffic.{name}.{key}");
    let mode = flow.mode.unwrap_or_default();
    let rate = flow.rate.unwrap_or_default();
    let size = flow.size.unwrap_or(DEFAULT_SIZE);
    locations.require(
        (0.0..=MAX_RATE).contains(&rate.0),
        &path("rate"),
        format!("must be from 0 to {MAX_RATE}/s"),
    )?;
    let (min, max) = PAYLOAD_BYTES.into_inner();
    let problem = format!(
        "must be from {min} bytes (a packet's sequence number and timestamp) to {max} bytes (a full MTU)"
    );
    locations.require(PAYLOAD_BYTES.contains(&size.0), &path("size"), problem)?;
    let is_ipv6 = flow.ipv6 == Some(true);
    locations.require(
        !is_ipv6 || plan.has_ipv6,
        &path("ipv6"),
        "needs `ipv6: true` at the top level",
    )?;
    let headers = if is_ipv6 { 48 } else { 28 };
    let problem =
        format!("plus {headers} bytes of headers must fit the smallest `mtu`, which is {mtu}");
    locations.require(size.0 + headers <= mtu, &path("size"), problem)?;
    locations.require(
        flow.to.is_some() || mode == Mode::Broadcast,
        &path("to"),
        "is required, except for a broadcast",
    )?;
    if let Some(bursts) = flow.bursts {
        let lengths = Duration::from_millis(1)..Duration::FOREVER;
        locations.require(
            lengths.contains(&bursts.on),
            &path("bursts.on"),
            "must be from 1ms, and finite",
        )?;
        locations.require(bursts.off < lengths.end, &path("bursts.off"), "must be finite")?;
    }
    let senders = plan.select_at(&path("from"), &flow.from)?;
    let receivers = plan.select_at(&path("to"), &flow.to)?;
    let start = flow.start.at;
    let stop = flow.stop.unwrap_or(Instant::NEVER);
    Ok(FlowPlan {
        name: name.into(),
        senders,
        receivers,
        mode,
        rate,
        size,
        start,
        stop,
        script: None,
        routed_stop: None,
    })
}

/// The destination of one sender's packets, or `None` if the flow has no receiver for that sender.
/// `listeners` remembers the number of receivers on each network.
fn target(
    mode: Mode,
    sender: NodeId,
    receivers: &[NodeId],
    plan: &Plan,
    listeners: &mut BTreeMap<NetworkId, usize>,
) -> Option<Target> {
    let network = plan.nodes[sender.index()].interfaces[0].network;
    let is_on_network = |node: &&NodeId| {
        plan.nodes[node.index()].interfaces.iter().any(|radio| radio.network == network)
    };
    let reached = match mode {
        Mode::Broadcast => *listeners
            .entry(network)
            .or_insert_with(|| receivers.iter().filter(is_on_network).count()),
        _ => receivers.len(),
    };
    let others = (reached - usize::from(receivers.binary_search(&sender).is_ok())) as u64;
    (others > 0).then_some(match mode {
        // `Plan::node_settings` lists the addresses.
        Mode::Unicast => Target::Unicast(Vec::new()),
        Mode::Multicast => Target::Multicast(others),
        Mode::Broadcast => Target::Broadcast(others),
    })
}
