//! What each command does, from its arguments to its exit status.

use std::io::{Write, stdout};
use std::process::ExitCode;

use anyhow::Result;

use crate::builtin::{STUDIES, TOPOLOGIES};
use crate::cli::{Command, OutArgs, TopologyArgs};
use crate::results::{Recorder, Status, Summary, expect, print};
use crate::topology::{self, Plan};
use crate::{failure, inspect, run, sim, sweep};

pub fn execute(command: Command) -> Result<ExitCode> {
    let out = &mut stdout();
    match command {
        Command::Run(args) => {
            let plan = load(&args.topology)?;
            return record(&plan, &args.out, |recorder| block_on(run::run(&plan, &args, recorder)));
        }
        Command::Sim { topology, out } => {
            let plan = load(&topology)?;
            sim::check(&plan)?;
            return record(&plan, &out, |recorder| sim::run(&plan, recorder));
        }
        Command::Sweep(args) => return sweep::sweep(&args, out),
        Command::Check(topology) => inspect::describe(&load(&topology)?, out)?,
        Command::Positions(args) => inspect::positions(&load(&args.topology)?, args.at, out)?,
        Command::Links(args) => inspect::links(&load(&args.topology)?, args.at, out)?,

        Command::Examples { name, studies } => {
            let shelf = if studies || name.as_ref().is_some_and(|name| STUDIES.has(name)) {
                STUDIES
            } else {
                TOPOLOGIES
            };
            match name {
                Some(name) => out.write_all(shelf.text(&name)?.as_bytes())?,
                None => shelf.list(out)?,
            }
        }
        Command::RadioEmulator { lab } => block_on(hoplab_radio_emulator::serve(&lab))?,
        Command::NodeAgent { lab, name } => block_on(hoplab_node_agent::serve(&lab, &name))?,
    }
    Ok(ExitCode::SUCCESS)
}

/// Every process has one thread: a hundred of them share a few cores.
fn block_on<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(work)
}

fn load(args: &TopologyArgs) -> Result<Plan> {
    let plan = topology::load(args)?;
    expect::validate(&plan)?;
    inspect::warnings(&plan).iter().for_each(|warning| eprintln!("warning: {warning}"));
    Ok(plan)
}

/// Runs a plan into a new run directory, and prints what came of it.
fn record(
    plan: &Plan,
    out: &OutArgs,
    run: impl FnOnce(Recorder) -> Result<Summary>,
) -> Result<ExitCode> {
    let recorder = Recorder::create(plan, out.out.as_deref())?;
    let directory = recorder.directory().to_owned();
    let summary = run(recorder)?;
    let status = match summary.status {
        Status::Completed if summary.expect.iter().all(|verdict| verdict.met) => ExitCode::SUCCESS,
        Status::Interrupted => failure::INTERRUPTED.into(),
        _ => ExitCode::FAILURE,
    };
    if let Some(error) = &summary.error {
        eprintln!("error: {error}");
    }
    // The results are on disk, and a reader that has left changes nothing about them.
    print::summary(&summary, &directory, &mut stdout()).ok();
    Ok(status)
}
