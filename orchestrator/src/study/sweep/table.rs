//! A sweep's table of results: the mean over the seeds of each metric, for each variant.

use anyhow::{Context, Result};

use super::statistics::Estimate;
use super::store::Store;
use super::study::Study;

pub struct Table {
    /// The estimates, indexed by variant and then by metric. `None` means that no run had a value.
    pub estimates: Vec<Vec<Option<Estimate>>>,
    /// A message for each `expect` that a run did not meet.
    pub unmet: Vec<String>,
}

/// Puts an apostrophe before text that a spreadsheet would otherwise evaluate as a formula.
fn escape_formula(text: &str) -> String {
    let is_formula =
        text.starts_with(['=', '+', '-', '@', '\t', '\r']) && text.parse::<f64>().is_err();
    if is_formula { format!("'{text}") } else { text.into() }
}

impl Table {
    pub fn gather(study: &Study, store: &Store) -> Result<Self> {
        let mut table = Self { estimates: Vec::new(), unmet: Vec::new() };
        for variant in 0..study.variants.len() {
            let mut summaries = Vec::new();
            for &seed in &study.seeds {
                let run = store.run(study, variant, seed);
                let summary = store.summary(study, variant, seed).with_context(|| {
                    format!("the completed run in {} is missing", run.display())
                })?;
                let unmet = summary["expect"]
                    .as_array()
                    .into_iter()
                    .flatten()
                    .filter(|verdict| verdict["met"] == false);
                table.unmet.extend(unmet.map(|verdict| {
                    format!("{} did not meet its `expect` of {}", run.display(), verdict["path"])
                }));
                summaries.push(summary);
            }
            let samples = study
                .metrics
                .values()
                .map(|metric| summaries.iter().filter_map(|run| metric.read(run)).collect());
            table.estimates.push(samples.map(|samples: Vec<_>| Estimate::of(&samples)).collect());
        }
        Ok(table)
    }

    /// The contents of `results.csv`, with a row for each variant and metric.
    pub fn csv(&self, study: &Study) -> Result<Vec<u8>> {
        let mut writer = csv::Writer::from_writer(Vec::new());
        let fixed = ["metric", "n", "mean", "sd", "ci95_low", "ci95_high"];
        writer
            .write_record(study.axes.iter().map(String::as_str).chain(fixed).map(escape_formula))?;
        for (variant, estimates) in study.variants.iter().zip(&self.estimates) {
            for (metric, estimate) in study.metrics.keys().zip(estimates) {
                let (count, numbers) = estimate.map_or((0, [None; 4]), |estimate| {
                    let edge =
                        |sign: f64| estimate.margin().map(|margin| estimate.mean + sign * margin);
                    (
                        estimate.count,
                        [Some(estimate.mean), estimate.deviation, edge(-1.0), edge(1.0)],
                    )
                });
                let numbers = numbers
                    .map(|number| number.map(|number| number.to_string()).unwrap_or_default());
                let text = variant.labels.iter().chain([metric]).map(|text| escape_formula(text));
                writer.write_record(text.chain([count.to_string()]).chain(numbers))?;
            }
        }
        Ok(writer.into_inner()?)
    }
}
