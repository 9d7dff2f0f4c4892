//! Checks a topology's `chaos` key, and turns it into the events that start the emulator's random
//! fault processes.

use hoplab_proto::Instant;
use hoplab_radio_emulator::{ChaosKind, ChaosSettings, EventKind, MediumEvent};

use super::names::NameTable;
use super::spec::ChaosSpec;
use crate::error::InputError;
use crate::topology::yaml::Locations;

/// The highest rate of one kind of fault, per second.
const MAX_RATE: f64 = 1_000.0;
/// The most faults of one kind that may be active at the same time, on average.
const MAX_AT_ONCE: f64 = 1_000.0;

/// Returns one event for each kind of fault whose rate is above zero. These events are not among
/// the topology's `events`, so they have no number.
pub fn events(
    spec: &ChaosSpec,
    name_table: &NameTable,
    locations: &Locations,
) -> Result<Vec<MediumEvent>, InputError> {
    let mut events = Vec::new();
    let stop = spec.stop.unwrap_or(Instant::NEVER);
    locations.require(spec.start < stop, "chaos.stop", "must be after `start`")?;
    let kinds = [
        ("restarts", ChaosKind::Restart, &spec.restarts),
        ("flaps", ChaosKind::Flap, &spec.flaps),
        ("partitions", ChaosKind::Partition, &spec.partitions),
    ];
    for (key, kind, faults) in kinds {
        let Some(faults) = faults else { continue };
        let path = |more: &str| format!("chaos.{key}.{more}");
        let rate = faults.rate;
        let lasts = &faults.lasts.0;
        locations.require(
            (0.0..=MAX_RATE).contains(&rate.0),
            &path("rate"),
            format!("must be from 0 to {MAX_RATE}/s"),
        )?;
        let is_range = (1..=2).contains(&lasts.len()) && lasts.is_sorted();
        locations.require(is_range, &path("lasts"), "must be one time, or [shortest, longest]")?;
        let shortest = lasts[0];
        let longest = lasts[lasts.len() - 1];
        let problem =
            format!("and `rate` would keep more than {MAX_AT_ONCE} faults active at the same time");
        locations.require(
            rate.0 * longest.min(stop - spec.start).as_secs_f64() <= MAX_AT_ONCE,
            &path("lasts"),
            problem,
        )?;
        let all_nodes = ["all".to_owned()];
        let nodes = name_table.select(
            locations,
            &path("nodes"),
            faults.nodes.as_ref().map_or(&all_nodes, |it| &it.0),
        )?;
        locations.require(
            kind != ChaosKind::Flap || nodes.len() > 1,
            &path("nodes"),
            "must select at least two nodes, the ends of a link",
        )?;
        if rate.0 > 0.0 {
            let mut chaos = ChaosSettings::new(kind, rate, shortest..=longest, nodes);
            chaos.stop = stop;
            let start = EventKind::Chaos(chaos);
            events.push(MediumEvent::new(MediumEvent::UNNUMBERED, spec.start, None, start));
        }
    }
    Ok(events)
}
