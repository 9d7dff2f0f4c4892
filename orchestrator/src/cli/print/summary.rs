//! Prints a run's summary as text for people to read.

use std::io::{Result, Write};
use std::path::Path;

use crate::common::format::{bit_rate, count, millis, percent, table};
use crate::results::{Host, Stall, Summary};
use crate::view::caveats::caveats;
use crate::view::rows::{self, flow_row, list_counts, verdicts};

/// Prints the tables of a run's traffic, networks, apps and expectations, and the host's figures.
pub fn summary(summary: &Summary, directory: &Path, out: &mut impl Write) -> Result<()> {
    let Summary { name, nodes, seed, duration_s, status, .. } = summary;
    let mut status = format!("{status:?}").to_lowercase();
    if let Some(faults) = rows::host_faults(summary.host.faults) {
        status += &format!(", but {faults}");
    }
    writeln!(out, "{name}: {status}; {}, {duration_s:.1} s, seed {seed}", count(*nodes, "node"))?;
    let header = ["metric", "count", "sum", "min", "mean", "p50", "p99", "max", "last"];
    table(out, 1, header, crate::view::metrics::rows(summary))?;
    app_traffic(summary, out)?;
    flows(summary, out)?;
    let rows = summary.networks.iter().map(|(name, network)| {
        [
            name.clone(),
            percent(network.airtime_used),
            bit_rate(network.l3_control_bps.total),
            bit_rate(network.l2_control_bps),
            bit_rate(network.mac_control_bps),
            // The figure is for each packet of the built-in flows, so there is none without them.
            match summary.traffic.sent {
                0 => "-".into(),
                _ => format!("{:.2}", network.tx_per_data_packet),
            },
            network.dropped.values().sum::<u64>().to_string(),
        ]
    });
    table(
        out,
        1,
        [
            "network",
            "airtime",
            "L3 control",
            "L2 control",
            "MAC control",
            "tx per packet",
            "dropped",
        ],
        rows,
    )?;
    let header = [
        "node",
        "app",
        "state",
        "health",
        "log",
        "starts",
        "exit status",
        "CPU",
        "memory",
        "growth",
        "descriptors",
    ];
    table(out, 5, header, rows::folded_app_rows(summary))?;
    let mut incidents = Vec::from_iter(rows::incidents(summary));
    incidents.extend(caveats(summary));
    if !incidents.is_empty() {
        writeln!(out, "\n{}", incidents.join("\n"))?;
    }
    table(out, 4, ["expect", "wanted", "got", ""], verdicts(summary).into_iter())?;
    let header = ["failed window of", "return to just before it with"];
    table(out, 2, header, rows::return_commands(summary, directory).into_iter())?;
    writeln!(out, "\n{}\nresults: {}", host(&summary.host), directory.display())
}

fn flows(summary: &Summary, out: &mut impl Write) -> Result<()> {
    let flows = || summary.flows.iter().map(|(name, flow)| (name.as_str(), flow));
    let all = (summary.flows.len() > 1).then_some(("(all)", &summary.traffic));
    let header =
        ["flow", "sent", "expected", "received", "delivered", "goodput", "latency p50", "p99"];
    table(out, 1, header, flows().chain(all).map(|(name, flow)| flow_row(name, flow)))?;
    let losses = flows().map(|(name, flow)| {
        let places = flow.lost_at.as_ref().map(|places| list_counts(places, " at "));
        [name.into(), list_counts(&flow.lost, " "), places.unwrap_or_default()]
    });
    table(out, 3, ["flow", "lost", "where"], losses.filter(|[_, causes, _]| !causes.is_empty()))
}

fn app_traffic(summary: &Summary, out: &mut impl Write) -> Result<()> {
    let header = [
        "app traffic",
        "sent",
        "expected",
        "received",
        "delivered",
        "goodput",
        "latency p50",
        "p99",
    ];
    table(
        out,
        1,
        header,
        rows::measures(summary).map(|(name, traffic)| flow_row(name, &traffic.flow)),
    )?;
    let losses = rows::measures(summary).map(|(name, traffic)| {
        [name.into(), list_counts(&traffic.flow.lost, " "), list_counts(&traffic.lost_at, " at ")]
    });
    table(
        out,
        3,
        ["app traffic", "lost", "where"],
        losses.filter(|[_, causes, _]| !causes.is_empty()),
    )?;
    table(out, 1, ["TCP", "connections", "retransmissions", "resets"], rows::tcp_rows(summary))?;
    let header =
        ["from", "to", "service", "lost", "sent", "delivered", "goodput", "latency p50", "p99"];
    let conversations = &summary.conversations;
    table(out, 4, header, conversations.busiest.iter().map(rows::conversation_row))?;
    if conversations.count > conversations.busiest.len() {
        writeln!(out, "(the busiest; {})", rows::conversations_note(summary))?;
    }
    Ok(())
}

/// Describes what the run cost the host and, for a real-time run, whether the host kept up.
fn host(host: &Host) -> String {
    let Host { processes, startup_s, wall_s, cpu_s, peak_pss_mib, lateness_ms, .. } = host;
    if host.speed.is_none() {
        return format!("host: virtual time; took {wall_s:.2} s and {peak_pss_mib:.0} MiB");
    }
    let verdict = match (host.kept_up, rows::host_faults(host.faults)) {
        (true, None) => "kept up".into(),
        (false, None) => {
            "DID NOT KEEP UP, which may have changed the results (try a lower --speed)".into()
        }
        (kept_up, Some(faults)) => format!(
            "{}{faults}, which may have changed the results (see events.jsonl)",
            if kept_up { "HAD FAULTS: " } else { "DID NOT KEEP UP, and " }
        ),
    };
    let worst = host.late.iter().max_by(|a, b| a.by_ms.total_cmp(&b.by_ms)).map(
        |Stall { from_s, by_ms, .. }| {
            format!(
                "\n      stalled {}; the worst stall began at {from_s:.1} s and made frames {by_ms:.0} ms late",
                count(host.times_late as usize, "time")
            )
        },
    );
    let refused = host.refused.iter().filter(|(_, count)| **count > 0);
    let refused = refused
        .map(|(reason, count)| format!("\n      refused {count} of the agents' inputs: {reason}"));
    let more = String::from_iter(worst.into_iter().chain(refused));
    format!(
        "host: {verdict}; frames were late by {} at p99 and {} at most\n      \
         {processes} processes, up in {startup_s:.2} s, {:.2} cores, {peak_pss_mib:.0} MiB{more}",
        millis(lateness_ms.p99),
        millis(lateness_ms.max),
        cpu_s / wall_s,
    )
}
