//! The report's tables of the radios and the links, which show where the bottleneck is.

use std::collections::HashMap;
use std::path::Path;

use hoplab_proto::contract::v1::Cause;
use maud::{Markup, html};

use super::html::table;
use crate::common::format::{millis, percent};
use crate::results::links::{LINKS, RADIOS};
use crate::view::rows::list_counts;

/// The most rows that each table shows.
const MAX_ROWS: usize = 200;

type Row = HashMap<String, String>;

fn text<'a>(row: &'a Row, column: &str) -> &'a str {
    row.get(column).map_or("", String::as_str)
}

fn number(row: &Row, column: &str) -> f64 {
    text(row, column).parse().unwrap_or(0.0)
}

/// The most loaded rows of `radios.csv` or `links.csv`.
pub struct LoadTable {
    file: &'static str,
    rows: Vec<Row>,
    /// The number of rows in the file.
    count: usize,
}

impl LoadTable {
    /// Reads the radios and the links. A run of the first release has neither file.
    pub fn read_both(directory: &Path) -> [Self; 2] {
        [RADIOS, LINKS].map(|file| {
            let reader = csv::Reader::from_path(directory.join(file)).into_iter();
            let mut rows = Vec::new();
            let mut count = 0;
            for row in reader.flat_map(|reader| reader.into_deserialize().flatten()) {
                rows.push(row);
                count += 1;
                if rows.len() >= 2 * MAX_ROWS {
                    keep_most_loaded(&mut rows);
                }
            }
            keep_most_loaded(&mut rows);
            Self { file, rows, count }
        })
    }

    pub fn html(&self) -> Markup {
        let is_radios = self.file == RADIOS;
        let rows = self.rows.iter().map(|row| {
            let name = match is_radios {
                true => text(row, "node").into(),
                false => format!("{} → {}", text(row, "from"), text(row, "to")),
            };
            let network = Some(text(row, "network"))
                .filter(|name| !name.is_empty())
                .unwrap_or("(its router)");
            let drops = Cause::all().map(|cause| (cause.key(), number(row, &cause.key()) as u64));
            vec![
                name,
                network.into(),
                list_counts(&drops.collect(), " "),
                percent(number(row, "airtime_used")),
                text(row, "frames").into(),
                millis(Some(number(row, "wait_ms_mean"))),
                format!("{:.1}", number(row, "queue_mean")),
                text(row, "queue_peak").into(),
            ]
        });
        let first = if is_radios { "Node" } else { "Link" };
        let header = [
            first,
            "Network",
            "Dropped",
            "Airtime",
            "Frames",
            "Mean wait",
            "Mean queue",
            "Peak queue",
        ];
        html! { @if self.count > 0 {
            h3 { (first) "s, the most loaded first" }
            div id={ (first.to_lowercase()) "s" } { (table(3, &header, rows)) }
            @if self.count > MAX_ROWS { p.quiet { "These are " (MAX_ROWS) " of the " (self.count) " rows in " (self.file) "." } }
        } }
    }
}

/// Sorts by the drops from a full queue, then by the queue's mean length, then by all drops.
fn keep_most_loaded(rows: &mut Vec<Row>) {
    let rank = |row: &Row| {
        ["queue_full", "queue_mean", "dropped"].map(|column| (number(row, column) * 1e3) as u64)
    };
    rows.sort_by_cached_key(|row| std::cmp::Reverse(rank(row)));
    rows.truncate(MAX_ROWS);
}
