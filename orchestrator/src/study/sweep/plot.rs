//! Checks a study's `plots`, and draws them from the sweep's results.

use std::collections::BTreeMap;

use anyhow::{Context, Result};
use hoplab_proto::OneOrMany;
use indexmap::{IndexMap, IndexSet};

use super::spec::Plot;
use super::store::{PLOTS, Store};
use super::study::Study;
use super::table::Table;
use crate::common::format::file_name;
use crate::error::InputError;
use crate::results::{Directory, delivery};
use crate::view::chart::{Chart, Point};

const TIME: &str = "time";
const OVER_TIME: [&str; 2] = ["pdr", "received"];
/// A study without `plots` gets a plot for each of its metrics, up to this many.
const DEFAULT_PLOTS: usize = 4;

pub fn validate(study: &Study) -> Result<(), InputError> {
    let mut files = IndexSet::new();
    for (name, plot) in &study.plots {
        let require_known = |key: &str, kind: &str, value: &str, known: Vec<&str>| match known
            .contains(&value)
        {
            true => Ok(()),
            false => Err(study
                .locations
                .locate(&format!("plots.{name}.{key}"), InputError::unknown(kind, value, known))),
        };
        let axes = || study.axes.iter().map(String::as_str);
        require_known("x", "axis", &plot.x, axes().chain([TIME]).collect())?;
        study.locations.require(
            !plot.y.0.is_empty(),
            &format!("plots.{name}.y"),
            "needs a metric",
        )?;
        study.locations.require(
            files.insert(file_name(name)),
            &format!("plots.{name}"),
            "would share its file with another plot",
        )?;
        for metric in &plot.y.0 {
            let known = if plot.x == TIME {
                OVER_TIME.into()
            } else {
                study.metrics.keys().map(String::as_str).collect()
            };
            require_known("y", "metric", metric, known)?;
        }
        for (axis, labels) in &plot.r#where {
            require_known("where", "axis", axis, axes().collect())?;
            let axis = axes().position(|each| each == axis).unwrap_or_default();
            let known: IndexSet<_> =
                study.variants.iter().map(|variant| variant.labels[axis].as_str()).collect();
            for label in &labels.0 {
                require_known("where", "choice", label, known.iter().copied().collect())?;
            }
        }
    }
    Ok(())
}

pub fn draw_all(study: &Study, store: &Store, table: &Table) -> Result<()> {
    let default_plot = |x: &str, y: &str| {
        (
            y.to_owned(),
            Plot {
                title: None,
                x: x.into(),
                y: OneOrMany(vec![y.into()]),
                r#where: IndexMap::new(),
                bin: None,
            },
        )
    };
    let defaults: IndexMap<_, _> = match study.axes.first() {
        Some(axis) => study
            .metrics
            .keys()
            .take(DEFAULT_PLOTS)
            .map(|metric| default_plot(axis, metric))
            .collect(),
        None => [default_plot(TIME, OVER_TIME[0])].into(),
    };
    let folder = Directory::existing(store.directory.path().join(PLOTS));
    std::fs::create_dir_all(folder.path()).context("cannot create the directory for plots")?;
    for (name, plot) in if study.plots.is_empty() { &defaults } else { &study.plots } {
        folder.replace(
            &format!("{}.svg", file_name(name)),
            chart(study, store, table, plot)?.svg()?,
        )?;
    }
    Ok(())
}

fn chart(study: &Study, store: &Store, table: &Table, plot: &Plot) -> Result<Chart> {
    let selected = |axis: &String| plot.r#where.get(axis).map(|labels| &labels.0[..]);
    let fixed = study.axes.iter().filter_map(|axis| match selected(axis) {
        Some([label]) => Some(format!("{axis}: {label}")),
        _ => None,
    });
    let title = std::iter::once(study.name.clone()).chain(fixed).collect::<Vec<_>>().join(", ");
    let first = &plot.y.0[0];
    let x = study.axes.iter().position(|axis| *axis == plot.x);
    let (x_label, y_label) = match x {
        Some(_) => (plot.x.clone(), study.metrics[first].label.clone().unwrap_or(first.clone())),
        None => (
            "Time sent (s)".into(),
            if first == "pdr" { "Delivery ratio" } else { "Packets received per second" }.into(),
        ),
    };
    let mut chart =
        Chart { title: plot.title.clone().unwrap_or(title), x_label, y_label, ..Chart::default() };
    for (number, variant) in study.variants.iter().enumerate() {
        let choices = || study.axes.iter().zip(&variant.labels);
        if choices()
            .any(|(axis, label)| selected(axis).is_some_and(|labels| !labels.contains(label)))
        {
            continue;
        }
        let varying = choices().filter(|(axis, _)| {
            **axis != plot.x && selected(axis).is_none_or(|labels| labels.len() > 1)
        });
        for metric in &plot.y.0 {
            let words = varying
                .clone()
                .map(|choice| choice.1)
                .chain((plot.y.0.len() > 1).then_some(metric));
            let points =
                chart.series.entry(words.cloned().collect::<Vec<_>>().join(" ")).or_default();
            match (x, study.metrics.get_index_of(metric)) {
                (Some(axis), Some(metric)) => {
                    points.extend(table.estimates[number][metric].map(|estimate| Point {
                        x: variant.labels[axis].clone(),
                        y: estimate.mean,
                        margin: estimate.margin(),
                    }))
                }
                _ => *points = over_time(study, store, number, plot, metric)?,
            }
        }
    }
    Ok(chart)
}

/// The points of a variant's `pdr` or `received` against the time of sending, with all seeds
/// pooled.
fn over_time(
    study: &Study,
    store: &Store,
    variant: usize,
    plot: &Plot,
    metric: &str,
) -> Result<Vec<Point>> {
    let mut rows: Vec<delivery::Row> = Vec::new();
    for &seed in &study.seeds {
        let path = store.run(study, variant, seed).join("delivery.csv");
        let read = csv::Reader::from_path(&path)
            .and_then(|mut reader| reader.deserialize().collect::<Result<Vec<delivery::Row>, _>>());
        rows.extend(read.with_context(|| format!("cannot read {}", path.display()))?);
    }
    let row_width = rows.get(1).map_or(1, |row| row.time_s.max(1));
    let last = rows.iter().map(|row| row.time_s).max().unwrap_or(0);
    let width = plot
        .bin
        .map_or(last / 50, |bin| bin.as_secs_f64() as u64)
        .max(1)
        .next_multiple_of(row_width);
    let mut bins = BTreeMap::<_, [u64; 3]>::new();
    for row in rows {
        let [expected, received, seconds] = bins.entry(row.time_s / width).or_default();
        *expected += row.expected;
        *received += row.received;
        *seconds += row_width;
    }
    let points = bins.into_iter().filter_map(|(bin, [expected, received, seconds])| {
        let base = if metric == "pdr" { expected } else { seconds };
        (base > 0).then(|| Point {
            x: ((bin as f64 + 0.5) * width as f64).to_string(),
            y: received as f64 / base as f64,
            margin: None,
        })
    });
    Ok(points.collect())
}
