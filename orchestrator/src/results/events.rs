//! `events.jsonl`, the log of what happened during a run, with one JSON object per line.

use std::io::{BufRead, BufReader};
use std::path::Path;

use hoplab_proto::contract::v1;
use serde_json::{Value, json};

use crate::topology::Plan;

/// The event log's name in the run directory.
pub const FILE: &str = "events.jsonl";

/// Reads the events of the run in `directory`. Lines that are not valid JSON, such as one that a
/// crash cut short, are skipped. A missing file has no events.
pub fn read(directory: &Path) -> impl Iterator<Item = Value> + use<> {
    let file = std::fs::File::open(directory.join(FILE)).map(BufReader::new);
    let lines = file.into_iter().flat_map(|file| file.lines().map_while(Result::ok));
    lines.filter_map(|line| line.parse().ok())
}

/// The name and the details of the line for a fault that has begun or ended. Returns `None` if an
/// event has brought that about, because the event is logged as it was written.
pub fn of_fault(plan: &Plan, fault: &v1::Fault) -> Option<(&'static str, Value)> {
    let nodes = fault.nodes.iter().filter_map(|&id| plan.nodes.get(id as usize));
    let nodes = Vec::from_iter(nodes.map(|node| &node.name));
    if fault.is_scripted {
        let ends_reboot = fault.is_over && fault.kind() == v1::fault::Kind::Reboot;
        return ends_reboot.then(|| ("reboot_over", json!({ "nodes": nodes })));
    }
    let kind = fault.kind().as_str_name().trim_start_matches("KIND_").to_ascii_lowercase();
    let mut details = json!({ "kind": kind, "nodes": nodes });
    if let Some(app) = fault.apps.first().and_then(|&number| plan.apps.get(number as usize)) {
        details["app"] = app.name.clone().into();
    }
    if fault.loses_disk {
        details["disk"] = "lose".into();
    }
    Some((if fault.is_over { "fault_over" } else { "fault" }, details))
}
