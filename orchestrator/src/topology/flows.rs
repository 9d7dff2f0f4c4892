//! Checks a topology's `traffic`, and configures each flow on its senders and its receivers.

use hoplab_node_agent::{NodeConfig, PAYLOAD_BYTES, SourceConfig, Target};
use hoplab_proto::{FlowId, Instant, NodeId};

use super::names::{NameTable, check_names};
use super::plan::FlowPlan;
use super::spec::{FlowSpec, Mode, Spec};
use crate::error::InputError;
use crate::topology::yaml::Node;

/// The highest packet rate of one sender, per second. A packet every microsecond is thousands of
/// times what any of the modelled radios carries.
const MAX_RATE: f64 = 1e6;

/// Adds each flow's sources and sinks to the configs in `nodes`, and returns the flows in the order
/// of their ids. A sender that has nobody to send to is left out of its flow.
pub fn assign(
    spec: &Spec,
    name_table: &NameTable,
    document: &Node,
    nodes: &mut [NodeConfig],
) -> Result<Vec<FlowPlan>, InputError> {
    check_names(document, "traffic", spec.traffic.keys())?;
    let mut flows = Vec::new();
    for ((name, flow), id) in spec.traffic.iter().zip((0..).map(FlowId)) {
        let mut plan = check(name, flow, name_table, document)?;
        let is_external = |sender: &NodeId| nodes[sender.index()].routing.is_external();
        let is_routable = flow.mode != Mode::Multicast || !plan.senders.iter().any(is_external);
        document.require(
            is_routable,
            &format!("traffic.{name}.mode"),
            "cannot be multicast from an external node",
        )?;
        let mtu = spec
            .networks
            .values()
            .filter_map(|network| network.mtu)
            .min()
            .map_or(usize::MAX, |mtu| mtu.0);
        let problem =
            format!("plus 28 bytes of headers must fit the smallest `mtu`, which is {mtu}");
        document.require(flow.size.0 + 28 <= mtu, &format!("traffic.{name}.size"), problem)?;
        plan.senders.retain(|&sender| {
            let Some(target) = target(flow.mode, sender, &plan.receivers, nodes) else {
                return false;
            };
            let FlowSpec { rate, size, arrivals, start, .. } = *flow;
            let source = SourceConfig {
                flow: id,
                name: name.clone(),
                target,
                rate,
                size,
                arrivals,
                start,
                stop: plan.stop,
            };
            if rate.0 > 0.0 {
                nodes[sender.index()].sources.push(source);
            }
            true
        });
        document.require(
            !plan.senders.is_empty(),
            &format!("traffic.{name}"),
            "has no receiver other than its sender",
        )?;
        plan.receivers.iter().for_each(|receiver| nodes[receiver.index()].sinks.push(id));
        flows.push(plan);
    }
    Ok(flows)
}

/// Checks one flow's values, and resolves its senders and receivers.
fn check(
    name: &str,
    flow: &FlowSpec,
    name_table: &NameTable,
    document: &Node,
) -> Result<FlowPlan, InputError> {
    let path = |key: &str| format!("traffic.{name}.{key}");
    let FlowSpec { mode, rate, size, start, .. } = *flow;
    let stop = flow.stop.unwrap_or(Instant::NEVER);
    document.require(
        (0.0..=MAX_RATE).contains(&rate.0),
        &path("rate"),
        format!("must be from 0 to {MAX_RATE}/s"),
    )?;
    let (min, max) = PAYLOAD_BYTES.into_inner();
    let problem = format!(
        "must be from {min} bytes (a packet's sequence number and timestamp) to {max} bytes (a full MTU)"
    );
    document.require(PAYLOAD_BYTES.contains(&size.0), &path("size"), problem)?;
    document.require(start < stop, &path("stop"), "must be after `start`")?;
    document.require(
        flow.to.is_some() || mode == Mode::Broadcast,
        &path("to"),
        "is required, except for a broadcast",
    )?;
    let all_nodes = ["all".to_owned()];
    Ok(FlowPlan {
        name: name.into(),
        senders: name_table.select(document, &path("from"), &flow.from.0)?,
        receivers: name_table.select(
            document,
            &path("to"),
            flow.to.as_ref().map_or(&all_nodes, |to| &to.0),
        )?,
        mode,
        rate,
        size,
        start,
        stop,
    })
}

/// The destination of one sender's packets, or `None` if the flow has no receiver for that sender.
fn target(
    mode: Mode,
    sender: NodeId,
    receivers: &[NodeId],
    nodes: &[NodeConfig],
) -> Option<Target> {
    let others = receivers
        .iter()
        .filter(|&&receiver| receiver != sender)
        .map(|receiver| &nodes[receiver.index()]);
    match mode {
        Mode::Unicast => {
            let addresses: Vec<_> =
                others.map(|node| node.interfaces[0].address().addr()).collect();
            (!addresses.is_empty()).then_some(Target::Unicast(addresses))
        }
        Mode::Multicast => {
            Some(others.count() as u64).filter(|&members| members > 0).map(Target::Multicast)
        }
        Mode::Broadcast => {
            let network = nodes[sender.index()].interfaces[0].network;
            let listeners = others
                .filter(|node| node.interfaces.iter().any(|radio| radio.network == network))
                .count();
            (listeners > 0).then_some(Target::Broadcast(listeners as u64))
        }
    }
}
