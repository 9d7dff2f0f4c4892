//! The report of one run, or of several side by side.

use maud::{Markup, PreEscaped, html};
use serde_json::json;

use super::html::document;
use super::run::Run;
use super::{app_tables, tables};
use crate::common::format::{bit_rate, count, millis, percent};
use crate::results::Status;
use crate::view::caveats::caveats;
use crate::view::rows;

/// The map's scripts, which are joined into one. Each script comes after the scripts that it
/// imports.
const SCRIPTS: [&str; 5] = [
    include_str!("../../../web/dom.js"),
    include_str!("../../../web/links.js"),
    include_str!("../../../web/legend.js"),
    include_str!("../../../web/map.js"),
    include_str!("../../../web/replay.js"),
];

/// A section of a page, or nothing if it has no content.
pub fn section(title: &str, content: Markup) -> Markup {
    html! { @if !content.0.is_empty() { section { h2 { (title) } (content) } } }
}

/// Draws one `part` of the report for each run, under the run's label if there are several runs.
pub fn for_each_run<S>(runs: &[Run<S>], part: fn(&Run<S>) -> Markup) -> Markup {
    html! { @for run in runs {
        @let part = part(run);
        @if runs.len() > 1 && !part.0.is_empty() { h3 { (run.label) } }
        (part)
    } }
}

pub fn page(runs: &[Run], charts: &[(String, String)]) -> Markup {
    let chart = |name: &str| html! { @for (_, svg) in charts.iter().filter(|chart| chart.0 == name) { figure { (PreEscaped(svg)) } } };
    let each = |part: fn(&Run) -> Markup| for_each_run(runs, part);
    let has_app_traffic = runs.iter().any(|run| run.summary.all_app_traffic().is_some());
    let app_losses = tables::losses(
        runs,
        |run| Some(&run.summary.all_app_traffic()?.flow),
        "No packet of any application was lost.",
    );
    let apps = html! {
        (section("The applications' traffic", html! {
            @if has_app_traffic { div.figures { (chart("app-delivery")) (chart("app-latency-over-time")) (chart("app-latency")) } }
            (each(app_tables::measures))
        }))
        (section("Where the applications' packets were lost", html! { (app_losses) (each(|run| tables::places_of_loss(run.summary.all_app_traffic().map(|all| &all.lost_at)))) }))
        (section("Who talks to whom", each(app_tables::who_talks_to_whom)))
        (section("The worst conversations", each(app_tables::worst)))
        (section("Applications", html! { @if runs.iter().any(|run| !run.summary.apps.is_empty()) {
            (each(tables::apps)) div.figures { (chart("app-memory")) }
        } }))
    };
    let leads_with_apps = has_app_traffic && runs.iter().all(|run| run.summary.flows.is_empty());
    let body = html! {
        @for run in runs { (warning(run, runs.len() > 1)) }
        @if let [run] = runs { (tiles(run)) } @else { section { (tables::side_by_side(runs)) } }
        @if leads_with_apps { (apps) }
        (section("Timeline", timelines(runs)))
        (section("The applications' own metrics", html! { @if runs.iter().any(|run| !run.summary.metrics.is_empty()) {
            div #metrics .figures { @for (name, _) in charts { @if name.starts_with(super::charts::METRIC_PREFIX) { (chart(name)) } } }
            (each(app_tables::metrics))
        } }))
        (section("What the apps logged", each(|run| run.excerpts.html())))
        (section("Map", replays(runs)))
        (section("Delivery and latency", html! { @if runs.iter().any(|run| !run.summary.flows.is_empty()) {
            div.figures { (chart("delivery")) (chart("latency-over-time")) (chart("latency")) }
            (each(tables::flows))
        } }))
        (section("Where packets were lost", html! {
            (tables::losses(runs, |run| Some(&run.summary.traffic), "No packet of any flow was lost."))
            (each(|run| tables::places_of_loss(run.summary.traffic.lost_at.as_ref())))
        }))
        @if !leads_with_apps { (apps) }
        (section("Airtime, queues and drops", each(|run| html! { @for table in &run.load { (table.html()) } })))
        (section("Overhead", html! { div.figures { (chart("overhead")) } (each(tables::networks)) }))
        (section("TCP congestion control", each(super::app_tables::congestion_controls)))
        (section("Did the host keep up?", html! { (each(host)) div.figures { (chart("lateness")) (chart("memory")) } }))
        (section("Expectations", each(tables::expectations)))
        (section("Events", each(tables::events)))
    };
    match runs {
        [run] => {
            let summary = &run.summary;
            let about = [
                tables::status(run).into(),
                count(summary.nodes, "node"),
                tables::duration(summary.duration_s),
                format!("seed {}", summary.seed),
                tables::clock(run),
            ];
            document(&summary.name, &about.join(" · "), body)
        }
        _ => document(&format!("{} side by side", count(runs.len(), "run")), "", body),
    }
}

/// The warnings that a reader must see before trusting a run's figures. With `is_named`, each
/// warning starts with the run's label.
fn warning(run: &Run, is_named: bool) -> Markup {
    let summary = &run.summary;
    let mut warnings =
        Vec::from_iter(summary.error.as_ref().map(|error| format!("The run failed: {error}.")));
    if summary.status == Status::Running {
        let why = if run.was_killed { "was killed" } else { "has not finished" };
        warnings.push(format!(
            "The run {why}. These are its figures up to {}.",
            tables::duration(summary.duration_s)
        ));
    }
    warnings.extend(
        (!summary.host.kept_up)
            .then(|| "The host did not keep up, which may have changed the results.".into()),
    );
    warnings.extend(run.recording_warning());
    warnings.extend(caveats(summary).into_iter().map(|caveat| format!("Note that {caveat}.")));
    warnings.extend(rows::host_faults(summary.host.faults).map(|faults| {
        format!("hoplab's own processes failed, which may have changed the results: {faults}.")
    }));
    let unmet = summary.expect.iter().filter(|verdict| !verdict.met);
    warnings
        .extend(unmet.map(|verdict| format!("The expectation for {} was not met.", verdict.path)));
    html! { @for warning in warnings { p.warning { @if is_named { strong { (run.label) ": " } } (warning) } } }
}

fn tiles(run: &Run) -> Markup {
    let traffic = tables::main_traffic(run);
    let is_of_apps = run.summary.flows.is_empty() && traffic.sent > 0;
    let (packets, whose) =
        if is_of_apps { ("apps' packets", "all apps") } else { ("packets", "all flows") };
    let tiles = [
        (
            "Delivered",
            traffic.pdr.map_or("-".into(), percent),
            format!("{} of {} {packets}", traffic.received, traffic.expected),
        ),
        (
            "Median latency",
            millis(traffic.latency_ms.p50),
            format!("{} at p99", millis(traffic.latency_ms.p99)),
        ),
        ("Goodput", bit_rate(traffic.goodput_bps), format!("payload, {whose}")),
        ("Control overhead", bit_rate(tables::overhead(run)), "all networks and layers".into()),
        ("Host", tables::kept_up(run).into(), tables::clock(run)),
    ];
    html! { div.tiles { @for (name, figure, more) in tiles { div.tile { span.quiet { (name) } b { (figure) } span.quiet { (more) } } } } }
}

fn host(run: &Run) -> Markup {
    let host = &run.summary.host;
    if host.speed.is_none() {
        return html! { p { "This run was in virtual time, where every frame is on time." } };
    }
    let late = [host.lateness_ms, host.uplink_lateness_ms]
        .map(|late| format!("{} late at p99 and {} at most", millis(late.p99), millis(late.max)));
    html! { p {
        strong { (if host.kept_up { "Yes." } else { "No." }) }
        @if let Some(faults) = rows::host_faults(host.faults) { " During the run, " (faults) "." }
        " Frames reached the nodes " (late[0]) ". They reached the emulator " (late[1]) ". "
        (format!("The lab's {} processes used {:.2} cores and {:.0} MiB.", host.processes, host.cpu_s / host.wall_s, host.peak_pss_mib))
        @if let Some(growth) = host.memory_growth { (format!(" After the warm-up, their memory changed by {:+.1}%.", 100.0 * growth)) }
    } (tables::late_periods(run)) }
}

fn timelines(runs: &[Run]) -> Markup {
    let mut replayed = 0..;
    html! { @for run in runs {
        // A mark names its run by the run's place among those that have a replay.
        @let timeline = run.timeline.html(run.replay.as_ref().ok().and_then(|_| replayed.next()));
        @if !timeline.0.is_empty() {
            @if runs.len() > 1 { h3 { (run.label) } }
            @for line in rows::incidents(&run.summary) { p.incident { (line) "." } }
            (timeline)
            @if run.replay.is_ok() { p.quiet { "Point at a mark to see what happened, and click it to see that moment on the map." } }
        }
    } }
}

pub fn replays<S>(runs: &[Run<S>]) -> Markup {
    let replays = runs
        .iter()
        .filter_map(|run| Some(json!({ "label": run.label, "replay": run.replay.as_ref().ok()? })));
    let mut replays = Vec::from_iter(replays);
    // Omit a single run's label, so that its report does not depend on its directory's name.
    for replay in replays.iter_mut().filter(|_| runs.len() == 1) {
        replay["label"] = "".into();
    }
    let lines = SCRIPTS
        .iter()
        .flat_map(|script| script.lines())
        .filter(|line| !line.starts_with("import "));
    html! {
        @if !replays.is_empty() {
            div #map .map {}
            div.player {
                select #run aria-label="Run" hidden[replays.len() == 1] {}
                button #play { "Play" }
                input #time type="range" aria-label="Time" min="0" step="any" value="0";
                output #clock {}
            }
            // Only `<` can end a script element early, so replace it with its JSON escape.
            script #replays type="application/json" { (PreEscaped(json!(replays).to_string().replace('<', "\\u003c"))) }
            script type="module" { @for line in lines { (PreEscaped(line)) "\n" } }
        }
        @for run in runs { @if let Err(why) = &run.replay { p.quiet { "There is no replay of " (run.label) ": " (why) } } }
    }
}
