//! `/api/figures`: the figures that the live view shows for the whole lab.

use serde_json::{Value, json};

use super::handle::View;
use crate::results::{Flow, NOT_REACHED, RecentHistory, causes};
use crate::view::metrics;
use crate::view::rows::conversation_row;

/// Returns the delivery ratio, the losses and the recent history of some traffic.
fn traffic(mut flow: Flow, recent: Option<&RecentHistory>) -> Value {
    // Leave out the last seconds' packets, which count as lost until their receivers report.
    let [expected, received] = recent.map_or([0; 2], RecentHistory::pending);
    flow.lost[NOT_REACHED] =
        flow.lost[NOT_REACHED].saturating_sub(expected.saturating_sub(received));
    let pdr = flow.received.saturating_sub(received) as f64
        / flow.expected.saturating_sub(expected) as f64;
    let lost = flow.lost.iter().filter(|(_, count)| **count > 0);
    let losses = lost
        .map(|(key, count)| json!({ "key": key, "count": count, "words": causes::explain(key) }));
    json!({ "pdr": pdr, "losses": Vec::from_iter(losses), "recent": recent.map(RecentHistory::complete_seconds) })
}

/// Returns the figures of the built-in flows and the host, with those of the applications' packets
/// under `apps`, and the applications' own under `metrics`.
pub fn describe(view: &View) -> Value {
    let summary = view.summary();
    let recent = view.recorder.recent();
    let mut figures = traffic(summary.traffic.clone(), recent.map(|recent| &recent.flows));
    figures["host"] = json!(summary.host);
    let own = summary.metrics.iter().enumerate().map(|(index, (name, metric))| {
        let main = if metric.is_counter { metric.sum } else { metric.last };
        json!({
            "name": name,
            "count": metric.count,
            "is_counter": metric.is_counter,
            "now": metrics::number(main),
            "p50": metrics::number(metric.p50),
            "p99": metrics::number(metric.p99),
            "note": metric.note,
            "recent": view.recorder.recent_metrics().of(index),
        })
    });
    figures["metrics"] = own.collect();
    figures["apps"] = summary.all_app_traffic().map_or(Value::Null, |all| {
        let mut apps = traffic(all.flow.clone(), recent.map(|recent| &recent.apps));
        let busiest = summary.conversations.busiest.iter().map(conversation_row).map(
            |[from, to, service, _, sent, delivered, _, latency, _]| {
                json!({ "from": from, "to": to, "service": service, "sent": sent, "delivered": delivered, "latency": latency })
            },
        );
        apps["conversations"] = busiest.collect();
        apps
    });
    figures
}
