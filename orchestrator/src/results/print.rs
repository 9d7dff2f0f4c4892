//! Results for a person at a terminal.

use std::io::{Result, Write};
use std::path::Path;

use serde_json::json;

use super::expect;
use super::summary::{Flow, Host, Spell, Summary};

pub fn bit_rate(bps: f64) -> String {
    match bps {
        ..1e3 => format!("{bps:.0} bit/s"),
        ..1e6 => format!("{:.1} kbit/s", bps / 1e3),
        _ => format!("{:.2} Mbit/s", bps / 1e6),
    }
}

pub fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// To four significant digits of `scale`.
pub fn rounded(value: f64, scale: f64) -> String {
    let decimals =
        if scale == 0.0 { 0.0 } else { (3.0 - scale.abs().log10().floor()).clamp(0.0, 6.0) };
    format!("{value:.*}", decimals as usize)
}

pub fn percent(share: f64) -> String {
    // Rounding down keeps 100% for what lost nothing.
    format!("{:.1}%", (share * 1000.0 + 1e-9).floor() / 10.0)
}

pub fn millis(value: Option<f64>) -> String {
    value.map_or("-".into(), |millis| format!("{millis:.1} ms"))
}

/// A blank line and aligned columns, the first `text_columns` to the left. Nothing without rows.
pub fn table<const N: usize>(
    out: &mut impl Write,
    text_columns: usize,
    header: [&str; N],
    rows: impl Iterator<Item = [String; N]>,
) -> Result<()> {
    let rows: Vec<_> =
        std::iter::once(header.map(String::from)).chain(rows).map(Vec::from).collect();
    if rows.len() == 1 { Ok(()) } else { columns(out, text_columns, &rows) }
}

/// The same for rows of any one length, the header among them.
pub fn columns(out: &mut impl Write, text_columns: usize, rows: &[Vec<String>]) -> Result<()> {
    let width = |n: usize| rows.iter().map(|row| row[n].chars().count()).max().unwrap_or(0);
    let widths: Vec<_> = (0..rows[0].len()).map(width).collect();
    writeln!(out)?;
    rows.iter().try_for_each(|row| {
        let cells = row.iter().zip(&widths).enumerate().map(|(n, (text, &width))| {
            if n < text_columns { format!("{text:<width$}") } else { format!("{text:>width$}") }
        });
        writeln!(out, "{}", cells.collect::<Vec<_>>().join("  ").trim_end())
    })
}

pub fn summary(summary: &Summary, directory: &Path, out: &mut impl Write) -> Result<()> {
    let Summary { name, nodes, seed, duration_s, status, .. } = summary;
    let status = format!("{status:?}").to_lowercase();
    writeln!(out, "{name}: {status}; {}, {duration_s:.1} s, seed {seed}", count(*nodes, "node"))?;
    flows(summary, out)?;
    let rows = summary.networks.iter().map(|(name, network)| {
        [
            name.clone(),
            percent(network.airtime_used),
            bit_rate(network.l3_control_bps.total),
            bit_rate(network.l2_control_bps),
            format!("{:.2}", network.tx_per_data_packet),
            network.dropped.values().sum::<u64>().to_string(),
        ]
    });
    table(
        out,
        1,
        ["network", "airtime", "L3 control", "L2 control", "tx a packet", "dropped"],
        rows,
    )?;
    table(out, 4, ["node", "app", "state", "log", "starts", "exit status"], app_rows(summary))?;
    table(out, 4, ["expect", "wanted", "got", ""], verdicts(summary).into_iter())?;
    writeln!(out, "\n{}\nresults: {}", host(&summary.host), directory.display())
}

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

fn flows(summary: &Summary, out: &mut impl Write) -> Result<()> {
    let flows = || summary.flows.iter().map(|(name, flow)| (name.as_str(), flow));
    let all = (summary.flows.len() > 1).then_some(("(all)", &summary.traffic));
    let header =
        ["flow", "sent", "expected", "received", "delivered", "goodput", "latency p50", "p99"];
    table(out, 1, header, flows().chain(all).map(|(name, flow)| flow_row(name, flow)))?;
    let losses = flows().filter_map(|(name, flow)| {
        let causes: Vec<_> = flow
            .lost
            .iter()
            .filter(|lost| *lost.1 > 0)
            .map(|(cause, n)| format!("{n} {cause}"))
            .collect();
        (!causes.is_empty()).then(|| [name.into(), causes.join(", ")])
    });
    table(out, 2, ["flow", "lost"], losses)
}

/// For each `expect`: its path, what it wanted, what it got, and whether that was enough.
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

fn host(host: &Host) -> String {
    let Host { processes, startup_s, wall_s, cpu_s, peak_pss_mib, lateness_ms, .. } = host;
    if host.speed.is_none() {
        return format!("host: virtual time; took {wall_s:.2} s and {peak_pss_mib:.0} MiB");
    }
    let verdict = if host.kept_up {
        "kept up"
    } else {
        "DID NOT KEEP UP, which may have changed the results (try a lower --speed)"
    };
    let worst = host.late.iter().max_by(|a, b| a.by_ms.total_cmp(&b.by_ms)).map(
        |Spell { from_s, by_ms, .. }| {
            format!(
                "\n      very late {}, worst by {by_ms:.0} ms from {from_s:.1} s",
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
