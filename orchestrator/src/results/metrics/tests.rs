//! Tests of the metrics from a child's report to the verdict, through a [`Recorder`].

use std::path::Path;

use hoplab_proto::contract::v1::app_event::Kind;
use hoplab_proto::contract::v1::{AppEvent, MetricInput, Scrape};
use hoplab_proto::{Instant, NodeId};

use super::AppMetric;
use crate::error::InputError;
use crate::results::{Clock, Host, Recorder, RunOutcome, Status, Summary, expect};
use crate::topology::{self, Plan, yaml};
use crate::view::rows::verdicts;

/// The apps have the indices 0 and 1 on `n-1`, 2 and 3 on `n-2`, and 4 on `late`.
const LAB: &str = "
duration: 40s
networks: { net: { waveform: wire } }
nodes:
  n: { count: 2, networks: net, apps: [{ command: server }, { command: writer }] }
  late: { networks: net, apps: [{ command: writer, start: 19s, stop: 30s }] }
  idle: { networks: net }
";
const STATSD: &str = "statsd: m";
const COUNTER: &str = "prometheus: m_total, port: 80";

fn plan(metric: &str, bounds: &str) -> Result<Plan, InputError> {
    let text = format!("{LAB}metrics: {{ m: {{ {metric} }} }}\nexpect: {{ {bounds} }}");
    let plan = topology::plan(yaml::parse("t.yaml", &text)?, Path::new("t.yaml"), None)?;
    expect::validate(&plan)?;
    Ok(plan)
}

/// Something that a child reports. The first field is the model time in seconds.
#[derive(Clone, Copy)]
enum Input<'a> {
    Statsd(f64, u16, &'a str),
    Dropped(f64),
    Answer(f64, u16, &'a str),
    Refusal(f64, u16),
    Timeout(f64, u16),
    Reset(f64, u16),
    EarlyEnd(f64),
    Start(f64, usize),
    Output(f64, usize, &'a str),
}
use Input::*;

fn feed(recorder: &mut Recorder, input: Input) {
    let at_ns = |seconds: f64| (seconds * 1e9) as u64;
    let empty = |at| MetricInput { at_ns: at_ns(at), ..MetricInput::default() };
    let scraped = |at, text: &str, error: &str| {
        let scrape = Scrape {
            endpoint: 0,
            text: text.into(),
            error: error.into(),
            is_refused: error == "refused",
            ended_ns: at_ns(at),
        };
        MetricInput { scrapes: vec![scrape], ..empty(at) }
    };
    let event = |at, kind| AppEvent { at_ns: at_ns(at), kind: Some(kind), ..AppEvent::default() };
    let (node, input) = match input {
        Statsd(at, node, text) => {
            (node, MetricInput { statsd: text.to_owned().into(), ..empty(at) })
        }
        Dropped(at) => (0, MetricInput { dropped_datagrams: 3, ..empty(at) }),
        Answer(at, node, text) => (node, scraped(at, text, "")),
        Refusal(at, node) => (node, scraped(at, "", "refused")),
        Timeout(at, node) => (node, scraped(at, "", "no answer")),
        Reset(at, node) => (node, scraped(at, "", "reset")),
        EarlyEnd(at) => return recorder.set_end(Instant::from_nanos(at_ns(at))),
        Start(at, app) => return recorder.add_app(app, event(at, Kind::Started(true))).unwrap(),
        Output(at, app, text) => {
            return recorder.add_app(app, event(at, Kind::Output(text.to_owned().into()))).unwrap();
        }
    };
    recorder.add_metric_input(NodeId(node), &input);
}

/// Records a whole run, and returns its summary and its series.
fn record(metric: &str, bounds: &str, inputs: &[Input]) -> (Summary, String) {
    let plan = plan(metric, bounds).unwrap();
    let folder = tempfile::tempdir().unwrap();
    let mut recorder = Recorder::create(&plan, Some(folder.path()), Clock::Virtual).unwrap();
    for &input in inputs {
        feed(&mut recorder, input);
    }
    let outcome = RunOutcome {
        status: Status::Completed,
        error: None,
        reached: Instant::from_secs(40),
        routes: Vec::new(),
        host: Host::blank(),
    };
    let summary = recorder.finish(outcome).unwrap();
    (summary, std::fs::read_to_string(folder.path().join("series.csv")).unwrap())
}

fn figures(metric: &str, inputs: &[Input]) -> AppMetric {
    record(metric, "", inputs).0.metrics["m"].clone()
}

/// Whether all bounds were met, and what the last verdict says that it got.
fn judge(metric: &str, bound: &str, inputs: &[Input]) -> (bool, String) {
    let (summary, _) = record(metric, &format!("metrics.m.{bound}"), inputs);
    let [_, _, got, _] = verdicts(&summary).pop().unwrap();
    (summary.expect.iter().all(|verdict| verdict.met), got)
}

#[test]
fn a_sample_rate_scales_a_counters_sum_and_a_timers_count() {
    let counter = figures(STATSD, &[Statsd(1.0, 0, "m:2|c|@0.1\nother:9|c\nm:3|c\n")]);
    assert_eq!((counter.count, counter.sum, counter.is_counter), (2, Some(23.0), true));
    let timer = figures(STATSD, &[Statsd(1.0, 0, "m:10|ms|@0.25\nm:60|ms")]);
    assert_eq!(timer.figures(), [5.0, 100.0, 10.0, 20.0, 10.0, 60.0, 60.0, 60.0].map(Some));
}

#[test]
fn each_node_and_set_of_tags_has_its_own_gauge() {
    let inputs = [
        Statsd(1.0, 0, "m:10|g|#a:1,b:2\nm:500|g|#a:2"),
        Statsd(2.0, 1, "m:-4|g|#a:1,b:2"),
        Statsd(3.0, 0, "m:+5|g|#b:2,a:1"),
    ];
    let gauge = figures("statsd: m, labels: { a: 1 }", &inputs);
    assert_eq!((gauge.count, gauge.nodes), (3, 2));
    assert_eq!([gauge.min, gauge.max, gauge.last], [-4.0, 15.0, 15.0].map(Some));
}

#[test]
fn a_sets_sum_leaves_out_each_nodes_repeats() {
    let set = figures(STATSD, &[Statsd(1.0, 0, "m:a|s\nm:b|s\nm:a|s"), Statsd(1.0, 1, "m:a|s")]);
    assert_eq!((set.count, set.sum), (4, Some(3.0)));
}

#[test]
fn malformed_lines_and_overflows_are_counted_and_spoil_no_figure() {
    let text = "m:NaN|g\n\u{1b}[2J\nm:1e308|c|@0.001\nm:7|ms\nm:|c";
    let metric = figures(STATSD, &[Statsd(1.0, 0, text)]);
    assert_eq!((metric.malformed, metric.count, metric.max), (4, 1, Some(7.0)));
    let huge = [Statsd(1.0, 0, "m:1e308|c\nm:1e308|c")];
    assert!(!judge(STATSD, "sum: { max: 5 }", &huge).0);
}

#[test]
fn only_the_selected_nodes_and_apps_count() {
    let sent = [Statsd(1.0, 0, "m:1|c"), Statsd(1.0, 2, "m:10|c")];
    let metric = figures("statsd: m, from: n", &sent);
    assert_eq!((metric.sum, metric.note.as_deref()), (Some(1.0), Some("nothing came from n-2")));
    let written = [0, 1, 3, 4].map(|app| Output(1.0, app, "ok\n"));
    assert_eq!(figures("log: ok, app: n.writer", &written).sum, Some(2.0));
    assert_eq!(figures("log: ok, app: all.writer, from: late", &written).sum, Some(1.0));
}

#[test]
fn a_pattern_takes_its_first_group_from_whole_lines_up_to_the_runs_end() {
    let inputs = [
        Output(1.5, 1, "time=1"),
        Output(1.6, 3, "time=1.2.3 ms\nnothing\n"),
        Output(2.5, 1, "2.5 ms\r\ntime=-3 ms\n"),
        Output(40.0, 1, "time=4 ms"),
    ];
    let (summary, series) = record(r"log: 'time=(\S+) (ms)$'", "", &inputs);
    let metric = &summary.metrics["m"];
    assert_eq!((metric.count, metric.sum, metric.malformed), (3, Some(13.5), 1));
    let rows = Vec::from_iter(series.lines());
    assert!(rows[0].ends_with("metrics.m.p99,metrics.m.max,metrics.m.last"));
    assert!(rows[1 + 1].ends_with(",0,0,,,,,,"), "{series}");
    assert!(rows[1 + 2].ends_with(",2,9.5,-3,4.75,-3,12.5,12.5,-3"), "{series}");
    assert!(rows[1 + 39].ends_with(",1,4,4,4,4,4,4,4") && rows.len() == 1 + 40, "{series}");
}

#[test]
fn a_counter_gives_its_increases_over_all_matching_series_and_across_a_reset() {
    let inputs = [
        Answer(1.0, 0, "m_total{a=\"x\",b=\"1\"} 2\nm_total{a=\"y\"} 100\nm_total_more 100"),
        Answer(2.0, 0, "m_total{a=\"x\",b=\"1\"} 5\nm_total{a=\"x\",b=\"2\"} 10 1700000000000"),
        Answer(3.0, 0, "m_total{b=\"1\",a=\"x\"} 1\nm_total{a=\"x\",b=\"2\"} 10\nm_total{a= 1"),
        Answer(3.0, 1, "m_total{a=\"x\",b=\"1\"} 1"),
    ];
    let metric = figures(&format!("{COUNTER}, labels: {{ a: x }}"), &inputs);
    assert_eq!((metric.sum, metric.min, metric.malformed), (Some(17.0), Some(1.0), 1));
}

#[test]
fn a_restart_is_seen_although_the_counter_has_got_as_far_again() {
    let sum = |keys: &str, between: &[Input], [first, second]: [&str; 2]| {
        let [first, second] = [first, second].map(|more| format!("m_total 1\n{more}"));
        let inputs = [&[Answer(1.0, 0, &first)], between, &[Answer(3.0, 0, &second)]].concat();
        figures(&format!("{COUNTER}, {keys}"), &inputs).sum.unwrap()
    };
    let [early, late] = ["process_start_time_seconds 1.7e9", "process_start_time_seconds 1.8e9"];
    let restart = [Start(2.0, 0)];
    let closed = [Refusal(1.5, 0), Start(2.0, 0)];
    assert_eq!(sum("from: n", &[], [early, late]), 2.0);
    assert_eq!(sum("app: n.server", &restart, ["", ""]), 2.0);
    assert_eq!(sum("from: n", &closed, ["", ""]), 2.0);
    assert_eq!(sum("from: n", &[Start(2.0, 0), Start(2.0, 1)], ["", ""]), 2.0);
    // In these, the server itself has run on.
    assert_eq!(sum("from: n", &closed, [early, early]), 1.0);
    assert_eq!(sum("from: n", &[Timeout(1.5, 0), Start(2.0, 1)], ["", ""]), 1.0);
    assert_eq!(sum("app: n.server", &[Refusal(1.5, 0), Start(2.0, 1)], ["", ""]), 1.0);
}

#[test]
fn a_counter_that_stays_at_zero_has_arrived_and_only_later_failures_count() {
    let inputs = [Refusal(0.0, 0), Answer(1.0, 0, "m_total 0"), Timeout(7.0, 0)];
    assert_eq!(judge(COUNTER, "sum: { max: 0 }", &inputs), (true, "0".into()));
    assert_eq!(figures(COUNTER, &inputs).failed_scrapes, 1);
}

#[test]
fn a_scrape_that_the_servers_stop_cuts_off_is_no_failure_and_hides_no_other() {
    // The run ends at 40 s, and the app of the node `late` at 30 s.
    for (from, node, notice, stop) in
        [("n", 0, None, 40.0), ("n", 0, Some(EarlyEnd(25.0)), 25.0), ("late", 2, None, 30.0)]
    {
        let metric = format!("{COUNTER}, from: {from}");
        let outcome = |first, reset_at| {
            let inputs = [Some(first), notice, Some(Reset(reset_at, node))];
            figures(&metric, &Vec::from_iter(inputs.into_iter().flatten()))
        };
        let answer = Answer(20.0, node, "m_total 1");
        assert_eq!(outcome(answer, stop - 0.001).failed_scrapes, 1);
        assert_eq!(outcome(answer, stop).failed_scrapes, 0);
        assert!(outcome(Timeout(20.0, node), stop).note.unwrap().ends_with("no answer"));
        assert!(outcome(Refusal(20.0, node), stop).note.unwrap().ends_with("reset"));
    }
}

#[test]
fn the_declared_type_decides_whether_a_number_is_a_counter() {
    for (name, declaration, sum) in [
        ("m", "m counter", 7.0),
        ("m", "m gauge", 12.0),
        ("m_total", "m_total gauge", 12.0),
        ("m_count", "m summary", 7.0),
        ("m_count", "other summary", 12.0),
    ] {
        let texts = [5, 7].map(|value| format!("# TYPE {declaration}\n{name} {value}"));
        let inputs = [Answer(1.0, 0, &texts[0]), Answer(2.0, 0, &texts[1])];
        let metric = figures(&format!("prometheus: {name}, port: 80"), &inputs);
        assert_eq!(metric.sum, Some(sum), "{name} with {declaration}");
    }
}

#[test]
fn a_histogram_has_an_exact_count_and_sum_and_never_understates_its_observations() {
    let text = |[low, middle, all]: [u32; 3], sum: f64| {
        format!(
            "# TYPE m histogram\nm_bucket{{le=\"1\"}} {low}\nm_bucket{{le=\"5\"}} {middle}\n\
             m_bucket{{le=\"+Inf\"}} {all}\nm_sum {sum}\nm_count {all}"
        )
    };
    // The observations are eight of 0.5 and one of 3, and then one of 20.
    let texts = [text([8, 9, 9], 7.0), text([8, 9, 10], 27.0)];
    let inputs = [Answer(1.0, 0, &texts[0]), Answer(2.0, 0, &texts[1])];
    let metric = figures("prometheus: m, port: 80", &inputs);
    assert_eq!(metric.figures(), [10.0, 27.0, 1.0, 2.7, 1.0, 20.0, 20.0, 20.0].map(Some));
}

#[test]
fn a_metric_that_never_arrived_meets_no_bound_and_the_verdict_says_why() {
    let summary = "# TYPE m summary\nm{quantile=\"0.5\"} 1";
    for (metric, inputs, reason) in [
        (STATSD, &[Statsd(1.0, 0, "a:1|c\napp.m:1|c")][..], "other names are app.m, a"),
        (STATSD, &[Statsd(1.0, 0, "m:x|c")], "only malformed lines"),
        ("statsd: m, labels: { a: b }", &[Statsd(1.0, 0, "m:1|c")], "lacked the tags"),
        ("log: panic", &[Output(1.0, 0, "fine\n")], "no line"),
        (COUNTER, &[Refusal(1.0, 0), Timeout(2.0, 1), Refusal(3.0, 0)], "80 of n-2, no answer"),
        (COUNTER, &[Answer(1.0, 0, ""), Timeout(2.0, 0)], "n-1 does not serve `m_total`"),
        ("prometheus: m, port: 80", &[Answer(1.0, 0, summary)], "choose a `quantile`"),
    ] {
        for bound in ["count: { max: 5 }", "sum: { equals: 0 }", "p99: { max: 5, every: 10s }"] {
            let (is_met, got) = judge(metric, bound, inputs);
            assert!(!is_met && got.starts_with("never arrived: ") && got.contains(reason), "{got}");
        }
    }
}

#[test]
fn each_window_is_held_to_the_bound_and_an_empty_one_fails() {
    let steady = [5.0, 15.0, 25.0, 35.0].map(|at| Statsd(at, 0, "m:-2|c\nm:-1|c"));
    let with_gap = [steady[0], steady[1], steady[3]];
    let with_burst = [&steady[..], &[Statsd(12.0, 0, "m:50|c")]].concat();
    for bound in ["count: { max: 2", "sum: { min: -3, max: 0", "max: { max: 0", "p99: { max: 0"] {
        let bound = format!("{bound}, every: 10s }}");
        assert!(judge(STATSD, &bound, &steady).0, "{bound}");
        let (is_met, got) = judge(STATSD, &bound, &with_gap);
        assert!(!is_met && got.ends_with("in 1 window, first from 00:20"), "{bound}: {got}");
        let (is_met, got) = judge(STATSD, &bound, &with_burst);
        assert!(!is_met && got.contains("from 00:10 to 00:20; 1 of 4"), "{bound}: {got}");
    }
}

#[test]
fn windows_outside_the_apps_time_may_be_empty_but_their_samples_are_judged() {
    let metric = "statsd: m, app: late.writer";
    let bound = "sum: { min: 1, max: 5, every: 10s }";
    assert!(judge(metric, bound, &[Statsd(25.0, 2, "m:1|c")]).0);
    assert!(!judge(metric, bound, &[Statsd(19.5, 2, "m:1|c")]).0);
    assert!(!judge(metric, bound, &[Statsd(25.0, 2, "m:1|c"), Statsd(35.0, 2, "m:6|c")]).0);
}

#[test]
fn a_bound_does_not_pass_if_datagrams_were_dropped_unless_that_is_allowed() {
    let inputs = [Statsd(1.0, 0, "m:1|c"), Dropped(2.0)];
    assert_eq!(judge(STATSD, "sum: { max: 1 }", &inputs), (false, "3".into()));
    assert!(judge(STATSD, "sum: { max: 1 }, metrics.m.dropped: { max: 3 }", &inputs).0);
}

#[test]
fn a_time_far_in_the_future_adds_no_rows() {
    let (_, series) = record(STATSD, "", &[Statsd(1e9, 0, "m:1|c")]);
    assert_eq!(series.lines().count(), 1 + 40);
}

#[test]
fn a_bad_metric_is_refused_at_its_line() {
    for (metric, bounds, problem) in [
        ("from: n", "", "exactly one of"),
        ("statsd: a, log: b", "", "exactly one of"),
        ("statsd: 'a:1|c'", "", "without `:`"),
        ("statsd: a, port: 9", "", "only for `prometheus`"),
        ("statsd: a, from: nobody", "", "unknown node"),
        ("log: '(a'", "", "unclosed group"),
        ("log: a, labels: { a: b }", "", "is for `statsd` and `prometheus`"),
        ("log: a, from: idle", "", "have no apps"),
        ("log: a, app: n.writr", "", "writr"),
        ("log: a, app: n.server, from: late", "", "selects no app"),
        ("prometheus: a", "", "needs the `port`"),
        ("prometheus: a, port: 0", "", "from 1 to 65535"),
        ("prometheus: 'a{b=\"c\"}', port: 80", "", "under `labels`"),
        ("prometheus: a, port: 80, path: '@elsewhere/'", "", "path of a URL"),
        ("prometheus: a, port: 80, interval: 1ms", "", "from 100ms"),
        (STATSD, "metrics.n.sum: { min: 1 }", "unknown part"),
        (STATSD, "metrics.m.p95: { min: 1 }", "unknown part"),
        ("prometheus: a, port: 1, interval: 5s", "metrics.m.sum: { min: 1, every: 2s }", "below"),
    ] {
        let error = plan(metric, bounds).err().expect(metric);
        assert!(error.to_string().contains(problem), "{metric}: {error}");
        assert_eq!(error.location(), Some(("t.yaml", if bounds.is_empty() { 8 } else { 9 })));
    }
}
