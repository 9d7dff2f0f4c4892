//! Checks a topology's `chaos` key, and turns it into the events that start the emulator's random
//! fault processes.

use hoplab_proto::units::Rate;
use hoplab_proto::{Duration, Instant, OneOrMany};
use hoplab_radio_emulator::{ChaosKind, ChaosSettings, EventKind, MediumEvent};

use super::events;
use super::plan::Plan;
use super::spec::ChaosSpec;
use crate::error::InputError;

/// The highest rate of one kind of fault, per second.
const MAX_RATE: f64 = 1_000.0;
/// The most faults of one kind that may be active at the same time, on average.
const MAX_AT_ONCE: f64 = 1_000.0;

/// Adds one event to the plan for each kind of fault whose rate is above zero. These events are not
/// among the topology's `events`, so they have no number.
pub fn assign(spec: &ChaosSpec, plan: &mut Plan) -> Result<(), InputError> {
    let stop = spec.stop.unwrap_or(Instant::NEVER);
    plan.locations.require(spec.start < stop, "chaos.stop", "must be after `start`")?;
    let checker = Checker { spec, plan, stop };
    let mut processes = checker.of_radios()?;
    processes.extend(checker.of_apps()?);
    processes.extend(checker.of_power()?);
    for process in processes.into_iter().filter(|process| process.rate.0 > 0.0) {
        let start = EventKind::Chaos(process);
        plan.medium.events.push(MediumEvent::new(MediumEvent::UNNUMBERED, spec.start, None, start));
    }
    Ok(())
}

/// Checks each kind of fault, and builds its process.
struct Checker<'a> {
    spec: &'a ChaosSpec,
    plan: &'a Plan,
    stop: Instant,
}

impl Checker<'_> {
    fn of_radios(&self) -> Result<Vec<ChaosSettings>, InputError> {
        let mut processes = Vec::new();
        for (path, kind, faults) in [
            ("chaos.restarts", ChaosKind::Restart, &self.spec.restarts),
            ("chaos.flaps", ChaosKind::Flap, &self.spec.flaps),
            ("chaos.partitions", ChaosKind::Partition, &self.spec.partitions),
        ] {
            let Some(faults) = faults else { continue };
            let mut process = self.process(path, kind, faults.rate, &faults.lasts)?;
            let nodes_path = format!("{path}.nodes");
            process.nodes = self.plan.select_at(&nodes_path, &faults.nodes)?;
            self.plan.locations.require(
                kind != ChaosKind::Flap || process.nodes.len() > 1,
                &nodes_path,
                "must select at least two nodes, the ends of a link",
            )?;
            processes.push(process);
        }
        Ok(processes)
    }

    fn of_apps(&self) -> Result<Vec<ChaosSettings>, InputError> {
        let plan = self.plan;
        let mut processes = Vec::new();
        for (path, kind, faults) in [
            ("chaos.crashes", ChaosKind::Crash, &self.spec.crashes),
            ("chaos.pauses", ChaosKind::Pause, &self.spec.pauses),
        ] {
            let Some(faults) = faults else { continue };
            let mut process = self.process(path, kind, faults.rate, &faults.lasts)?;
            let problem = "has no app to hit: give a node `apps` or `services`";
            plan.locations.require(!plan.apps.is_empty(), path, problem)?;
            let apps = match &faults.apps {
                Some(names) => {
                    plan.select_apps_at(&plan.locations, &format!("{path}.apps"), &names.0)?
                }
                None => plan.select_apps(&[])?,
            };
            process.nodes = apps.iter().map(|&number| plan.apps[number].node).collect();
            process.apps = apps.iter().map(|&number| number as u32).collect();
            processes.push(process);
        }
        Ok(processes)
    }

    fn of_power(&self) -> Result<Option<ChaosSettings>, InputError> {
        let Some(faults) = &self.spec.reboots else { return Ok(None) };
        let plan = self.plan;
        let mut process =
            self.process("chaos.reboots", ChaosKind::Reboot, faults.rate, &faults.lasts)?;
        process.nodes = plan.select_at("chaos.reboots.nodes", &faults.nodes)?;
        let path = "chaos.reboots.disk";
        process.loses_disk =
            events::loses_disk(faults.disk, &process.nodes, plan, &plan.locations, path)?;
        Ok(Some(process))
    }

    /// Checks the `rate` and `lasts` under the dotted `path`. The process has no nodes yet.
    fn process(
        &self,
        path: &str,
        kind: ChaosKind,
        rate: Rate,
        lasts: &OneOrMany<Duration>,
    ) -> Result<ChaosSettings, InputError> {
        let locations = &self.plan.locations;
        locations.require(
            (0.0..=MAX_RATE).contains(&rate.0),
            &format!("{path}.rate"),
            format!("must be from 0 to {MAX_RATE}/s"),
        )?;
        let lasts = &lasts.0;
        let lasts_path = format!("{path}.lasts");
        let is_range = (1..=2).contains(&lasts.len()) && lasts.is_sorted();
        locations.require(is_range, &lasts_path, "must be one time, or [shortest, longest]")?;
        let shortest = lasts[0];
        let longest = lasts[lasts.len() - 1];
        locations.require(
            rate.0 * longest.min(self.stop - self.spec.start).as_secs_f64() <= MAX_AT_ONCE,
            &lasts_path,
            format!("and `rate` would keep more than {MAX_AT_ONCE} faults active at the same time"),
        )?;
        let mut process = ChaosSettings::new(kind, rate, shortest..=longest, Vec::new());
        process.stop = self.stop;
        Ok(process)
    }
}
