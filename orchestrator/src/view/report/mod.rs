//! Writes `report.html`: a single file that opens offline, and shows a run, a sweep, or several
//! runs side by side.

mod app_tables;
mod charts;
mod excerpts;
mod health_periods;
mod html;
mod load;
mod metrics;
mod page;
mod replay;
mod run;
mod series;
mod sweep;
mod tables;
mod timeline;
mod without_summary;

use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use maud::Markup;

use crate::error::InputError;
use crate::results::Directory;
use crate::topology::Plan;
use replay::Source;
use run::{HasLiveLab, Run};

pub const FILE: &str = "report.html";

/// Writes the report of a run or a sweep that has just ended. A failure is only a warning, because
/// the results are complete without a report.
pub fn write_after_run(directory: &Path, plan: Option<&Plan>) {
    if !directory.join("summary.json").exists() && !is_sweep(directory) {
        return;
    }
    let written = match plan {
        Some(plan) => write_with_replay(directory, plan),
        None => write(&[directory.into()], None, |_| false).map(drop),
    };
    if let Err(error) = written {
        tracing::warn!("cannot write the report: {error:#}");
    }
}

/// Writes the report of a run of `plan`, and saves its replay for later reports.
fn write_with_replay(directory: &Path, plan: &Plan) -> Result<()> {
    let runs = Run::read_all(&[directory.into()], Source::Plan(plan), |_| false)?;
    for replay in runs.iter().flat_map(|run| &run.replay) {
        replay.save(directory)?;
    }
    write_runs(&directory.join(FILE), &runs)
}

fn is_sweep(directory: &Path) -> bool {
    directory.join("sweep.json").exists()
}

/// Writes the report of `directories` and its plots, and returns the path of the report.
pub fn write(
    directories: &[PathBuf],
    out: Option<PathBuf>,
    has_live_lab: HasLiveLab,
) -> Result<PathBuf> {
    let file = match (out, directories) {
        (Some(out), _) if out.is_dir() || out.to_string_lossy().ends_with('/') => out.join(FILE),
        (Some(out), _) => out,
        (None, [only]) => only.join(FILE),
        (None, _) => "comparison.html".into(),
    };
    match (directories.iter().find(|directory| is_sweep(directory)), directories) {
        (None, _) if have_summaries(directories)? => {
            write_runs(&file, &Run::read_all(directories, Source::Directory, has_live_lab)?)?
        }
        (None, _) => {
            let runs = Run::read_without_summaries(directories)?;
            let charts = charts::draw_without_summaries(&runs)?;
            write_page(&file, without_summary::page(&runs, &charts), &charts)?
        }
        (Some(sweep), [_]) => write_files(vec![(file.clone(), sweep::page(sweep)?.into_string())])?,
        (Some(sweep), _) => {
            let sweep = sweep.display();
            let help =
                format!("name only the sweep, or compare some of the runs under {sweep}/runs");
            return Err(InputError::new(format!("{sweep} is a sweep")).help(help).into());
        }
    }
    Ok(file)
}

/// Whether every run has a summary. Warns of each that has none.
fn have_summaries(directories: &[PathBuf]) -> Result<bool> {
    let mut have_all = true;
    for directory in directories {
        if let Some(lack) = run::lack_of_summary(directory)? {
            tracing::warn!("{}", without_summary::warning(&directory.to_string_lossy(), lack));
            have_all = false;
        }
    }
    Ok(have_all)
}

fn write_runs(file: &Path, runs: &[Run]) -> Result<()> {
    let charts = charts::draw(runs)?;
    write_page(file, page::page(runs, &charts), &charts)
}

/// Writes a report to `file`, and its plots to a folder beside that file.
fn write_page(file: &Path, page: Markup, charts: &charts::Plots) -> Result<()> {
    let name = file.file_name().unwrap_or_default().to_string_lossy();
    let plots = if name == FILE {
        file.with_file_name("plots")
    } else {
        file.with_file_name(format!("{}-plots", name.trim_end_matches(".html")))
    };
    let mut files = Vec::new();
    for (name, svg) in charts {
        let text = format!("<!-- {} -->\n{svg}", html::GENERATOR);
        files.push((plots.join(format!("{name}.svg")), text));
    }
    files.push((file.into(), page.into_string()));
    write_files(files)
}

/// Writes each text to its path. Nothing is written if any path is taken by a file of the user's.
fn write_files(files: Vec<(PathBuf, String)>) -> Result<()> {
    for (file, _) in &files {
        refuse_to_overwrite(file)?;
    }
    for (file, text) in files {
        let folder = file.parent().unwrap_or(Path::new(""));
        std::fs::create_dir_all(folder)
            .with_context(|| format!("cannot create {}", folder.display()))?;
        Directory::existing(folder.into())
            .replace(&file.file_name().unwrap_or_default().to_string_lossy(), text)?;
    }
    Ok(())
}

fn refuse_to_overwrite(file: &Path) -> Result<(), InputError> {
    let Ok(metadata) = file.symlink_metadata() else { return Ok(()) };
    let is_report = || {
        let mut start = Vec::new();
        let read =
            std::fs::File::open(file).and_then(|file| file.take(512).read_to_end(&mut start));
        read.is_ok()
            && (start.is_empty() || String::from_utf8_lossy(&start).contains(html::GENERATOR))
    };
    if !(metadata.is_file() && is_report()) {
        let problem = InputError::new(format!("{} exists, and is not a report", file.display()));
        return Err(problem.help("choose another --out, or remove it"));
    }
    Ok(())
}
