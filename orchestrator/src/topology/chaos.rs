//! Checks a topology's `chaos` key, and turns it into the events that start the emulator's random
//! fault processes.

use hoplab_proto::Instant;
use hoplab_radio_emulator::{Action, Event, FaultKind, FaultProcess};

use super::names::NameTable;
use super::spec::ChaosSpec;
use crate::error::InputError;
use crate::topology::yaml::Node;

/// The highest rate of one kind of fault, per second.
const MAX_RATE: f64 = 1_000.0;
/// The most faults of one kind that may be active at the same time, on average.
const MAX_AT_ONCE: f64 = 1_000.0;

/// Returns one event for each kind of fault whose rate is above zero. These events are not among
/// the topology's `events`, so their id is `u32::MAX`.
pub fn events(
    spec: &ChaosSpec,
    name_table: &NameTable,
    document: &Node,
) -> Result<Vec<Event>, InputError> {
    let (mut events, stop) = (Vec::new(), spec.stop.unwrap_or(Instant::NEVER));
    document.require(spec.start < stop, "chaos.stop", "must be after `start`")?;
    let kinds = [
        ("restarts", FaultKind::Restart, &spec.restarts),
        ("flaps", FaultKind::Flap, &spec.flaps),
        ("partitions", FaultKind::Partition, &spec.partitions),
    ];
    for (key, kind, faults) in kinds {
        let (Some(faults), path) = (faults, |more: &str| format!("chaos.{key}.{more}")) else {
            continue;
        };
        let (rate, lasts) = (faults.rate, &faults.lasts.0);
        document.require(
            (0.0..=MAX_RATE).contains(&rate.0),
            &path("rate"),
            format!("must be from 0 to {MAX_RATE}/s"),
        )?;
        let is_range = (1..=2).contains(&lasts.len()) && lasts.is_sorted();
        document.require(is_range, &path("lasts"), "must be one time, or [shortest, longest]")?;
        let lasts = [lasts[0], lasts[lasts.len() - 1]];
        let problem =
            format!("and `rate` would keep more than {MAX_AT_ONCE} faults active at the same time");
        document.require(
            rate.0 * lasts[1].min(stop - spec.start).as_secs_f64() <= MAX_AT_ONCE,
            &path("lasts"),
            problem,
        )?;
        let all_nodes = ["all".to_owned()];
        let nodes = name_table.select(
            document,
            &path("nodes"),
            faults.nodes.as_ref().map_or(&all_nodes, |it| &it.0),
        )?;
        document.require(
            kind != FaultKind::Flap || nodes.len() > 1,
            &path("nodes"),
            "must select at least two nodes, the ends of a link",
        )?;
        let action = Action::Chaos(FaultProcess { kind, rate, lasts, nodes, stop });
        events.extend((rate.0 > 0.0).then_some(Event {
            id: u32::MAX,
            at: spec.start,
            network: None,
            action,
        }));
    }
    Ok(events)
}
