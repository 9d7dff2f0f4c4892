//! Reads `events.jsonl`, the log of what happened during a run, with one JSON object per line.

use std::io::{BufRead, BufReader};
use std::path::Path;

use serde_json::Value;

/// The event log's name in the run directory.
pub const FILE: &str = "events.jsonl";

/// Reads the events of the run in `directory`. Lines that are not valid JSON, such as one that a
/// crash cut short, are skipped. A missing file has no events.
pub fn read(directory: &Path) -> impl Iterator<Item = Value> + use<> {
    let file = std::fs::File::open(directory.join(FILE)).map(BufReader::new);
    let lines = file.into_iter().flat_map(|file| file.lines().map_while(Result::ok));
    lines.filter_map(|line| line.parse().ok())
}
