//! Checks a topology's services against their project, and copies into the topology the settings
//! that hoplab carries out in Compose's place. The resolved topology then states them, and the
//! orchestrator of a compose lab needs no Compose.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;
use serde_json::json;

use super::config::{Project, Service, items, volume_source};
use super::refusals;
use crate::common::format::list_names;
use crate::error::InputError;
use crate::runtime::docker::Compose;
use crate::topology::yaml::Node;
use crate::topology::{self, MAX_STOP_TIMEOUT, Plan};

/// Adds each service's `restart`, `stop_timeout` and `ports` to a resolved topology that leaves
/// them out. `plan` is the topology's plan before that, and the result is its plan afterwards.
pub fn adopt(document: &mut Node, plan: Plan) -> Result<Plan> {
    let placed = Vec::from_iter(plan.services().filter_map(|(_, app)| app.service.as_deref()));
    if placed.is_empty() {
        return Ok(plan);
    }
    let project = Project::read(&Compose::find()?, &plan.compose_files, placed.iter().copied())
        .map_err(|error| match error.downcast::<InputError>() {
            Ok(problem) => plan.locations.locate("compose", problem).into(),
            Err(other) => other,
        })?;
    for ((_, app), name) in plan.services().zip(&placed) {
        refusals::check(&project, name, &placed)
            .map_err(|problem| plan.locations.locate(&app.path, problem))?;
    }
    warn(&plan, &project, &placed);
    for group in document.get_mut("nodes").into_iter().flat_map(Node::values_mut) {
        fill_group(group, &project);
    }
    let mut plan = topology::expand(document, None)?;
    for app in &mut plan.apps {
        let keys = app.service.as_ref().and_then(|name| project.service(name).0.get("healthcheck"));
        app.project_check = keys.map(|keys| Node::from_json(keys).to_flow());
    }
    Ok(plan)
}

fn fill_group(group: &mut Node, project: &Project) {
    let mut ports = Vec::new();
    for entry in group.get_mut("services").into_iter().flat_map(Node::items_mut) {
        let service = project.service(entry.get("name").and_then(Node::text).unwrap_or_default());
        let seconds = service.stop_seconds().min(MAX_STOP_TIMEOUT.as_secs_f64());
        let defaults =
            json!({ "restart": restart(service), "stop_timeout": format!("{seconds}s") });
        entry.fill_from(&Node::from_json(&defaults));
        ports.extend(service.published_ports());
    }
    if ports.is_empty() || group.get("ports").is_some() {
        return;
    }
    match group.get("count").and_then(Node::text) {
        None | Some("1") => group.fill_from(&Node::from_json(&json!({ "ports": ports }))),
        Some(_) => tracing::warn!(
            "{} is not published, because the members of a group cannot share a port of the host: give the group `ports` with a range",
            list_names(&ports)
        ),
    }
}

/// The value of an app's `restart` that stands for the service's.
pub fn restart(service: Service) -> &'static str {
    let condition = &service.0["deploy"]["restart_policy"]["condition"];
    match service.0["restart"].as_str().or(condition.as_str()) {
        Some("always" | "unless-stopped" | "any") => "always",
        Some(policy) if policy.starts_with("on-failure") => "on-failure",
        _ => "never",
    }
}

/// Warns of services that will not run, and of volumes that will no longer be shared.
fn warn(plan: &Plan, project: &Project, placed: &[&str]) {
    let unplaced = project.names().filter(|name| !placed.contains(&name.as_str()));
    let unplaced = unplaced.filter(|name| project.service(name).0.get("profiles").is_none());
    if let names @ [_, ..] = &Vec::from_iter(unplaced.cloned())[..] {
        tracing::warn!("no node has {} in its `services`", list_names(names));
    }
    let mut users = BTreeMap::<&str, BTreeMap<&str, BTreeSet<_>>>::new();
    for ((_, app), name) in plan.services().zip(placed) {
        let sources = items(&project.service(name).0["volumes"]).filter_map(volume_source);
        for volume in sources.filter(|source| project.owns_volume(source)) {
            users.entry(volume).or_default().entry(name).or_default().insert(app.node);
        }
    }
    for (volume, nodes_by_service) in users {
        if BTreeSet::from_iter(nodes_by_service.values()).len() > 1 {
            let names = Vec::from_iter(nodes_by_service.keys().map(|name| name.to_string()));
            tracing::warn!(
                "{} use the volume `{volume}` on different nodes, and each node gets one of its own",
                list_names(&names)
            );
        }
    }
}
