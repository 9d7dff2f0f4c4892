//! Tests of `report.html`, `hoplab report` and the latency histogram log.

use base64::prelude::{BASE64_STANDARD, Engine};
use hdrhistogram::serialization::Deserializer;
use hdrhistogram::serialization::interval_log::{IntervalLogIterator, LogEntry};

use crate::harness::*;
use crate::lab::HOSTILE_NAME;

#[test]
fn a_runs_report_explains_its_losses_and_its_plots_are_also_saved_as_files() {
    let scratch = Scratch::new();
    let summary = scratch.sim("jammed-patrol --set routing=olsr --set expect=null");
    let page = scratch.read("out/report.html");
    assert!(page.contains(&format!(
        "A jammer prevented reception</td><td class=\"\"><code>jammed</code></td><td class=\"number\">{}<",
        summary["traffic"]["lost"]["jammed"]
    )));
    for (plot, unit) in
        [("delivery", "Delivered (%)"), ("latency", "Latency (ms"), ("overhead", "(kbit/s)")]
    {
        let svg = scratch.read(&format!("out/plots/{plot}.svg"));
        assert!(svg.contains(unit) && page.contains(svg.split_once("-->\n").unwrap().1));
    }
    assert_eq!(scratch.ok("report out"), "out/report.html\n");
    assert!(scratch.read("out/report.html") == page);
    std::fs::remove_file(scratch.path("out/replay.json")).unwrap();
    scratch.ok("report out");
    assert!(scratch.read("out/report.html") == page);
}

#[test]
fn the_replay_has_the_events_that_were_carried_out() {
    let scratch = Scratch::new();
    let events = "events=[{at: 5s, node_down: bob}, {at: 9s, move: {node: alice, to: [7, 8]}}, {at: 9s, cut: [alice, relay]}]";
    scratch.start("sim hello --out out --set expect=null --set", &[events]).wait().exits_with(0);
    let replay: serde_json::Value = scratch.read("out/replay.json").parse().unwrap();
    let at = |second: usize| ["off", "links"].map(|key| replay["frames"][second][key].to_string());
    assert_eq!(
        [at(4), at(5), at(9)],
        [["[]", r#"["dnd"]"#], ["[2]", r#"["dn2"]"#], ["[2]", r#"["xn2"]"#]]
    );
    assert_eq!(replay["frames"][9]["places"][0].to_string(), "[70,80]");
}

#[test]
fn a_report_of_ten_hours_is_less_than_twice_the_size_of_a_report_of_ten_minutes() {
    let scratch = Scratch::new();
    let size = |duration| {
        scratch.sim(&format!("hello --set expect=null --set traffic.greetings.stop=null --set traffic.greetings.rate=0.2/s --duration {duration}"));
        scratch.read("out/report.html").len()
    };
    assert!(size("10h") < 2 * size("10min"));
}

#[test]
fn report_compares_runs_and_overwrites_only_its_own_files() {
    let scratch = Scratch::new();
    scratch.ok("sim hello --out a/run");
    scratch
        .start(
            "sim hello --set routing=aodv --set expect=null --out b/run --set",
            &[&format!("name={HOSTILE_NAME:?}")],
        )
        .wait()
        .exits_with(0);
    assert_eq!(scratch.ok("report a/run b/run"), "comparison.html\n");
    let page = scratch.read("comparison.html");
    assert!(
        page.contains(">a/run</th>") && page.contains(">b/run</th>") && page.contains("&lt;img")
    );
    assert!(!page.contains("<img"));
    assert!(scratch.read("comparison-plots/latency.svg").contains("b/run"));
    scratch
        .hoplab("report a/run --out b/run/summary.json")
        .exits_with(2)
        .says(&["is not a report"]);
    assert_eq!(scratch.ok("report a/run --out mine/"), "mine/report.html\n");
    scratch.ok("report a/run --out mine");
    std::fs::write(scratch.path("mine/plots/latency.svg"), "precious").unwrap();
    std::os::unix::fs::symlink("comparison.html", scratch.path("link")).unwrap();
    for out in ["mine", "link"] {
        scratch
            .hoplab(&format!("report a/run --out {out}"))
            .exits_with(2)
            .says(&["is not a report"]);
    }
    assert_eq!(scratch.read("mine/plots/latency.svg"), "precious");
    scratch.hoplab("report a").exits_with(2).says(&["a is not a run directory"]);
    let later = scratch.read("a/run/summary.json").replace("\"format\": 1", "\"format\": 2");
    std::fs::write(scratch.path("a/run/summary.json"), later).unwrap();
    scratch.hoplab("report a/run").exits_with(2).says(&["later hoplab"]);
}

#[test]
fn a_compose_run_with_a_stale_summary_is_reported_as_killed_with_packets_in_flight() {
    let scratch = Scratch::new();
    let mut summary = scratch.sim("hello");
    summary["status"] = "running".into();
    summary["traffic"]["received"] = 86.into();
    summary["host"]["runtime"] = "compose".into();
    summary["host"]["speed"] = 1.into();
    let file = scratch.path("out/summary.json");
    let hour = std::time::Duration::from_secs(3_600);
    std::fs::write(&file, summary.to_string()).unwrap();
    let now = std::time::SystemTime::now();
    for (modified, was_killed) in [(now + hour, false), (now - hour, true)] {
        std::fs::File::open(&file).unwrap().set_modified(modified).unwrap();
        scratch.ok("report out");
        let page = scratch.read("out/report.html");
        assert_eq!(page.contains("The run was killed"), was_killed);
        assert!(page.contains("4 packets of out were still") && !page.contains("No packet of any"));
    }
}

#[test]
fn a_run_without_a_usable_summary_gets_a_report_that_gives_no_verdict() {
    let scratch = Scratch::new();
    scratch.ok("sim hello --out whole");
    let counts = &scratch.sim("hello")["flows"]["greetings"];
    let summary = scratch.read("out/summary.json");
    std::fs::remove_file(scratch.path("out/replay.json")).unwrap();
    for (content, lack) in [
        (Some(""), "is empty"),
        (Some(&summary[..summary.len() / 2]), "is damaged"),
        (Some(&"\0".repeat(summary.len())), "is damaged"),
        (None, "is missing"),
    ] {
        match content {
            Some(content) => scratch.write("out/summary.json", content),
            None => std::fs::remove_file(scratch.path("out/summary.json")).unwrap(),
        }
        let warning = format!("out has no summary: its summary.json {lack}");
        for (runs, file) in [("out", "out/report.html"), ("whole out", "comparison.html")] {
            scratch.hoplab(&format!("report {runs}")).exits_with(0).says(&[&warning]);
            let page = scratch.read(file);
            let cells = ["sent", "expected", "received"]
                .map(|figure| format!("<td class=\"number\">{}</td>", counts[figure]));
            let row = format!("flows.greetings</td>{}", cells.concat());
            for part in [&warning, &row, "Delivery over time", r#""sites":["alice","relay","bob"]"#]
            {
                assert!(page.contains(part), "{part}");
            }
            for verdict in ["completed ·", ">kept up<", "Expectations", "No packet of any"] {
                assert!(!page.contains(verdict), "{verdict}");
                assert!(scratch.read("whole/report.html").contains(verdict), "{verdict}");
            }
        }
    }
}

#[test]
fn a_sweeps_labels_are_escaped_in_its_report_plots_and_table() {
    let scratch = Scratch::with(
        "topology: hello\nseeds: 2\nvariants: { kind: { '=1+1': {}, '<img src=x>': { routing.hello_interval: 1s } } }",
    );
    scratch.ok("sweep t.yaml --out out");
    let page = scratch.read("out/report.html");
    assert!(
        page.contains(">=1+1</td>")
            && page.contains(">&lt;img src=x&gt;</td>")
            && page.contains("2 variants · 2 seeds")
    );
    assert_eq!(page.matches("<img").count(), 4);
    assert!(scratch.read("out/plots/traffic-pdr.svg").contains("&lt;img src=x&gt;"));
    assert!(scratch.read("out/results.csv").contains("\n'=1+1,"));
    assert_eq!(scratch.ok("report out --out again.html"), "again.html\n");
}

#[test]
fn a_run_directory_of_format_1_gives_a_complete_report() {
    let scratch = Scratch::new();
    scratch.ok(&format!(
        "report {}/../tests/data/format-1 --out page.html",
        env!("CARGO_MANIFEST_DIR")
    ));
    let page = scratch.read("page.html");
    for part in [
        "90 of 90 packets",
        "Delivery over time",
        "Control overhead",
        r#""sites":["alice","relay","bob"]"#,
    ] {
        assert!(page.contains(part), "{part}");
    }
}

#[test]
fn the_interval_log_holds_every_latency() {
    let scratch = Scratch::new();
    let summary = scratch.sim("two-companies");
    let log = scratch.read("out/latency.hlog");
    let mut counts = std::collections::BTreeMap::<_, u64>::new();
    let mut max_latency = 0.0f64;
    for entry in IntervalLogIterator::new(log.as_bytes()) {
        let LogEntry::Interval(entry) = entry.unwrap() else { continue };
        let bytes = BASE64_STANDARD.decode(entry.encoded_histogram()).unwrap();
        let histogram = Deserializer::new().deserialize::<u64, _>(&mut &bytes[..]).unwrap();
        *counts
            .entry(entry.tag().map_or("traffic".into(), |tag| format!("flows.{}", tag.as_str())))
            .or_default() += histogram.len();
        max_latency = max_latency.max(entry.max());
    }
    assert_eq!(counts.len(), 1 + summary["flows"].as_object().unwrap().len());
    for (path, &count) in counts.iter() {
        assert_eq!(count as f64, number(&summary, &format!("{path}.received")));
    }
    assert!((max_latency / number(&summary, "traffic.latency_ms.max") - 1.0).abs() < 0.002);
}
