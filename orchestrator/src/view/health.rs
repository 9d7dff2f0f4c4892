//! Says what became of the apps' health and memory, for the terminal and the report.

use crate::common::format::{count, list_names};
use crate::results::{AppRecord, Summary};

/// The most apps that get a sentence of their own, for each kind of trouble.
const MAX_SENTENCES: usize = 5;

/// Returns a sentence, without its full stop, for each app that was killed for its memory, and for
/// each that was unhealthy at some time.
pub fn incidents(summary: &Summary) -> Vec<String> {
    let mut sentences = describe(summary, "killed for their memory", |app| {
        let times = count(app.out_of_memory as usize, "time");
        (app.out_of_memory > 0).then(|| format!("was killed for its memory {times}"))
    });
    sentences.extend(describe(summary, "unhealthy at some time", |app| {
        let seconds = app.unhealthy_s.filter(|&seconds| seconds > 0.0)?;
        Some(format!("was unhealthy for {seconds:.1} s"))
    }));
    sentences
}

/// The sentences for one kind of trouble. If many apps have had it, they share one that ends in
/// `trouble`.
fn describe(
    summary: &Summary,
    trouble: &str,
    predicate: impl Fn(&AppRecord) -> Option<String>,
) -> Vec<String> {
    let mut names = Vec::new();
    let mut sentences = Vec::new();
    for (node, apps) in &summary.apps {
        for (name, app) in apps {
            if let Some(predicate) = predicate(app) {
                names.push(format!("{node}.{name}"));
                sentences.push(format!("the app {node}.{name} {predicate}"));
            }
        }
    }
    match names.len() {
        ..=MAX_SENTENCES => sentences,
        many => vec![format!("{many} apps were {trouble}: {}", list_names(&names))],
    }
}
