//! Prints a sweep's table of results.

use std::io::Write;

use crate::common::format::{self, rounded};
use crate::study::sweep::{Estimate, Study, Table};

/// How many of a study's metrics are printed. The results file has all of them.
const METRICS_PRINTED: usize = 4;

/// Prints a row for each variant, with the mean and the confidence interval of each metric.
pub fn sweep(table: &Table, study: &Study, out: &mut impl Write) -> std::io::Result<()> {
    let variants = format::count(study.variants.len(), "variant");
    let seeds = format::count(study.seeds.len(), "seed");
    writeln!(out, "{}: {variants}, {seeds}; means and 95% confidence intervals", study.name)?;
    let cell = |estimate: &Option<Estimate>| match estimate.map(|it| (it.mean, it.margin())) {
        Some((mean, Some(margin))) => {
            format!("{} ± {}", rounded(mean, mean), rounded(margin, mean))
        }
        Some((mean, None)) => rounded(mean, mean),
        None => "-".into(),
    };
    let header =
        study.axes.iter().chain(study.metrics.keys().take(METRICS_PRINTED)).cloned().collect();
    let rows = study.variants.iter().zip(&table.estimates).map(|(variant, estimates)| {
        variant
            .labels
            .iter()
            .cloned()
            .chain(estimates.iter().take(METRICS_PRINTED).map(cell))
            .collect()
    });
    format::columns(
        out,
        study.axes.len(),
        &std::iter::once(header).chain(rows).collect::<Vec<Vec<String>>>(),
    )
}
