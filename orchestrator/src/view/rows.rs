//! The rows of the tables that both the terminal and the HTML report show for a summary.

use serde_json::json;

use crate::common::format::{bit_rate, millis, percent};
use crate::results::{Flow, Summary, expect};

pub fn app_rows(summary: &Summary) -> impl Iterator<Item = [String; 6]> {
    let apps = summary
        .apps
        .iter()
        .flat_map(|(node, apps)| apps.iter().map(move |(name, app)| (node, name, app)));
    apps.map(|(node, name, app)| {
        let status = app.exit_status.map_or("-".into(), |status| status.to_string());
        [
            node.clone(),
            name.clone(),
            format!("{:?}", app.state).to_lowercase(),
            app.log.clone(),
            app.starts.to_string(),
            status,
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
