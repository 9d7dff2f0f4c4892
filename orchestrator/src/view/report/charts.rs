//! The plots in a report. For one run, a plot has a series for each flow or message type. For
//! several runs, it has a series for each run.

use anyhow::Result;
use hdrhistogram::Histogram;
use indexmap::IndexMap;

use super::metrics::MetricCurve;
use super::run::Run;
use super::series::Curve;
use crate::results::{Network, delivery};
use crate::view::chart::{Chart, Point};

/// What the names of the metrics' plots start with.
pub const METRIC_PREFIX: &str = "metric-";

const MAX_POINTS: usize = 120;
/// The most flows that get their own series, which is the number of colours.
const MAX_FLOWS: usize = 8;
/// The most networks whose names fit under a bar chart.
const MAX_NETWORKS: usize = 7;

/// Each plot's file name without the extension, and its SVG.
pub type Plots = Vec<(String, String)>;

/// Draws each plot that has data.
pub fn draw(runs: &[Run]) -> Result<Plots> {
    let mut plots = draw_without_summaries(runs)?;
    plots.extend(render([("overhead", overhead(runs))])?);
    Ok(plots)
}

/// Draws those plots that need nothing from a summary.
pub fn draw_without_summaries<S>(runs: &[Run<S>]) -> Result<Plots> {
    let mut plots = render([
        ("app-delivery", delivery(runs, |run| &run.app_delivery)),
        (
            "app-latency",
            latency(runs, |run| &run.app_latency, |run| run.app_latency.get("all").cloned()),
        ),
        ("app-latency-over-time", app_latency_over_time(runs)),
        ("app-memory", app_memory(runs)),
        ("delivery", delivery(runs, |run| &run.delivery)),
        ("latency", latency(runs, |run| &run.latency, all_flows)),
        (
            "latency-over-time",
            latency_over_time(runs, by_run(runs, |run| points(runs, &run.curves.latency))),
        ),
        ("lateness", lateness(runs)),
        ("memory", memory(runs)),
    ])?;
    plots.extend(render(metric_charts(runs))?);
    Ok(plots)
}

/// A chart for each metric of any of the runs, with the name of its plot.
fn metric_charts<S>(runs: &[Run<S>]) -> Vec<(String, Chart)> {
    let (unit, unit_s) = time_unit(runs);
    let duration_s = runs.iter().map(|run| run.duration_s).fold(0.0, f64::max);
    let curves: IndexMap<_, _> = runs.iter().flat_map(|run| &run.metrics).collect();
    let charts = curves.into_iter().map(|(name, curve)| {
        let series = match runs {
            [_] if !curve.is_counter => IndexMap::from([
                ("mean".into(), curve.main_points(unit_s)),
                ("maximum".into(), curve.maxima(unit_s)),
            ]),
            _ => by_run(runs, |run| {
                run.metrics.get(name).map_or(Vec::new(), |curve| curve.main_points(unit_s))
            }),
        };
        let y_label = match runs {
            _ if curve.is_counter => "Total so far",
            [_] => "Value",
            _ => "Mean",
        };
        let own = runs.iter().filter_map(|run| run.metrics.get(name));
        let gap_s = own.map(MetricCurve::longest_usual_gap_s).fold(0.0, f64::max);
        let chart = Chart {
            // The axis covers the whole run, as the timeline's does, so that silence shows.
            x_includes: vec![0.0, duration_s / unit_s],
            max_gap: Some(gap_s / unit_s),
            ..chart(name, &format!("Model time ({unit})"), y_label, series)
        };
        (format!("{METRIC_PREFIX}{name}"), with_faults(runs, chart))
    });
    charts.collect()
}

fn render(charts: impl IntoIterator<Item = (impl Into<String>, Chart)>) -> Result<Plots> {
    let charts = charts
        .into_iter()
        .filter(|(_, chart)| chart.series.values().any(|points| !points.is_empty()));
    charts.map(|(name, chart)| Ok((name.into(), chart.svg()?))).collect()
}

fn chart(title: &str, x_label: &str, y_label: &str, series: IndexMap<String, Vec<Point>>) -> Chart {
    Chart {
        title: title.into(),
        x_label: x_label.into(),
        y_label: y_label.into(),
        series,
        y_includes: vec![0.0],
        is_compact: true,
        ..Chart::default()
    }
}

fn by_run<S>(
    runs: &[Run<S>],
    points: impl Fn(&Run<S>) -> Vec<Point>,
) -> IndexMap<String, Vec<Point>> {
    let label = |run: &Run<S>| if runs.len() > 1 { run.label.clone() } else { String::new() };
    runs.iter().map(|run| (label(run), points(run))).collect()
}

/// The unit of the time axis, and its length in seconds.
fn time_unit<S>(runs: &[Run<S>]) -> (&'static str, f64) {
    match runs.iter().map(|run| run.duration_s).fold(0.0, f64::max) {
        ..=1_200.0 => ("s", 1.0),
        ..=14_400.0 => ("min", 60.0),
        _ => ("h", 3_600.0),
    }
}

fn binned<T>(rows: &[T]) -> std::slice::Chunks<'_, T> {
    rows.chunks(rows.len().div_ceil(MAX_POINTS).max(1))
}

fn points<S>(runs: &[Run<S>], curve: &Curve) -> Vec<Point> {
    let seconds = time_unit(runs).1;
    curve.iter().map(|&[at, value]| Point::new(at / seconds, value)).collect()
}

/// Marks the start of each fault in the chart of a single run, whose x axis is time.
fn with_faults<S>(runs: &[Run<S>], mut chart: Chart) -> Chart {
    if let [run] = runs
        && !run.faults.is_empty()
    {
        chart.marks = run.faults.iter().map(|at| at / time_unit(runs).1).collect();
        chart.x_label += "; red lines mark faults";
    }
    chart
}

fn latency_over_time<S>(runs: &[Run<S>], series: IndexMap<String, Vec<Point>>) -> Chart {
    let x_label = format!("Time of arrival ({})", time_unit(runs).0);
    with_faults(runs, chart("Latency over time", &x_label, "Mean latency (ms)", series))
}

fn app_latency_over_time<S>(runs: &[Run<S>]) -> Chart {
    let series = match runs {
        [run] => (run.curves.app_latency.iter().take(MAX_FLOWS))
            .map(|(name, curve)| (name.clone(), points(runs, curve)))
            .collect(),
        _ => by_run(runs, |run| {
            run.curves.app_latency.get("all").map_or(Vec::new(), |all| points(runs, all))
        }),
    };
    latency_over_time(runs, series)
}

/// Plots the memory of the largest apps.
fn app_memory<S>(runs: &[Run<S>]) -> Chart {
    let peak = |curve: &Curve| curve.iter().map(|[_, mib]| *mib).fold(0.0, f64::max);
    let mut curves = Vec::from_iter(runs.iter().flat_map(|run| {
        let prefix = if runs.len() > 1 { format!("{}: ", run.label) } else { String::new() };
        run.curves.app_memory.iter().map(move |(app, curve)| (format!("{prefix}{app}"), curve))
    }));
    curves.sort_by(|a, b| peak(b.1).total_cmp(&peak(a.1)));
    let series =
        curves.into_iter().take(MAX_FLOWS).map(|(name, curve)| (name, points(runs, curve)));
    let x_label = format!("Model time ({})", time_unit(runs).0);
    chart("Memory of the largest apps", &x_label, "Resident memory (MiB)", series.collect())
}

fn delivery<S>(runs: &[Run<S>], rows: fn(&Run<S>) -> &Vec<delivery::Row>) -> Chart {
    let (unit, seconds) = time_unit(runs);
    let series = by_run(runs, |run| {
        let points = binned(rows(run)).filter_map(|rows| {
            let (expected, received) = rows.iter().fold((0.0, 0.0), |sum, row| {
                (sum.0 + row.expected as f64, sum.1 + row.received as f64)
            });
            (expected > 0.0)
                .then(|| Point::new(rows[0].time_s as f64 / seconds, 100.0 * received / expected))
        });
        points.collect()
    });
    let chart =
        chart("Delivery over time", &format!("Time sent ({unit})"), "Delivered (%)", series);
    with_faults(runs, Chart { y_includes: vec![0.0, 100.0], ..chart })
}

fn cumulative(histogram: &Histogram<u64>) -> Vec<Point> {
    let shares =
        (0..100).map(f64::from).chain([99.5, 99.9, 100.0]).filter(|_| !histogram.is_empty());
    shares
        .map(|share| {
            Point::new(histogram.value_at_percentile(share).max(1_000) as f64 / 1e6, share)
        })
        .collect()
}

fn all_flows<S>(run: &Run<S>) -> Option<Histogram<u64>> {
    run.latency.values().cloned().reduce(|mut sum, part| {
        sum.add(part).ok();
        sum
    })
}

/// Plots each of a single run's `parts` if they are few, and otherwise each run's `whole`.
fn latency<S>(
    runs: &[Run<S>],
    parts: fn(&Run<S>) -> &IndexMap<String, Histogram<u64>>,
    whole: fn(&Run<S>) -> Option<Histogram<u64>>,
) -> Chart {
    let series = match runs {
        [run] if parts(run).len() <= MAX_FLOWS => {
            let parts = parts(run).iter();
            parts.map(|(name, histogram)| (name.clone(), cumulative(histogram))).collect()
        }
        _ => by_run(runs, |run| whole(run).as_ref().map(cumulative).unwrap_or_default()),
    };
    let chart = chart(
        "Latency distribution",
        "Latency (ms, logarithmic)",
        "Packets at or below (%)",
        series,
    );
    Chart { is_logarithmic: true, ..chart }
}

/// The display names of the kinds of control traffic, in the order of [`Network::overhead`].
pub const KINDS: [&str; 5] = ["Hello", "TC", "Other routing", "Link layer", "Schedule"];

fn overhead(runs: &[Run]) -> Chart {
    let kbps = |network: &Network, kind: usize| network.overhead()[kind].1 / 1e3;
    let total = |network: &Network| (0..KINDS.len()).map(|kind| kbps(network, kind)).sum::<f64>();
    let mut title = "Control overhead";
    let mut x_label = "Message type, all networks together";
    let mut series = by_run(runs, |run| {
        let sum = |kind| run.summary.networks.values().map(|network| kbps(network, kind)).sum();
        KINDS.iter().enumerate().map(|(kind, name)| Point::new(name, sum(kind))).collect()
    });
    if let [run] = runs {
        let mut networks = Vec::from_iter(&run.summary.networks);
        if networks.len() > MAX_NETWORKS {
            networks.sort_by(|a, b| total(b.1).total_cmp(&total(a.1)));
            networks.truncate(MAX_NETWORKS);
            title = "Control overhead of the busiest networks";
        }
        // The trailing space keeps a numeric network name from turning this into a line chart.
        let bars = |kind| {
            networks
                .iter()
                .map(|(name, network)| Point::new(format!("{name} "), kbps(network, kind)))
                .collect()
        };
        series =
            KINDS.iter().enumerate().map(|(kind, name)| (name.to_string(), bars(kind))).collect();
        x_label = "Network";
    }
    if series.values().flatten().all(|point| point.y == 0.0) {
        series.clear();
    }
    chart(title, x_label, "Mean rate (kbit/s)", series)
}

fn lateness<S>(runs: &[Run<S>]) -> Chart {
    let (unit, seconds) = time_unit(runs);
    let worst = |run: &Run<S>, figure: usize| {
        let most = |rows: &[[f64; 3]]| rows.iter().map(|row| row[figure]).fold(0.0, f64::max);
        binned(&run.lateness).map(|rows| Point::new(rows[0][0] / seconds, most(rows))).collect()
    };
    let series = match runs {
        [run] => [("p99".into(), worst(run, 1)), ("maximum".into(), worst(run, 2))].into(),
        _ => by_run(runs, |run| worst(run, 1)),
    };
    let y_label = if runs.len() > 1 { "Lateness at p99 (ms)" } else { "Lateness (ms)" };
    chart("Lateness of frames on the host", &format!("Model time ({unit})"), y_label, series)
}

fn memory<S>(runs: &[Run<S>]) -> Chart {
    let unit = time_unit(runs).0;
    let series = by_run(runs, |run| points(runs, &run.curves.memory));
    chart(
        "Memory of hoplab's processes",
        &format!("Model time ({unit})"),
        "Proportional set size (MiB)",
        series,
    )
}
