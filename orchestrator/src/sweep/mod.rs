//! `hoplab sweep`: the variants of a topology, each with several seeds, in virtual time.

mod metric;
mod plot;
mod runner;
mod spec;
mod statistics;
mod store;
mod study;
mod table;

use std::io::Write;
use std::process::ExitCode;

use anyhow::Result;

use crate::cli::SweepArgs;
use crate::failure;
use store::Store;
use study::Study;
use table::Table;

pub fn sweep(args: &SweepArgs, out: &mut impl Write) -> Result<ExitCode> {
    let study = Study::load(args)?;
    plot::validate(&study)?;
    let store = Store::open(&study, args.out.out.as_deref())?;
    let place = store.directory.path().display();
    if !runner::run(&study, &store, args.jobs)? {
        eprintln!("interrupted: the same command goes on from here, in {place}");
        return Ok(failure::INTERRUPTED.into());
    }
    let table = Table::gather(&study, &store)?;
    plot::draw_all(&study, &store, &table)?;
    store.directory.replace(store::RESULTS, table.csv(&study)?)?;
    crate::report::conclude(store.directory.path(), None);
    table.unmet.iter().for_each(|unmet| eprintln!("error: {unmet}"));
    // The results are on disk, and a reader that has left changes nothing about them.
    table.print(&study, out).and_then(|()| writeln!(out, "\nresults: {place}")).ok();
    Ok(if table.unmet.is_empty() { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
