//! `hoplab sweep`: runs each variant of a topology with several seeds, in virtual time, and writes
//! a table and plots of the results.

mod identity;
mod inputs;
mod manifest;
mod metric;
mod plot;
mod runner;
mod spec;
mod statistics;
mod store;
mod study;
mod table;

use std::num::NonZero;
use std::path::{Path, PathBuf};

use anyhow::Result;

use crate::common::progress::Progress;
use crate::view::report;
pub use statistics::Estimate;
use store::Store;
pub use study::{Study, StudyOptions};
pub use table::Table;

/// Simulates the runs of a study that have not completed yet, `jobs` at a time, and then writes the
/// study's table, plots and report.
///
/// Returns the table and the sweep's directory. There is no table if Ctrl-C stopped the sweep.
pub fn run(
    study: &Study,
    out: Option<&Path>,
    jobs: Option<NonZero<usize>>,
    progress: &mut dyn Progress,
) -> Result<(Option<Table>, PathBuf)> {
    plot::validate(study)?;
    let store = Store::open(study, out)?;
    let directory = store.directory.path().to_owned();
    if !runner::run(study, &store, jobs, progress)? {
        return Ok((None, directory));
    }
    let table = Table::gather(study, &store)?;
    plot::draw_all(study, &store, &table)?;
    store.directory.replace(store::RESULTS, table.csv(study)?)?;
    report::write_after_run(&directory, None);
    Ok((Some(table), directory))
}
