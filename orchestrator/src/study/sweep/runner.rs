//! Simulates the runs of a sweep that have not completed yet, on several threads.

use std::num::NonZero;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use anyhow::{Context, Result};

use super::store::Store;
use super::study::Study;
use crate::common::progress::{NoProgress, Progress};
use crate::results::{Status, expect};
use crate::sim;

/// Simulates the runs that have not completed yet, `jobs` at a time. Returns `false` if Ctrl-C
/// stopped the sweep first.
pub fn run(
    study: &Study,
    store: &Store,
    jobs: Option<NonZero<usize>>,
    progress: &mut dyn Progress,
) -> Result<bool> {
    let all = Vec::from_iter(study.runs());
    let missing: Vec<_> = all
        .iter()
        .filter(|&&(variant, seed)| store.summary(study, variant, seed).is_none())
        .collect();
    let next = AtomicUsize::new(0);
    let done = AtomicUsize::new(all.len() - missing.len());
    if missing.len() < all.len() {
        tracing::info!("resuming: {} of {} runs are done", all.len() - missing.len(), all.len());
    }
    let stop = sim::interrupt_flag()?;
    let progress = Mutex::new(progress);
    let work = || {
        while let Some(&&(variant, seed)) = missing.get(next.fetch_add(1, Ordering::Relaxed))
            && !stop.load(Ordering::Relaxed)
        {
            let completed = run_one(study, store, variant, seed, &stop)
                .inspect_err(|_| stop.store(true, Ordering::Relaxed))?;
            let done = done.fetch_add(completed.into(), Ordering::Relaxed) + usize::from(completed);
            progress
                .lock()
                .expect("no worker panics")
                .report(done as u64, &|| study.variants[variant].labels.join(", "));
        }
        anyhow::Ok(())
    };
    let jobs = jobs
        .or(std::thread::available_parallelism().ok())
        .map_or(1, NonZero::get)
        .min(missing.len());
    std::thread::scope(|scope| {
        let workers: Vec<_> = (0..jobs).map(|_| scope.spawn(work)).collect();
        workers.into_iter().try_for_each(|worker| worker.join().expect("no worker panics"))
    })?;
    Ok(done.into_inner() == all.len())
}

/// Simulates one run, after deleting the directory of any unfinished attempt at that run. Returns
/// whether the run completed.
fn run_one(
    study: &Study,
    store: &Store,
    variant: usize,
    seed: u64,
    stop: &AtomicBool,
) -> Result<bool> {
    let plan = study.plan(variant, seed)?;
    let path = store.run(study, variant, seed);
    expect::validate(&plan)?;
    let inputs = store.inputs(study, variant)?;
    if path.exists() {
        std::fs::remove_dir_all(&path)
            .with_context(|| format!("cannot clear the unfinished run {}", path.display()))?;
    }
    let (summary, _) = sim::run(&plan, Some(&path), stop, &mut NoProgress)?;
    if let Some(error) = summary.error {
        anyhow::bail!("the run in {} failed: {error}", path.display());
    }
    let completed = summary.status == Status::Completed;
    if completed {
        inputs.write(&path)?;
    }
    Ok(completed)
}
