//! The report's tables of the applications' traffic.

use indexmap::IndexMap;
use maud::{Markup, html};

use super::html::table;
use super::run::{Run, Talk};
use super::tables::FLOW_COLUMNS;
use crate::common::format::percent;
use crate::view::rows::{self, flow_row};

/// The most senders, and the most receivers, in the table of who talks to whom.
const MAX_PARTIES: usize = 16;

pub fn measures(run: &Run) -> Markup {
    let rows =
        rows::measures(&run.summary).map(|(name, traffic)| flow_row(name, &traffic.flow).into());
    let header = [&["Traffic"][..], &FLOW_COLUMNS].concat();
    let tcp = rows::tcp_rows(&run.summary).map(Vec::from);
    html! { (table(1, &header, rows)) (table(1, &["TCP", "Connections", "Retransmissions", "Resets"], tcp)) }
}

/// The table of the nodes' TCP congestion controls, with a row for each that some node had.
pub fn congestion_controls(run: &Run) -> Markup {
    let mut users = IndexMap::<_, Vec<String>>::new();
    for (node, algorithm) in &run.summary.host.tcp_congestion_control {
        users.entry(algorithm).or_default().push(node.clone());
    }
    let rows = users.iter().map(|(&algorithm, nodes)| {
        let are_all = nodes.len() == run.summary.nodes;
        vec![algorithm.clone(), if are_all { "all".into() } else { nodes.join(", ") }]
    });
    table(2, &["Algorithm", "Nodes"], rows)
}

pub fn worst(run: &Run) -> Markup {
    let worst = &run.summary.conversations.worst;
    let header =
        ["From", "To", "Service", "Lost", "Sent", "Delivered", "Goodput", "Median latency", "p99"];
    html! { @if !worst.is_empty() {
        div #worst { (table(4, &header, worst.iter().map(|it| rows::conversation_row(it).into()))) }
        p.quiet { "These lost the most packets, or else were the slowest. " (rows::conversations_note(&run.summary)) "." }
    } }
}

/// Returns the parties that sent or were sent the most packets, the busiest first.
fn busiest(talks: &[Talk], party: fn(&Talk) -> &String) -> (Vec<&String>, usize) {
    let mut totals = IndexMap::<_, u64>::new();
    for talk in talks.iter() {
        *totals.entry(party(talk)).or_default() += talk.sent;
    }
    totals.sort_by(|_, a, _, b| b.cmp(a));
    (totals.keys().copied().take(MAX_PARTIES).collect(), totals.len())
}

/// A table with a row for each sender and a column for each receiver, shaded by the packets sent.
pub fn who_talks_to_whom<S>(run: &Run<S>) -> Markup {
    let [(senders, all_senders), (receivers, all_receivers)] =
        [busiest(&run.talks, |talk| &talk.from), busiest(&run.talks, |talk| &talk.to)];
    let mut pairs = IndexMap::<_, [u64; 3]>::new();
    for Talk { from, to, sent, expected, received } in &run.talks {
        let sums = pairs.entry((from, to)).or_default();
        *sums = [sums[0] + sent, sums[1] + expected, sums[2] + received];
    }
    let most = pairs.values().map(|[sent, ..]| *sent).max().unwrap_or(1) as f64;
    let cell = |from, to| match pairs.get(&(from, to)) {
        None => html! { td {} },
        Some(&[sent, expected, received]) => {
            let delivered = if expected > 0 { received as f64 / expected as f64 } else { 1.0 };
            let shade =
                format!("background: rgb(0 114 178 / {:.2})", 0.08 + 0.4 * sent as f64 / most);
            html! { td.lossy[delivered < 0.99] style=(shade) title={ (percent(delivered)) " delivered" } { (sent) } }
        }
    };
    html! { @if !pairs.is_empty() {
        div.scroll { table.matrix {
            thead { tr { th { "From \\ to" } @for to in &receivers { th { (to) } } } }
            tbody { @for &from in &senders { tr { th { (from) } @for &to in &receivers { (cell(from, to)) } } } }
        } }
        p.quiet {
            "Each cell gives the packets sent. A frame marks a pair that delivered less than 99%."
            @if all_senders.max(all_receivers) > MAX_PARTIES {
                " Only the busiest of " (all_senders) " senders and " (all_receivers) " receivers are shown."
            }
        }
    } }
}

/// The table of the applications' own metrics.
pub fn metrics(run: &Run) -> Markup {
    let header =
        ["Metric", "Samples", "Sum", "Minimum", "Mean", "Median", "p99", "Maximum", "Last"];
    html! { (table(1, &header, crate::view::metrics::rows(&run.summary).map(Vec::from))) }
}
