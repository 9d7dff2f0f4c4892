//! The rows of the tables that both the terminal and the HTML report show for a summary.

use indexmap::IndexMap;
use serde_json::json;

use crate::common::format::{bit_rate, count, millis, percent};
use crate::results::{AppTraffic, Conversation, Flow, Summary, expect};

pub fn app_rows(summary: &Summary) -> impl Iterator<Item = [String; 10]> {
    let apps = summary
        .apps
        .iter()
        .flat_map(|(node, apps)| apps.iter().map(move |(name, app)| (node, name, app)));
    apps.map(|(node, name, app)| {
        let or_dash = |text: Option<String>| text.unwrap_or("-".into());
        [
            node.clone(),
            name.clone(),
            if app.killed { "killed".into() } else { format!("{:?}", app.state).to_lowercase() },
            app.log.clone(),
            app.starts.to_string(),
            or_dash(app.exit_status.map(|status| status.to_string())),
            or_dash(app.cpu_s.map(|seconds| format!("{seconds:.2} s"))),
            or_dash(app.peak_memory_mib.map(|mib| format!("{mib:.1} MiB"))),
            or_dash(app.memory_growth.map(|growth| format!("{:+.1}%", 100.0 * growth))),
            or_dash(app.descriptors.map(|count| count.to_string())),
        ]
    })
}

pub fn flow_row(name: &str, flow: &Flow) -> [String; 8] {
    [
        name.into(),
        flow.sent.to_string(),
        flow.expected.to_string(),
        flow.received.to_string(),
        flow.pdr.map_or("-".into(), percent),
        bit_rate(flow.goodput_bps),
        millis(flow.latency_ms.p50),
        millis(flow.latency_ms.p99),
    ]
}

/// The parts of the applications' traffic that are worth a row: none if they sent nothing and the
/// topology names none.
pub fn measures(summary: &Summary) -> impl Iterator<Item = (&str, &AppTraffic)> {
    let is_shown = summary.all_app_traffic().is_some() || summary.app_traffic.len() > 1;
    summary.app_traffic.iter().filter(move |_| is_shown).map(|(name, traffic)| (&name[..], traffic))
}

/// Lists the counts that are above zero, as in `3 no_route, 1 jammed`, with `joint` before each key.
pub fn list_counts(counts: &IndexMap<String, u64>, joint: &str) -> String {
    const MAX_LISTED: usize = 8;
    let mut items = Vec::from_iter(
        counts.iter().filter(|(_, n)| **n > 0).map(|(key, n)| format!("{n}{joint}{key}")),
    );
    if items.len() > MAX_LISTED {
        items.splice(MAX_LISTED.., ["...".into()]);
    }
    items.join(", ")
}

/// A row for each part of the applications' traffic that has TCP's events.
pub fn tcp_rows(summary: &Summary) -> impl Iterator<Item = [String; 4]> {
    measures(summary).filter_map(|(name, AppTraffic { tcp, .. })| {
        let counts = [tcp.connections, tcp.retransmissions, tcp.resets];
        let [connections, retransmissions, resets] = counts.map(|count| count.to_string());
        (counts != [0; 3]).then(|| [name.into(), connections, retransmissions, resets])
    })
}

pub fn conversation_row(conversation: &Conversation) -> [String; 9] {
    let Conversation { from, to, protocol, port, sent, received, expected, .. } = conversation;
    [
        from.clone(),
        to.clone(),
        if port.is_empty() { protocol.clone() } else { format!("{protocol}/{port}") },
        list_counts(&conversation.lost, " "),
        sent.to_string(),
        if *expected > 0 { percent(*received as f64 / *expected as f64) } else { "-".into() },
        bit_rate(conversation.goodput_bps),
        millis(conversation.latency_ms_p50),
        millis(conversation.latency_ms_p99),
    ]
}

/// Says how many conversations there are, and whether some of them were folded together.
pub fn conversations_note(summary: &Summary) -> String {
    let conversations = &summary.conversations;
    let folded = match conversations.folded_packets {
        0 => String::new(),
        packets => {
            format!("; there were too many, so the rows called `other` stand for {packets} packets")
        }
    };
    format!("conversations.csv has {}{folded}", count(conversations.count, "conversation"))
}

/// A row for each `expect`: its path, its bounds, the measured value, and whether the bounds were met.
pub fn verdicts(summary: &Summary) -> Vec<[String; 4]> {
    let figures = json!(summary);
    let rows = summary.expect.iter().map(|verdict| {
        let bounds = &verdict.bounds;
        let wanted = [
            bounds.min.map(|min| format!("min {min}")),
            bounds.max.map(|max| format!("max {max}")),
            bounds.equals.as_ref().map(|text| format!("equals {text}")),
        ];
        let figure = expect::figure(&figures, &verdict.path).cloned().unwrap_or_default();
        let figure = figure
            .as_f64()
            .map_or(figure.to_string(), |number| ((number * 1e6).round() / 1e6).to_string());
        let outcome = if verdict.met { "met" } else { "NOT MET" };
        [
            verdict.path.clone(),
            wanted.into_iter().flatten().collect::<Vec<_>>().join(", "),
            figure,
            outcome.into(),
        ]
    });
    rows.collect()
}

/// Says that the results of these networks, which use `schedule: demand`, are an ideal. Returns `None` if
/// there are none.
pub fn demand_note<'a>(networks: impl Iterator<Item = &'a String>) -> Option<String> {
    let names = Vec::from_iter(networks.cloned());
    (!names.is_empty()).then(|| {
        format!(
            "`schedule: demand`, on {}, is an ideal: it knows every queue and signals for free. `dynamic` pays for its signalling.",
            crate::common::format::list_names(&names)
        )
    })
}
