//! Reading `events.jsonl`.

use std::io::{BufRead, BufReader};
use std::path::Path;

use serde_json::Value;

pub const FILE: &str = "events.jsonl";

/// Its whole lines.
pub fn read(directory: &Path) -> impl Iterator<Item = Value> + use<> {
    let file = std::fs::File::open(directory.join(FILE)).map(BufReader::new);
    let lines = file.into_iter().flat_map(|file| file.lines().map_while(Result::ok));
    lines.filter_map(|line| line.parse().ok())
}
