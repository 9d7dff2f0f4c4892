//! The report of runs of which at least one has no usable `summary.json`, as after a loss of power.
//! It shows what the other files hold, and gives no verdict.

use maud::{Markup, PreEscaped, html};

use super::html::{document, table};
use super::page::{for_each_run, section};
use super::run::{Lack, Run};
use super::{app_tables, page, tables};
use crate::common::format::{count, percent};

/// What to tell the reader about a run whose summary `lack`s, such as "is empty".
pub fn warning(label: &str, lack: &str) -> String {
    format!(
        "{label} has no summary: its summary.json {lack}. The report is made from the other \
         files, and cannot say whether the run completed, kept up or met its expectations"
    )
}

pub fn page(runs: &[Run<Lack>], charts: &[(String, String)]) -> Markup {
    let each = |part: fn(&Run<Lack>) -> Markup| for_each_run(runs, part);
    let of_apps = |(name, _): &&(String, String)| {
        name.starts_with("app-") || name.starts_with(super::charts::METRIC_PREFIX)
    };
    let figures = |charts: Vec<&(String, String)>| {
        html! { @if !charts.is_empty() {
            div.figures { @for (_, svg) in charts { figure { (PreEscaped(svg)) } } }
        } }
    };
    let (app_charts, other_charts) = charts.iter().partition(of_apps);
    let body = html! {
        @for run in runs { @if let Some(lack) = run.summary { p.warning { (warning(&run.label, lack)) "." } } }
        @if runs.iter().any(|run| run.summary.is_none()) {
            p.quiet { "The other runs are shown without their summaries too. Their own reports have them." }
        }
        (section("Packets, as far as they were recorded", each(totals)))
        (section("Timeline", timelines(runs)))
        (section("What the apps logged", each(|run| run.excerpts.html())))
        (section("Map", page::replays(runs)))
        (section("Plots", figures(other_charts)))
        (section("The applications", figures(app_charts)))
        (section("Who talks to whom", each(app_tables::who_talks_to_whom)))
        (section("Airtime, queues and drops", each(|run| html! { @for table in &run.load { (table.html()) } })))
        (section("Events", each(tables::events)))
    };
    match runs {
        [run] => {
            let about = format!("no summary · recorded up to {}", tables::duration(run.duration_s));
            document(&run.label, &about, body)
        }
        _ => document(&format!("{} side by side", count(runs.len(), "run")), "no summary", body),
    }
}

fn totals(run: &Run<Lack>) -> Markup {
    let rows = run.curves.totals.iter().filter(|(_, total)| total.sent > 0).map(|(name, total)| {
        let counts = [total.sent, total.expected, total.received].map(|count| count.to_string());
        let share = (total.expected > 0).then(|| total.received as f64 / total.expected as f64);
        [&[name.clone()][..], &counts, &[share.map_or("-".into(), percent)]].concat()
    });
    table(1, &["Traffic", "Sent", "Expected", "Received", "Delivered"], rows)
}

fn timelines(runs: &[Run<Lack>]) -> Markup {
    let mut replayed = 0..;
    html! { @for run in runs {
        // A mark names its run by the run's place among those that have a replay.
        @let timeline = run.timeline.html(run.replay.as_ref().ok().and_then(|_| replayed.next()));
        @if runs.len() > 1 && !timeline.0.is_empty() { h3 { (run.label) } }
        (timeline)
    } }
}
