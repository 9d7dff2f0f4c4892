//! Checks a topology's `traffic`, and configures each flow on its senders and its receivers.

mod mgen;
mod replay;
mod scripted;
mod steady;

use hoplab_proto::{FlowId, Instant};

use super::names::check_names;
use super::plan::Plan;
use super::spec::{FlowSpec, Spec};
use crate::error::InputError;

/// Adds each flow to `plan.flows`, and to the settings of its senders and its receivers.
pub fn assign(spec: &Spec, plan: &mut Plan) -> Result<(), InputError> {
    check_names(&plan.locations, "traffic", spec.traffic.keys())?;
    let smallest_mtu = plan.networks.iter().map(|network| network.mtu).min().unwrap_or(usize::MAX);
    let mut mgen_members = Vec::new();
    for ((name, flow), id) in spec.traffic.iter().zip((0..).map(FlowId)) {
        check_keys(name, flow, plan)?;
        let mut flow_plan = match (&flow.mgen, &flow.replay) {
            (Some(file), _) => mgen::assign(plan, id, name, flow, file, &mut mgen_members)?,
            (_, Some(path)) => replay::assign(plan, id, name, flow, path)?,
            _ => steady::assign(plan, id, name, flow, smallest_mtu)?,
        };
        if flow.start.awaits_routed {
            let stop = flow.stop.unwrap_or(Instant::NEVER);
            flow_plan.routed_stop = Some(stop);
            for sender in &flow_plan.senders {
                plan.nodes[sender.index()].awaiting_routed.insert(id, stop);
            }
        }
        plan.flows.push(flow_plan);
    }
    // A JOIN in one script makes its nodes receivers of the multicast in every script.
    for (flow, flow_plan) in spec.traffic.values().zip(&mut plan.flows) {
        if let (Some(_), Some(script)) = (&flow.mgen, &mut flow_plan.script) {
            script.members.extend(mgen_members.iter().cloned());
        }
    }
    Ok(())
}

/// Checks that a flow is of one kind, and has only that kind's keys.
fn check_keys(name: &str, flow: &FlowSpec, plan: &Plan) -> Result<(), InputError> {
    let path = format!("traffic.{name}");
    let locations = &plan.locations;
    let require =
        |holds, key: &str, problem| locations.require(holds, &format!("{path}.{key}"), problem);
    let kinds = [flow.rate.is_some(), flow.mgen.is_some(), flow.replay.is_some()];
    let problem = "needs exactly one of `rate`, `mgen` and `replay`";
    locations.require(kinds.iter().filter(|&&is_given| is_given).count() == 1, &path, problem)?;
    require(
        flow.from.is_some() || flow.replay.is_some(),
        "from",
        "is required, except for a replay",
    )?;
    require(flow.start.at < flow.stop.unwrap_or(Instant::NEVER), "stop", "must be after `start`")?;
    require(
        flow.map.is_empty() || flow.rate.is_none(),
        "map",
        "applies only to `mgen` and `replay`",
    )?;
    let steady_keys = [
        ("mode", flow.mode.is_some()),
        ("size", flow.size.is_some()),
        ("arrivals", flow.arrivals.is_some()),
        ("bursts", flow.bursts.is_some()),
        ("ipv6", flow.ipv6.is_some()),
        ("dscp", flow.dscp.is_some()),
    ];
    for (key, is_given) in steady_keys {
        require(!is_given || flow.rate.is_some(), key, "applies only to a flow with a `rate`")?;
    }
    Ok(())
}
