//! The report of a sweep: its plots, and each metric of each variant.

use std::path::Path;

use anyhow::Result;
use indexmap::{IndexMap, IndexSet};
use maud::{Markup, html};

use super::html::{document, svg_image, table};
use crate::common::format::{count, rounded};
use crate::error::InputError;
use crate::topology::yaml::{self};

/// The most variants that the report's table shows. `results.csv` has all variants.
const MAX_VARIANTS: usize = 2_000;
/// The number of columns after the axes in `results.csv`: metric, n, mean, sd, ci95_low and
/// ci95_high.
const FIXED_COLUMNS: usize = 6;

pub fn page(directory: &Path) -> Result<Markup> {
    let path = directory.join("results.csv");
    if !path.exists() {
        let problem =
            InputError::new(format!("the sweep in {} has not finished", directory.display()));
        return Err(problem.help("run the same `hoplab sweep` command again to resume it").into());
    }
    let read_error = |why: &dyn std::fmt::Display| {
        InputError::new(format!("read_error read {}: {why}", path.display()))
    };
    let mut reader = csv::Reader::from_path(&path).map_err(|error| read_error(&error))?;
    let header = Vec::from_iter(
        reader.headers().map_err(|error| read_error(&error))?.iter().map(String::from),
    );
    let axes = header
        .len()
        .checked_sub(FIXED_COLUMNS)
        .filter(|&axes| header[axes] == "metric")
        .ok_or_else(|| read_error(&"it is not a sweep's table"))?;
    let mut variants = IndexMap::<_, IndexMap<_, _>>::new();
    let mut metrics = IndexSet::new();
    let mut seeds = 0;
    for record in reader.records() {
        let record = record.map_err(|error| read_error(&error))?;
        // Remove the apostrophe that keeps a spreadsheet from evaluating a label as a formula.
        let text =
            |column: usize| record[column].strip_prefix('\'').unwrap_or(&record[column]).to_owned();
        let cell = match [2, 5].map(|offset| record[axes + offset].parse::<f64>()) {
            [Ok(mean), Ok(high)] => {
                format!("{} ± {}", rounded(mean, mean), rounded(high - mean, mean))
            }
            [Ok(mean), _] => rounded(mean, mean),
            _ => "-".into(),
        };
        seeds = seeds.max(record[axes + 1].parse().unwrap_or(0));
        variants
            .entry(Vec::from_iter((0..axes).map(text)))
            .or_default()
            .insert(metrics.insert_full(text(axes)).0, cell);
    }
    let rows = variants.iter().take(MAX_VARIANTS).map(|(labels, cells)| {
        labels
            .iter()
            .cloned()
            .chain((0..metrics.len()).map(|metric| cells.get(&metric).cloned().unwrap_or_default()))
            .collect()
    });
    let mut plots = Vec::from_iter(
        directory
            .join("plots")
            .read_dir()
            .into_iter()
            .flatten()
            .flatten()
            .map(|entry| entry.path()),
    );
    plots.retain(|path| path.extension().is_some_and(|extension| extension == "svg"));
    plots.sort();
    let study = std::fs::read_to_string(directory.join("study.yaml")).unwrap_or_default();
    let name = yaml::parse("study.yaml", &study)
        .ok()
        .and_then(|study| Some(study.get("name")?.text()?.to_owned()));
    let body = html! {
        section { h2 { "Plots" } div.figures {
            @for plot in &plots { (svg_image(&plot.file_stem().unwrap_or_default().to_string_lossy(), &std::fs::read(plot)?)) }
        } }
        section {
            h2 { "Means over the seeds, with 95% confidence intervals" }
            (table(axes, &Vec::from_iter(header[..axes].iter().chain(&metrics)), rows))
            @if variants.len() > MAX_VARIANTS { p.quiet { "The table shows the first " (MAX_VARIANTS) " variants. results.csv has all of them." } }
        }
        section { h2 { "The study" } pre { (study) } }
    };
    let about =
        format!("{} · {} · virtual time", count(variants.len(), "variant"), count(seeds, "seed"));
    Ok(document(name.as_deref().unwrap_or("Sweep"), &about, body))
}
