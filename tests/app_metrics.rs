//! Tests the applications' own metrics, with real programs that send StatsD, serve Prometheus's
//! format and print lines.

use nix::sys::signal::Signal;

use crate::chromium::Chromium;
use crate::harness::*;
use crate::http;
use crate::lab::Lab;

/// The nodes `a` and `b` on a wire, of which `a` runs `apps`.
fn scratch(apps: &str, more: &str) -> Scratch {
    let scratch = Scratch::with(format!(
        "duration: forever
routing: none
networks: {{ net: {{ waveform: wire }} }}
nodes:
  a: {{ networks: net, apps: [{apps}] }}
  b: {{ networks: net }}
{more}"
    ));
    scratch.write("metrics.py", include_str!("data/metrics.py"));
    scratch.write("depth", "4");
    scratch
}

const SERVER: &str =
    "{ name: server, command: 'exec python3 metrics.py serve $HOPLAB_ADDRESS', restart: always }";
const SENDER: &str = "{ name: sender, command: [python3, metrics.py, send] }";
const ALL_SOURCES: &str = r"
metrics:
  age: { statsd: age, from: a }
  delivered: { statsd: delivered }
  rtt: { log: 'time=([\d.]+) ms', app: a.sender }
  jobs: { prometheus: jobs, port: 9100, app: a.server }
  lost: { prometheus: jobs, port: 9100, path: /elsewhere, from: a }
events: [{ at: 1s, cut: [a, b] }]
expect:
  metrics.age.p99: { equals: 99 }
  metrics.delivered.sum: { equals: 200 }
  metrics.rtt.mean: { equals: 51 }
  metrics.jobs.sum: { equals: 3 }
  metrics.lost.sum: { max: 10 }
  metrics.age.max: { max: 99 }
";

#[test]
#[ignore = "needs root, Python, Chromium and its driver"]
fn all_three_sources_reach_the_verdict_and_every_view_without_any_traffic() {
    let scratch = scratch(&format!("{SERVER}, {SENDER}"), ALL_SOURCES);
    let lab = Lab::up(&scratch, "out", "t.yaml --runtime netns --web 0");
    lab.wait_for_total("metrics.age.malformed", 1.0);
    lab.wait_for_total("metrics.rtt.count", 100.0);
    lab.wait_for_total("metrics.jobs.count", 2.0);

    let status = lab.command("status", &[]).stdout;
    let row = status.lines().find(|line| line.starts_with("age ")).unwrap();
    let words = Vec::from_iter(row.split_whitespace());
    assert_eq!(words, ["age", "100", "5050", "1", "50.5", "50", "99", "100", "100"]);
    assert!(status.contains("the metric `age` had 1 malformed line"), "{status}");
    let url = lab.url();
    let served = http::get(&format!("{}metrics", url.split('#').next().unwrap()));
    assert!(served.contains("hoplab_metric_value{metric=\"jobs\",figure=\"sum\"} 3\n"), "{served}");
    assert!(!served.contains("hoplab_metric_value{metric=\"lost\""));
    let page = Chromium::open(&url);
    wait_until("the live view shows the metrics", || {
        page.text("#metrics").contains("200 in all") && page.text("#plots").contains("rtt (mean)")
    });
    page.assert_quiet_console();

    let printed = lab.command("down --finish", &[]).exits_with(1).stdout;
    let reason = "never arrived: at port 9100 of a, the server answered with 404";
    assert!(printed.contains(reason), "{printed}");
    let summary = scratch.summary("out");
    assert_eq!(unmet(&summary), ["metrics.lost.sum", "metrics.age.max"]);
    assert_eq!(number(&summary, "app_traffic.all.sent"), 0.0);
    assert_eq!(number(&summary, "networks.net.airtime_used"), 0.0);
    let series = rows(&lab.log("series.csv"));
    let total: f64 = series.iter().map(|row| cells(row, ["metrics.rtt.sum"])[0]).sum();
    assert_eq!(total, 5100.0);
    assert!(lab.log("report.html").contains("The applications' own metrics"));
    let plot = lab.log("plots/metric-jobs.svg");
    assert!(plot.contains("Total so far") && plot.contains("red lines mark faults"));
}

#[test]
#[ignore = "needs root and Python"]
fn a_counter_outlasts_its_servers_pause_and_crash_and_its_agents_death() {
    let metrics = "
metrics:
  jobs: { prometheus: jobs, port: 9100, from: a, interval: 200ms }
  depth: { prometheus: depth, port: 9100, from: a, interval: 1h }
  delivered: { statsd: delivered, from: a }";
    let scratch = scratch(SERVER, metrics);
    let lab = Lab::up(&scratch, "out", "t.yaml --runtime netns");
    lab.wait_for_total("metrics.jobs.sum", 3.0);
    let server = scratch.read("server.pid").parse().unwrap();

    // While a scrape hangs, the agent carries packets and reads StatsD.
    signal(server, Signal::SIGSTOP);
    lab.sh("a", "python3 metrics.py flood 1").exits_with(0);
    lab.wait_for_total("metrics.delivered.sum", 100.0);
    lab.wait_for_ping("b", "a");
    lab.wait_for_total("metrics.jobs.failed_scrapes", 1.0);

    // The new server's counter has the value of the old one's.
    signal(server, Signal::SIGKILL);
    lab.wait_for_total("metrics.jobs.sum", 6.0);
    assert_eq!(number(&lab.status(), "host.faults.agents_frozen"), 0.0);
    signal(scratch.process("--name a "), Signal::SIGKILL);
    wait_until("the agent is back", || lab.log("events.jsonl").contains("agent_restarted"));
    lab.wait_for_more("metrics.jobs.count", 3.0);
    assert_eq!(number(&lab.down(), "metrics.jobs.sum"), 6.0);
}

#[test]
#[ignore = "needs root and Python"]
fn the_last_scrape_comes_at_the_end_however_long_the_interval() {
    // The server outlasts the end of the run, so that a slow host still gets its answer.
    let server = "{ command: \"trap '' TERM; exec python3 metrics.py serve 127.0.0.1\" }";
    let metrics = "metrics: { depth: { prometheus: depth, port: 9100, from: a, interval: 1h } }";
    let scratch = scratch(server, metrics);
    let lab = Lab::up(&scratch, "out", "t.yaml --runtime netns");
    let fetch = "python3 -c 'import socket; socket.create_connection((\"127.0.0.1\", 9100))'";
    wait_until("the server listens", || lab.sh("a", fetch).status == Some(0));
    scratch.write("depth", "-2.5");
    assert_eq!(number(&lab.down(), "metrics.depth.last"), -2.5);
}

#[test]
#[ignore = "needs root and Python"]
fn every_datagram_of_a_flood_is_kept_or_counted_and_a_loss_fails_the_run() {
    let more = "metrics: { delivered: { statsd: delivered } }
expect: { metrics.delivered.sum: { min: 1 } }";
    let scratch = scratch("", more);
    let lab = Lab::up(&scratch, "out", "t.yaml --runtime netns");
    // The 108 MB would take more than three minutes at the allowed rate.
    lab.sh("a", "python3 metrics.py flood 5000").exits_with(0);
    lab.command("down --finish", &[]).exits_with(1);
    let summary = scratch.summary("out");
    assert_eq!(unmet(&summary), ["metrics.delivered.dropped"]);
    let kept = number(&summary, "metrics.delivered.sum") / 100.0;
    assert_eq!(kept + number(&summary, "metrics.delivered.dropped"), 5000.0);
}

#[test]
fn check_lists_the_metrics_and_nodes_without_a_kernel_refuse_them() {
    let scratch = scratch("", "metrics: { delivered: { statsd: sent, from: a } }");
    let listed = scratch.ok("check t.yaml");
    assert!(listed.lines().any(|line| line.starts_with("delivered ") && line.contains("sent")));
    for command in ["sim t.yaml --duration 1s", "run t.yaml --runtime process"] {
        scratch.hoplab(command).exits_with(2).says(&["cannot run `metrics`", "t.yaml:7"]);
    }
}
