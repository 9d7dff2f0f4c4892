//! Writes `report.html`: a single file that opens offline, and shows a run, a sweep, or several runs
//! side by side.

mod app_tables;
mod charts;
mod html;
mod load;
mod page;
mod replay;
mod run;
mod series;
mod sweep;
mod tables;
mod timeline;

use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use crate::error::InputError;
use crate::results::Directory;
use crate::topology::Plan;
use run::{HasLiveLab, Run};

pub const FILE: &str = "report.html";

/// Writes the report of a run or a sweep that has just ended. A failure is only a warning, because
/// the results are complete without a report.
pub fn write_after_run(directory: &Path, plan: Option<&Plan>) {
    let written = plan.map_or(Ok(()), |plan| replay::save(directory, plan));
    if (directory.join("summary.json").exists() || is_sweep(directory))
        && let Err(error) = written.and_then(|()| write(&[directory.into()], None, |_| false))
    {
        tracing::warn!("cannot write the report: {error:#}");
    }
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
    let (page, charts) = match directories {
        [only] if is_sweep(only) => (sweep::page(only)?, Vec::new()),
        _ => {
            if let Some(sweep) = directories.iter().find(|directory| is_sweep(directory)) {
                let help = format!(
                    "name only the sweep, or compare some of the runs under {}/runs",
                    sweep.display()
                );
                return Err(InputError::new(format!("{} is a sweep", sweep.display()))
                    .help(help)
                    .into());
            }
            let runs = Run::read_all(directories, has_live_lab)?;
            let charts = charts::draw(&runs)?;
            (page::page(&runs, &charts), charts)
        }
    };
    let (folder, name) = (
        file.parent().unwrap_or(Path::new("")),
        file.file_name().unwrap_or_default().to_string_lossy(),
    );
    let plots = if name == FILE {
        "plots".into()
    } else {
        format!("{}-plots", name.trim_end_matches(".html"))
    };
    let plots = charts.iter().map(|(name, svg)| {
        (
            folder.join(&plots).join(format!("{name}.svg")),
            format!("<!-- {} -->\n{svg}", html::GENERATOR),
        )
    });
    let files = Vec::from_iter(plots.chain([(file.clone(), page.into_string())]));
    files.iter().try_for_each(|(file, _)| refuse_to_overwrite(file))?;
    for (file, text) in files {
        let folder = file.parent().unwrap_or(Path::new(""));
        std::fs::create_dir_all(folder)
            .with_context(|| format!("cannot create {}", folder.display()))?;
        Directory::existing(folder.into())
            .replace(&file.file_name().unwrap_or_default().to_string_lossy(), text)?;
    }
    Ok(file)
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
