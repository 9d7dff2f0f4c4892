//! Configures the flows that play an MGEN script.

use std::path::Path;

use hoplab_formats::{Warnings, mgen};
use hoplab_node_agent::{Script, ScriptSettings};
use hoplab_proto::{FlowId, Instant};

use super::scripted::{self, HostMap};
use crate::error::InputError;
use crate::topology::plan::{FlowPlan, Membership, Plan};
use crate::topology::spec::FlowSpec;

/// Reads the script and gives it to each sender. Adds the senders' JOINs to `members`.
pub fn assign(
    plan: &mut Plan,
    id: FlowId,
    name: &str,
    flow: &FlowSpec,
    file: &Path,
    members: &mut Vec<Membership>,
) -> Result<FlowPlan, InputError> {
    let map = HostMap::new(plan, name, flow)?;
    let mut warnings = Warnings::default();
    let resolve = |host: &str| {
        let problem =
            "is neither a node's address nor its name; say which node it stands for with `map`";
        map.resolve(plan, host).ok_or_else(|| problem.to_owned())
    };
    let script = mgen::read(file, &resolve, &mut warnings).map_err(|error| {
        plan.locations.locate(&format!("traffic.{name}.mgen"), InputError::new(error))
    })?;
    plan.files
        .warnings
        .extend(warnings.0.iter().map(|warning| format!("{}: {warning}", file.display())));
    plan.files.paths.extend(script.captures.iter().cloned().chain([file.into()]));

    let stop = flow.stop.unwrap_or(Instant::NEVER);
    let mut scripts = Vec::new();
    let model_time = |time| stop.min(flow.start.at + (time - script.offset));
    for node in plan.select_at(&format!("traffic.{name}.from"), &flow.from)? {
        let seed = plan.medium.seed.named("traffic").named(plan.name_of(node)).named(name);
        for (own, number) in script.flows.iter().zip(0..) {
            let period = flow.start.at..model_time(own.period().end);
            let mut config =
                ScriptSettings::new(id, Script::Mgen(own.clone()), seed.numbered(number), period);
            config.offset = script.offset;
            scripts.push((node, config));
        }
        members.extend(script.joins.iter().map(|join| Membership {
            node,
            group: Some(join.group),
            period: model_time(join.period.start)..model_time(join.period.end),
        }));
    }
    scripted::assign(plan, name, flow, scripts, Vec::new())
}
