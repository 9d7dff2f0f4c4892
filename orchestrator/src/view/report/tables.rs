//! The tables in the report of one or more runs.

use indexmap::IndexMap;
use maud::{Markup, html};

use super::charts::KINDS;
use super::html::table;
use super::run::Run;
use crate::common::format::{bit_rate, millis, percent};
use crate::results::{Flow, Status, causes};
use crate::view::log_text::plain_text;
use crate::view::rows::{app_rows, flow_row, list_counts, verdicts};

/// The columns that follow the name in a row of traffic.
pub const FLOW_COLUMNS: [&str; 7] =
    ["Sent", "Expected", "Received", "Delivered", "Goodput", "Median latency", "p99"];

/// Returns the traffic that a run's report leads with: the built-in flows', or else the
/// applications'.
pub fn main_traffic(run: &Run) -> &Flow {
    match run.summary.all_app_traffic() {
        Some(all) if run.summary.flows.is_empty() => &all.flow,
        _ => &run.summary.traffic,
    }
}

pub fn duration(seconds: f64) -> String {
    let whole = seconds.round() as u64;
    match whole {
        ..600 => format!("{} s", (seconds * 10.0).round() / 10.0),
        600..7_200 => format!("{} min {} s", whole / 60, whole % 60),
        _ => format!("{} h {} min {} s", whole / 3_600, whole / 60 % 60, whole % 60),
    }
}

pub fn status(run: &Run) -> &'static str {
    match run.summary.status {
        Status::Running if run.was_killed => "killed",
        Status::Running => "unfinished",
        Status::Completed => "completed",
        Status::Interrupted => "interrupted",
        Status::Failed => "failed",
    }
}

pub fn clock(run: &Run) -> String {
    match (run.summary.host.speed, &run.summary.host.runtime) {
        (None, _) => "virtual time".into(),
        (Some(1.0), runtime) => format!("real time, {runtime}"),
        (Some(speed), runtime) => format!("{speed} × real time, {runtime}"),
    }
}

pub fn kept_up(run: &Run) -> &'static str {
    match run.summary.host.kept_up {
        _ if run.summary.host.faults != Default::default() => "had faults",
        true => "kept up",
        false => "fell behind",
    }
}

pub fn overhead(run: &Run) -> f64 {
    run.summary
        .networks
        .values()
        .map(|network| {
            network.l3_control_bps.total + network.l2_control_bps + network.mac_control_bps
        })
        .sum()
}

pub fn side_by_side(runs: &[Run]) -> Markup {
    type Figure = fn(&Run) -> String;
    let figures: [(&str, Figure); 13] = [
        ("Topology", |run| run.summary.name.clone()),
        ("Status", |run| status(run).into()),
        ("Nodes", |run| run.summary.nodes.to_string()),
        ("Duration", |run| duration(run.summary.duration_s)),
        ("Seed", |run| run.summary.seed.to_string()),
        ("Clock", clock),
        ("Packets expected", |run| main_traffic(run).expected.to_string()),
        ("Delivered", |run| main_traffic(run).pdr.map_or("-".into(), percent)),
        ("Median latency", |run| millis(main_traffic(run).latency_ms.p50)),
        ("Latency at p99", |run| millis(main_traffic(run).latency_ms.p99)),
        ("Goodput", |run| bit_rate(main_traffic(run).goodput_bps)),
        ("Control overhead", |run| bit_rate(overhead(run))),
        ("Host", |run| kept_up(run).into()),
    ];
    let header = Vec::from_iter(std::iter::once("").chain(runs.iter().map(|run| &run.label[..])));
    table(
        1,
        &header,
        figures.map(|(name, figure)| {
            std::iter::once(name.to_owned()).chain(runs.iter().map(figure)).collect()
        }),
    )
}

pub fn flows(run: &Run) -> Markup {
    let rows = run.summary.flows.iter().map(|(name, flow)| flow_row(name, flow).into());
    table(1, &[&["Flow"][..], &FLOW_COLUMNS].concat(), rows)
}

/// Names the nodes at which some traffic's packets were lost.
pub fn places_of_loss(lost_at: Option<&IndexMap<String, u64>>) -> Markup {
    let places = lost_at.map(|counts| list_counts(counts, " at "));
    html! { @if let Some(places) = places.filter(|text| !text.is_empty()) { p { "By the node that held the packet: " (places) "." } } }
}

/// The table of the packets that some `traffic` lost: a row for each cause, most frequent first,
/// and a column for each run that has such traffic. `lossless` is said if nothing was lost.
pub fn losses(runs: &[Run], traffic: fn(&Run) -> Option<&Flow>, lossless: &str) -> Markup {
    let runs = Vec::from_iter(runs.iter().filter_map(|run| Some((&run.label, traffic(run)?))));
    let lost = |flow: &Flow, cause: &str| flow.lost.get(cause).copied().unwrap_or(0);
    let total = |cause: &str| runs.iter().map(|(_, flow)| lost(flow, cause) as f64).sum::<f64>();
    let causes =
        indexmap::IndexSet::<_>::from_iter(runs.iter().flat_map(|(_, flow)| flow.lost.keys()));
    let mut causes = Vec::from_iter(causes.into_iter().filter(|cause| total(cause) > 0.0));
    causes.sort_by(|a, b| total(b).total_cmp(&total(a)));
    let in_transit = |traffic: &Flow| {
        traffic.expected.saturating_sub(traffic.received + traffic.lost.values().sum::<u64>())
    };
    let in_transit_notes = html! {
        @for (label, flow) in runs.iter().filter(|(_, flow)| in_transit(flow) > 0) {
            p { (in_transit(flow)) " packets of " (label) " were still in transit when its figures were recorded." }
        }
    };
    if causes.is_empty() {
        let is_lossless = runs.iter().any(|(_, flow)| flow.expected > 0)
            && runs.iter().all(|(_, flow)| in_transit(flow) == 0);
        return html! { @if is_lossless { p { (lossless) } } (in_transit_notes) };
    }
    let rows = causes.into_iter().map(|cause| {
        let counts = runs.iter().map(|(_, traffic)| {
            let lost = lost(traffic, cause);
            html! {
                (lost) span.quiet { (format!(" ({:.2}%) ", 100.0 * lost as f64 / traffic.expected.max(1) as f64)) }
                meter value=(lost) max=(traffic.lost.values().max().unwrap_or(&1)) {}
            }
        });
        [html! { (causes::explain(cause)) }, html! { code { (cause) } }].into_iter().chain(counts).collect()
    });
    let labels = runs.iter().map(|(label, _)| {
        if runs.len() > 1 { &label[..] } else { "Packets (share of all expected)" }
    });
    let header = Vec::from_iter(["What happened", "Key"].into_iter().chain(labels));
    html! { (table(2, &header, rows)) (in_transit_notes) }
}

pub fn networks(run: &Run) -> Markup {
    let rows = run.summary.networks.iter().map(|(name, network)| {
        let rates = network.overhead().map(|(_, bps)| bit_rate(bps));
        let more = [
            percent(network.airtime_used),
            network.slot_collisions.to_string(),
            network.dropped.values().sum::<u64>().to_string(),
        ];
        std::iter::once(name.clone()).chain(rates).chain(more).collect()
    });
    let header =
        [&["Network"][..], &KINDS, &["Airtime used", "Slot collisions", "Packets dropped"]]
            .concat();
    let on_demand = run
        .summary
        .networks
        .iter()
        .filter(|(_, network)| network.schedule.as_deref() == Some("demand"));
    html! {
        (table(1, &header, rows))
        @if let Some(note) = crate::view::rows::demand_note(on_demand.map(|(name, _)| name)) { p.quiet { (note.replace('`', "")) } }
    }
}

pub fn late_periods(run: &Run) -> Markup {
    let rows = run.summary.host.late.iter().map(|period| {
        vec![duration(period.from_s), duration(period.to_s), millis(Some(period.by_ms))]
    });
    table(2, &["Very late from", "Until", "By at most"], rows)
}

pub fn expectations(run: &Run) -> Markup {
    let commands = crate::view::rows::return_commands(&run.summary, std::path::Path::new(""));
    let header = ["Failed window of", "To return to just before it, in the run's directory"];
    html! {
        (table(4, &["Figure", "Wanted", "Got", ""], verdicts(&run.summary).into_iter().map(Vec::from)))
        (table(2, &header, commands.into_iter().map(Vec::from)))
    }
}

pub fn apps(run: &Run) -> Markup {
    table(
        5,
        &[
            "Node",
            "App",
            "State",
            "Health",
            "Log",
            "Starts",
            "Exit status",
            "CPU",
            "Peak memory",
            "Growth",
            "Descriptors",
        ],
        app_rows(&run.summary).map(Vec::from),
    )
}

pub fn events<S>(run: &Run<S>) -> Markup {
    let events = &run.first_events;
    let rows = events.iter().map(|line| {
        vec![
            duration(line["time_s"].as_f64().unwrap_or_default()),
            plain_text(&line["event"]),
            plain_text(line),
        ]
    });
    html! {
        (table(3, &["Time", "Event", "Details"], rows))
        @if run.event_count > events.len() { p.quiet { "These are the first " (events.len()) " of " (run.event_count) " in events.jsonl." } }
    }
}
