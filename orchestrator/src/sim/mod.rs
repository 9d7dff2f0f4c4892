//! `hoplab sim`: runs a topology in virtual time, on one thread, and records the results.

#[cfg(test)]
mod endurance;
#[cfg(test)]
mod healing;
mod simulation;
mod stepper;

use std::cell::LazyCell;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::Result;
use hoplab_proto::Duration;
use hoplab_proto::internal::usage;
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};

use crate::common::progress::Progress;
use crate::error::{INTERRUPTED_STATUS, InputError};
use crate::results::{
    Clock, Host, LatencyHistogram, MemoryGrowth, Recorder, RunOutcome, Status, Summary,
};
use crate::topology::Plan;
use crate::view::network::NetworkView;
pub use stepper::{RouteCheck, Stepper};

const CHECKPOINT_INTERVAL: std::time::Duration = std::time::Duration::from_secs(3);

/// Refuses a plan that virtual time cannot run.
pub fn check(plan: &Plan) -> Result<(), InputError> {
    plan.require_no_kernel("virtual time")?;
    let problem = "must have an end in virtual time; give --duration";
    plan.locations.require(plan.duration != Duration::FOREVER, "duration", problem)
}

/// Returns a flag that is set by Ctrl-C, SIGTERM or SIGHUP. A second signal ends the process at
/// once.
pub fn interrupt_flag() -> Result<Arc<AtomicBool>> {
    let flag = Arc::new(AtomicBool::new(false));
    for signal in [SIGINT, SIGTERM, SIGHUP] {
        signal_hook::flag::register_conditional_shutdown(
            signal,
            INTERRUPTED_STATUS.into(),
            flag.clone(),
        )?;
        signal_hook::flag::register(signal, flag.clone())?;
    }
    Ok(flag)
}

/// Simulates a plan until its end or until `interrupted` is set, and returns the summary and the
/// run directory. Without `out`, the run directory is a new one under `runs`.
pub fn run(
    plan: &Plan,
    out: Option<&Path>,
    interrupted: &AtomicBool,
    progress: &mut dyn Progress,
) -> Result<(Summary, PathBuf)> {
    check(plan)?;
    let recorder = Recorder::create(plan, out, Clock::Virtual)?;
    let directory = recorder.directory().to_owned();
    Ok((simulate(plan, recorder, interrupted, progress)?, directory))
}

/// The CPU seconds that this thread has used. The process's total would include a sweep's other
/// runs.
fn cpu_s() -> f64 {
    let time = nix::time::ClockId::CLOCK_THREAD_CPUTIME_ID.now();
    time.map_or(0.0, |time| std::time::Duration::from(time).as_secs_f64())
}

/// The body of [`run`]: advances the simulation a second at a time, and records each second.
fn simulate(
    plan: &Plan,
    mut recorder: Recorder,
    interrupted: &AtomicBool,
    progress: &mut dyn Progress,
) -> Result<Summary> {
    let began = std::time::Instant::now();
    let cpu_before = cpu_s();
    let mut stepper = Stepper::new(plan);
    // In virtual time every frame is on time.
    let mut on_time = LatencyHistogram::default();
    on_time.record(0);
    let mut host = Host {
        runtime: "sim".into(),
        processes: 1,
        startup_s: began.elapsed().as_secs_f64(),
        lateness_ms: on_time.quantiles(),
        uplink_lateness_ms: on_time.quantiles(),
        kept_up: true,
        ..Host::blank()
    };
    let mut growth = MemoryGrowth::new(plan);
    let mut measure = |growth: &MemoryGrowth| {
        let usage = usage::measure();
        host.memory_growth = growth.fraction();
        host.peak_pss_mib = host.peak_pss_mib.max(usage.pss_kib as f64 / 1024.0);
        Host { wall_s: began.elapsed().as_secs_f64(), cpu_s: cpu_s() - cpu_before, ..host.clone() }
    };

    let mut next_checkpoint = began;
    let mut view = LazyCell::new(|| NetworkView::new(plan, plan.script()));
    let mut record = || {
        stepper.simulation.check()?;
        while stepper.reached() < plan.end() && !interrupted.load(Ordering::Relaxed) {
            if next_checkpoint <= std::time::Instant::now() {
                next_checkpoint = std::time::Instant::now() + CHECKPOINT_INTERVAL;
                recorder.checkpoint(stepper.reached(), measure(&growth))?;
            }
            stepper.step(plan.end(), &mut recorder, || &mut *view)?;
            growth.sample(stepper.reached(), || {
                usage::heap_kib().unwrap_or_else(|| usage::measure().anonymous_kib)
            });
            progress.report(stepper.reached().as_secs(), &|| recorder.status_line());
        }
        anyhow::Ok(())
    };
    let recorded = record();

    // A run that has failed or was interrupted gets its results too.
    let reached = stepper.reached();
    let mut simulation = stepper.simulation;
    simulation.finish();
    let rest = simulation.report(|tally| recorder.add(tally));
    let error = recorded.and(rest).err().map(|error| format!("{error:#}"));
    let status = match error {
        Some(_) => Status::Failed,
        None if reached < plan.end() => Status::Interrupted,
        None => Status::Completed,
    };
    let host = measure(&growth);
    recorder.finish(RunOutcome { status, error, reached, routes: simulation.routes(), host })
}
