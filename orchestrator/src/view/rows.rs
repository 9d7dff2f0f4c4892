//! The rows of the tables that both the terminal and the HTML report show for a summary.

use std::path::Path;

use indexmap::IndexMap;
use serde_json::json;

use crate::common::format::{bit_rate, clock_time, count, millis, percent};
use crate::results::{
    AppRecord, AppTraffic, Conversation, Flow, HostFaults, Outages, Recovery, Summary, Windows,
    expect,
};

/// A row for each app.
pub fn app_rows(summary: &Summary) -> impl Iterator<Item = [String; 11]> {
    apps(summary).map(|(node, name, app)| app_row(node.clone(), name, app.log.clone(), &[app]))
}

/// The rows of [`app_rows`], except that many copies of an app which have fared alike share one
/// row. That row has the highest of their figures.
pub fn folded_app_rows(summary: &Summary) -> impl Iterator<Item = [String; 11]> {
    const MAX_UNFOLDED: usize = 8;
    let mut groups = IndexMap::<_, Vec<_>>::new();
    for (node, name, app) in apps(summary) {
        let outcome = (app_state(app), app.health, app.starts, app.exit_status);
        groups.entry((name, outcome)).or_default().push((node, app));
    }
    groups.into_iter().flat_map(|((name, _), copies)| {
        if copies.len() > MAX_UNFOLDED {
            let nodes = count(copies.len(), "node");
            let log = format!("logs/app-*.{name}.log");
            let records = Vec::from_iter(copies.iter().map(|&(_, app)| app));
            return vec![app_row(format!("{nodes}, at most"), name, log, &records)];
        }
        Vec::from_iter(
            copies.iter().map(|&(node, app)| app_row(node.clone(), name, app.log.clone(), &[app])),
        )
    })
}

fn apps(summary: &Summary) -> impl Iterator<Item = (&String, &String, &AppRecord)> {
    let nodes = summary.apps.iter();
    nodes.flat_map(|(node, apps)| apps.iter().map(move |(name, app)| (node, name, app)))
}

fn app_state(app: &AppRecord) -> String {
    if app.killed { "killed".into() } else { format!("{:?}", app.state).to_lowercase() }
}

/// The row of one or more `copies` of an app, which have the same state, health, starts and exit
/// status.
fn app_row(nodes: String, name: &str, log: String, copies: &[&AppRecord]) -> [String; 11] {
    let or_dash = |text: Option<String>| text.unwrap_or("-".into());
    let highest = |figure: fn(&AppRecord) -> Option<f64>| {
        copies.iter().filter_map(|app| figure(app)).reduce(f64::max)
    };
    [
        nodes,
        name.into(),
        app_state(copies[0]),
        or_dash(copies[0].health.map(|health| health.to_string())),
        log,
        copies[0].starts.to_string(),
        or_dash(copies[0].exit_status.map(|status| status.to_string())),
        or_dash(highest(|app| app.cpu_s).map(|seconds| format!("{seconds:.2} s"))),
        or_dash(highest(|app| app.peak_memory_mib).map(|mib| format!("{mib:.1} MiB"))),
        or_dash(highest(|app| app.memory_growth).map(|growth| format!("{:+.1}%", 100.0 * growth))),
        or_dash(copies.iter().filter_map(|app| app.descriptors).max().map(|it| it.to_string())),
    ]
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

/// Lists the counts that are above zero, as in `3 no_route, 1 jammed`, with `joint` before each
/// key.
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

fn rounded(number: f64) -> String {
    // A metric can be of any size.
    if number != 0.0 && !(1e-6..1e15).contains(&number.abs()) {
        return format!("{number:.3e}");
    }
    ((number * 1e6).round() / 1e6).to_string()
}

/// Says how the windows of an `expect` fared, whose figure for the whole run is `whole_run`.
fn describe_windows(windows: Windows, is_met: bool, whole_run: &str) -> String {
    let Windows { judged, failed, unjudged, empty, first_empty_s, worst } = windows;
    let silence = first_empty_s.map(|from_s| {
        format!(
            "no sample arrived in {}, first from {}",
            count(empty as usize, "window"),
            clock_time(from_s)
        )
    });
    let Some(worst) = worst else { return silence.unwrap_or("null in every window".into()) };
    let mut text = format!(
        "{} at worst, from {} to {}; {failed} of {} failed",
        rounded(worst.value),
        clock_time(worst.from_s),
        clock_time(worst.to_s),
        count(judged as usize, "window")
    );
    if unjudged > 0 {
        text += &format!(", and {unjudged} had too little to judge");
    }
    if let Some(silence) = silence {
        text += &format!("; {silence}");
    }
    if failed == 0 && !is_met {
        text += &format!("; but {whole_run} over the whole run");
    }
    text
}

/// A row for each `expect`: its path, its bounds, the measured value, and whether the bounds were
/// met.
pub fn verdicts(summary: &Summary) -> Vec<[String; 4]> {
    let figures = json!(summary);
    let rows = summary.expect.iter().map(|verdict| {
        let bounds = &verdict.bounds;
        let wanted = [
            bounds.min.map(|min| format!("min {min}")),
            bounds.max.map(|max| format!("max {max}")),
            bounds.equals.as_ref().map(|text| format!("equals {text}")),
            bounds.every.map(|length| format!("every {length}")),
        ];
        let figure = expect::figure(&figures, &verdict.path).cloned().unwrap_or_default();
        let mut figure = figure.as_f64().map_or(figure.to_string(), rounded);
        if let Some(windows) = verdict.windows {
            figure = describe_windows(windows, verdict.met, &figure);
        }
        let figure = super::metrics::absence_at(summary, &verdict.path).unwrap_or(figure);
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

/// The command that runs the topology in `directory` again, in real time from shortly before
/// `time_s`.
fn return_command(summary: &Summary, directory: &Path, time_s: f64) -> String {
    /// The time that the apps get to start again, and the user to attach tools.
    const LEAD_S: f64 = 30.0;
    let topology = directory.join("topology.yaml").display().to_string();
    let topology = shlex::try_quote(&topology).unwrap_or_default();
    let runtime = match &summary.host.runtime[..] {
        "compose" => " --runtime docker".into(),
        name @ ("netns" | "docker" | "podman" | "swarm") => format!(" --runtime {name}"),
        _ => String::new(),
    };
    let skip = (time_s > LEAD_S).then(|| format!(" --fast-forward {}s", time_s - LEAD_S));
    format!("hoplab run {topology}{runtime}{}", skip.unwrap_or_default())
}

/// For each `expect` with a failed window: its path, and the command that returns to just before
/// its worst window.
pub fn return_commands(summary: &Summary, directory: &Path) -> Vec<[String; 2]> {
    let commands = summary.expect.iter().filter(|verdict| !verdict.met).filter_map(|verdict| {
        let Windows { failed, empty, first_empty_s, worst, .. } = verdict.windows?;
        // The worst figure may be a good one, if only empty windows have failed.
        let from_s = first_empty_s.filter(|_| failed == empty).or(worst.map(|it| it.from_s))?;
        let command = return_command(summary, directory, from_s);
        Some([verdict.path.clone(), command])
    });
    commands.collect()
}

/// A line on the run's outages and a line on its recovery from faults, for each that it had.
pub fn incidents(summary: &Summary) -> impl Iterator<Item = String> {
    let Outages { count: outages, total_s, longest_s, longest_from_s } = summary.outages;
    let outages = longest_from_s.map(|from_s| {
        let outages = count(outages as usize, "outage");
        let from = clock_time(from_s as f64);
        format!(
            "{outages}, of {total_s} s in all; the longest began at {from} and lasted {longest_s} s"
        )
    });
    let Recovery { faults, p50_s, max_s, unrecovered, unmeasured } = summary.recovery;
    let mut parts = Vec::new();
    if let Some((median, max)) = p50_s.zip(max_s) {
        // A fault without a recovery counts with the time until the end, which is too short.
        let at_most = if unrecovered > 0 {
            format!("up to {max:.1} s or more")
        } else {
            format!("{max:.1} s at most")
        };
        parts.push(format!(
            "the network was routed again after {median:.1} s at the median and {at_most}"
        ));
    }
    if unrecovered > 0 {
        parts.push(format!("{unrecovered} had no recovery before the end"));
    }
    if unmeasured > 0 {
        parts.push("recovery cannot be measured, because a node routes on demand".into());
    }
    let parts = parts.join(", and ");
    let recovery =
        (faults > 0).then(|| format!("{} ended: {parts}", count(faults as usize, "fault")));
    outages
        .into_iter()
        .chain(recovery)
        .chain(app_faults(summary))
        .chain(super::health::incidents(summary))
}

/// Says how often faults killed apps or missed them. If any was killed, the exit statuses no longer
/// show which apps failed by themselves, so that is said too.
fn app_faults(summary: &Summary) -> Vec<String> {
    let counts = |figure: fn(&AppRecord) -> u64| {
        let each = apps(summary).map(|(node, name, app)| (format!("{node}.{name}"), figure(app)));
        let each = IndexMap::<_, _>::from_iter(each.filter(|(_, times)| *times > 0));
        let total = each.values().sum::<u64>() as usize;
        (total > 0).then(|| (total, list_counts(&each, " at ")))
    };
    let mut lines = Vec::new();
    if let Some((total, list)) = counts(|app| app.kills) {
        lines.push(format!("faults killed apps {}: {list}", count(total, "time")));
        if let Some((total, list)) = counts(|app| app.failures.unwrap_or(0)) {
            lines.push(format!("apps failed by themselves {}: {list}", count(total, "time")));
        }
    }
    if let Some((total, list)) = counts(|app| app.missed_faults) {
        lines.push(format!("{} could not act on an app: {list}", count(total, "fault")));
    }
    lines
}

/// Lists the faults of hoplab's own processes, as in `1 agent died, 2 agents froze`. Returns `None`
/// if there were none.
pub fn host_faults(faults: HostFaults) -> Option<String> {
    let kinds = [
        (faults.agents_died, "agent", "died"),
        (faults.agents_frozen, "agent", "froze"),
        (faults.runners_died, "app runner", "died"),
        (faults.runners_frozen, "app runner", "froze"),
    ];
    let happened = kinds.into_iter().filter(|&(times, ..)| times > 0);
    let phrases = Vec::from_iter(
        happened.map(|(times, noun, verb)| format!("{} {verb}", count(times as usize, noun))),
    );
    (!phrases.is_empty()).then(|| phrases.join(", "))
}

/// Says that the results of these networks, which use `schedule: demand`, are an ideal. Returns
/// `None` if there are none.
pub fn demand_note<'a>(networks: impl Iterator<Item = &'a String>) -> Option<String> {
    let names = Vec::from_iter(networks.cloned());
    (!names.is_empty()).then(|| {
        format!(
            "`schedule: demand`, on {}, is an ideal: it knows every queue and signals for free. `dynamic` pays for its signalling.",
            crate::common::format::list_names(&names)
        )
    })
}
