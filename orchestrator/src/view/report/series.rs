//! Reads the curves of a report from `series.csv`, in a bounded number of points.

use std::fs::File;
use std::path::Path;

use indexmap::IndexMap;

pub const FILE: &str = "series.csv";

const POINTS: f64 = 120.0;

/// Pairs of a time in seconds and a value.
pub type Curve = Vec<[f64; 2]>;

/// The curves over time. A column that the run does not have gives an empty curve.
#[derive(Default)]
pub struct Curves {
    /// The memory of all of hoplab's processes, in MiB.
    pub memory: Curve,
    /// The mean latency of the built-in flows, in milliseconds.
    pub latency: Curve,
    /// The mean latency of each part of the applications' traffic, in milliseconds.
    pub app_latency: IndexMap<String, Curve>,
    /// The memory of each app in MiB, by `NODE.NAME`.
    pub app_memory: IndexMap<String, Curve>,
    /// The packets of each flow and of each part of the applications' traffic, by their paths in
    /// the summary. They are filled in only by [`Curves::add_totals`].
    pub totals: IndexMap<String, Total>,
}

/// The sums of some traffic's columns.
#[derive(Default)]
pub struct Total {
    pub sent: u64,
    pub expected: u64,
    pub received: u64,
}

pub fn open(directory: &Path) -> Option<csv::Reader<File>> {
    csv::Reader::from_path(directory.join(FILE)).ok()
}

/// The end of the last second that has a row, in seconds.
pub fn end_s(directory: &Path) -> f64 {
    let rows = open(directory).into_iter().flat_map(|reader| reader.into_records().flatten());
    let seconds = rows.filter_map(|row| row[0].parse::<u32>().ok());
    seconds.max().map_or(0.0, |last| f64::from(last) + 1.0)
}

/// Averages one column over intervals of equal length.
struct Average {
    column: usize,
    /// The column that says how many packets each cell stands for, if the cells are means
    /// themselves.
    weight_column: Option<usize>,
    /// For each interval that has values: the time of the first, their weighted sum, and their
    /// weight.
    bins: Vec<[f64; 3]>,
}

impl Average {
    fn add(&mut self, row: &csv::StringRecord, time: f64, width: f64) -> Option<()> {
        let number = |column| row.get(column)?.parse::<f64>().ok();
        let value = number(self.column)?;
        let weight = self.weight_column.map_or(Some(1.0), number)?;
        match self.bins.last_mut().filter(|[start, ..]| time < start + width) {
            Some([_, sum, total]) => (*sum, *total) = (*sum + value * weight, *total + weight),
            None => self.bins.push([time, value * weight, weight]),
        }
        Some(())
    }
}

impl Curves {
    /// Adds up the columns of packets, for a run that has no summary to tell their totals.
    pub fn add_totals(&mut self, directory: &Path) {
        let Some(mut reader) = open(directory) else { return };
        let header = reader.headers().cloned().unwrap_or_default();
        let mut sums = vec![0u64; header.len()];
        for row in reader.into_records().flatten() {
            for (sum, cell) in sums.iter_mut().zip(&row) {
                *sum = sum.saturating_add(cell.parse().unwrap_or(0));
            }
        }
        for (name, sum) in header.iter().zip(sums) {
            let Some((owner, figure)) = name.rsplit_once('.') else { continue };
            match figure {
                "sent" => self.totals.entry(owner.into()).or_default().sent = sum,
                "expected" => self.totals.entry(owner.into()).or_default().expected = sum,
                "received" => self.totals.entry(owner.into()).or_default().received = sum,
                _ => {}
            }
        }
    }

    pub fn read(directory: &Path, duration_s: f64) -> Option<Self> {
        let mut reader = open(directory)?;
        let header = reader.headers().ok()?.clone();
        let wanted = header.iter().enumerate().filter_map(|(column, name)| {
            let owner =
                name.strip_suffix("latency_ms_mean").filter(|owner| !owner.starts_with("flows."));
            let weight_column = owner
                .and_then(|owner| header.iter().position(|it| it == format!("{owner}received")));
            let is_wanted =
                owner.is_some() || name == "host.pss_mib" || name.ends_with(".memory_mib");
            is_wanted.then_some(Average { column, weight_column, bins: Vec::new() })
        });
        let mut averages = Vec::from_iter(wanted);
        for row in reader.into_records().flatten() {
            let Ok(time) = row[0].parse() else { continue };
            for average in averages.iter_mut() {
                _ = average.add(&row, time, duration_s / POINTS);
            }
        }
        let mut curves = Self::default();
        for Average { column, bins, .. } in averages {
            let curve =
                Vec::from_iter(bins.into_iter().map(|[time, sum, weight]| [time, sum / weight]));
            match Vec::from_iter(header[column].split('.'))[..] {
                // The first sample was taken before the children had reported their memory.
                ["host", _] => curves.memory = curve.into_iter().skip(1).collect(),
                ["app_traffic", name, _] => _ = curves.app_latency.insert(name.into(), curve),
                ["apps", node, app, _] => {
                    _ = curves.app_memory.insert(format!("{node}.{app}"), curve)
                }
                _ => curves.latency = curve,
            }
        }
        Some(curves)
    }
}
