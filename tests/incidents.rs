//! Tests of what a long run says about its bad periods: `every`, outages, recovery and the report's
//! timeline.

use crate::harness::*;

/// A chain of three nodes, whose second link is cut for 40 s of ten minutes.
pub const CUT_CHAIN: &str = "
duration: 10min
networks: { net: { waveform: wb-tdma, propagation: { model: range, range: 1km } } }
nodes: { n: { count: 3, networks: net, position: [0, 0], step: [900, 0] } }
traffic: { f: { from: n-1, to: n-3, rate: 2/s, size: 64, start: 20s } }
events: [{ at: 250s, cut: [n-2, n-3] }, { at: 290s, restore: [n-2, n-3] }]
";

fn with_expect(entries: &str) -> Scratch {
    Scratch::with(format!("{CUT_CHAIN}expect: {{ {entries} }}"))
}

#[test]
fn every_finds_the_window_that_the_mean_hides_and_its_command_returns_there() {
    let scratch = with_expect("traffic.pdr: { min: 0.9 }, flows.f.pdr: { min: 0.9, every: 1min }");
    let outcome = scratch.hoplab("sim t.yaml --out out --junit j.xml").exits_with(1);
    let summary = scratch.summary("out");
    assert_eq!([0, 1].map(|n| summary["expect"][n]["met"] == true), [true, false]);
    let windows = &summary["expect"][1]["windows"];
    let figures =
        ["judged", "failed", "worst.from_s", "worst.to_s"].map(|key| number(windows, key));
    assert_eq!(figures, [10.0, 1.0, 240.0, 300.0]);
    let lost = number(&summary, "traffic.sent") - number(&summary, "traffic.received");
    assert_within(0.03, number(windows, "worst.value"), 1.0 - lost / 120.0, "the worst window");
    assert_eq!(rows(&scratch.read("out/windows.csv")).len(), 10);
    assert!(scratch.read("j.xml").contains("from 04:00 to 05:00; 1 of 10 windows failed"));

    let command = "run out/topology.yaml --fast-forward 210s";
    assert!(outcome.stdout.contains(&format!("hoplab {command}\n")), "{}", outcome.stdout);
    scratch.hoplab(&format!("{command} --duration 310s --speed 20 --out again")).exits_with(1);
    let again = scratch.summary("again");
    assert_eq!(number(&again["expect"][1], "windows.worst.from_s"), 240.0);
    assert_eq!(number(&again, "recovery.faults"), 1.0);
    assert!(number(&again, "outages.count") >= 1.0);
}

#[test]
fn windows_add_up_to_the_run_and_a_short_last_window_is_not_held_to_a_count() {
    let scratch = with_expect(
        "flows.f.received: { max: 200, every: 100s }, flows.f.sent: { min: 160, every: 100s }, \
         flows.f.goodput_bps: { max: 1030, every: 100s }",
    );
    let summary = scratch.sim("t.yaml --duration 550s");
    let windows = rows(&scratch.read("out/windows.csv"));
    let values = |path: &str| {
        Vec::from_iter(
            windows.iter().filter(|row| row["path"] == path).map(|row| cells(row, ["value"])[0]),
        )
    };
    assert_eq!(
        values("flows.f.received").iter().sum::<f64>(),
        number(&summary, "flows.f.received")
    );
    assert_eq!(values("flows.f.sent"), [160.0, 200.0, 200.0, 200.0, 200.0]);
    assert_eq!(values("flows.f.goodput_bps")[..2], [1024.0; 2]);
}

#[test]
fn every_is_not_met_if_no_window_has_the_figure() {
    let scratch = with_expect("flows.f.pdr: { min: 0, every: 5s }");
    let outcome =
        scratch.hoplab("sim t.yaml --duration 21s --set traffic.f.rate=0/s").exits_with(1);
    assert!(outcome.stdout.contains("null in every window"), "{}", outcome.stdout);
}

#[test]
fn every_is_refused_where_it_means_nothing() {
    for (entry, message) in [
        ("host.cpu_s: { max: 1, every: 1min }", "cannot have `every`"),
        ("networks.net.schedule: { equals: static, every: 1min }", "cannot have `every`"),
        ("traffic.pdr: { min: 1, every: 1500ms }", "a whole number of seconds"),
        ("traffic.pdr: { min: 1, every: 0s }", "a whole number of seconds"),
        ("traffic.pdr: { every: 1min }", "needs `min`"),
    ] {
        with_expect(entry).hoplab("check t.yaml").exits_with(2).says(&[message]);
    }
}

#[test]
fn recovery_is_the_time_until_packets_get_through_again() {
    let scratch = Scratch::with(CUT_CHAIN);
    let summary = scratch.sim("t.yaml");
    let seconds = rows(&scratch.read("out/delivery.csv"));
    let mut delivering = seconds.iter().map(|row| cells(row, ["time_s", "received"]));
    let [first, _] = delivering.find(|&[at, received]| at >= 290.0 && received > 0.0).unwrap();
    let took = number(&summary, "recovery.max_s");
    assert!(
        took > 1.0 && (290.0 + took - first).abs() <= 2.0,
        "{took} s, and packets from {first} s"
    );
    assert_eq!(
        scratch.read("out/recovery.csv"),
        format!("time_s,fault,recovery_s\n290.0,restore,{took:?}\n")
    );
    assert_eq!(number(&summary, "recovery.unrecovered"), 0.0);

    let cut_short = scratch.sim("t.yaml --duration 291s");
    assert_eq!(number(&cut_short, "recovery.unrecovered"), 1.0);
    assert_eq!(number(&cut_short, "recovery.max_s"), 1.0);
}

#[test]
fn a_fault_without_a_recovery_counts_with_the_time_until_the_end() {
    // Without a router, nothing ever makes up for the cut between `n-1` and `n-2`.
    let scratch = Scratch::with(
        "duration: 1000s\nrouting: none
networks: { net: { waveform: wb-tdma, link: direct } }
nodes: { n: { count: 3, networks: net, position: [0, 0], step: [40, 0] } }
events:
  - { at: 30s, cut: [n-1, n-2] }
  - { at: 35s, restore: [n-1, n-2] }
  - { at: 90s, cut: [n-1, n-2] }
  - { at: 100s, restore: [n-1, n-3] }",
    );
    let recovery = &scratch.sim("t.yaml")["recovery"];
    assert_eq!(
        ["faults", "unrecovered", "max_s"].map(|key| number(recovery, key)),
        [2.0, 1.0, 900.0]
    );
}

#[test]
fn recovery_under_an_on_demand_router_is_not_measured_and_says_so() {
    let scratch = with_expect("recovery.unrecovered: { max: 0 }");
    let outcome = scratch.hoplab("sim t.yaml --set routing=aodv --out out").exits_with(1);
    assert!(outcome.says(&["routes on demand"]).stdout.contains("cannot be measured"));
    let recovery = &scratch.summary("out")["recovery"];
    assert!(recovery["max_s"].is_null() && recovery["unmeasured"] == 1, "{recovery}");
}

/// Two nodes, whose flow has no router to wait for.
fn pair(flow: &str, cut_s: f64, restore_s: f64) -> Scratch {
    Scratch::with(format!(
        "duration: 1h\nrouting: none
networks: {{ net: {{ waveform: wb-tdma, link: direct }} }}
nodes: {{ n: {{ count: 2, networks: net, position: [0, 0], step: [100, 0] }} }}
traffic: {{ f: {{ from: n-1, to: n-2, {flow} }} }}
events: [{{ at: {cut_s}s, cut: [n-1, n-2] }}, {{ at: {restore_s}s, restore: [n-1, n-2] }}]"
    ))
}

fn outages(summary: &serde_json::Value) -> [f64; 3] {
    ["count", "total_s", "longest_s"].map(|key| number(&summary["outages"], key))
}

#[test]
fn a_blackout_is_the_same_outage_wherever_it_falls_on_the_clock() {
    for mode in ["unicast", "multicast"] {
        for cut_s in [58.2, 59.95, 63.0, 67.5] {
            let scratch = pair(&format!("rate: 20/s, mode: {mode}"), cut_s, cut_s + 3.6);
            let summary = scratch.sim("t.yaml --duration 2min");
            assert_eq!(outages(&summary), [1.0, 4.0, 4.0], "{mode} at {cut_s} s");
        }
    }
}

#[test]
fn an_outage_is_found_however_sparse_the_traffic_and_ends_with_its_flow() {
    for rate in ["20/min", "1/min", "6/h"] {
        let summary = pair(&format!("rate: {rate}"), 300.0, 2700.0).sim("t.yaml");
        assert_eq!(outages(&summary), [1.0, 2400.0, 2400.0], "{rate}");
    }
    let summary = pair("rate: 10/s, stop: 400s", 300.0, 2700.0).sim("t.yaml");
    assert_eq!(outages(&summary), [1.0, 100.0, 100.0]);
}

#[test]
fn a_killed_run_keeps_the_outage_that_was_in_progress() {
    let scratch = pair("rate: 10/s", 1.0, 3000.0);
    let lab = crate::lab::Lab::up(&scratch, "out", "t.yaml --speed 10");
    let saved = || rows(&scratch.read("out/outages.csv"));
    wait_until("the outage is saved", || {
        let rows = saved();
        rows.len() == 1 && cells(&rows[0], ["to_s"])[0] > 40.0
    });
    wait_until("the summary has the outage", || {
        number(&scratch.summary("out"), "outages.longest_s") > 39.0
    });
    signal(lab.orchestrator(), nix::sys::signal::Signal::SIGKILL);
    assert_eq!(Vec::from_iter(saved().iter().map(|row| row["traffic"].clone())), ["flows.f"]);
    scratch.ok("report out");
    assert!(scratch.read("out/report.html").contains("flows.f fell to 0.0%"));
}

#[test]
fn a_lab_in_real_time_measures_recovery_from_a_live_event() {
    let scratch = Scratch::with(CUT_CHAIN);
    let lab = crate::lab::Lab::up(
        &scratch,
        "out",
        "t.yaml --duration forever --speed 5 --fast-forward 30s",
    );
    for event in ["node_down: n-2", "node_up: n-2"] {
        lab.command("event", &[event]).exits_with(0);
        lab.wait_for_more("duration_s", 1.0);
    }
    wait_until("the network has recovered", || !lab.status()["recovery"]["max_s"].is_null());
    assert!(number(&lab.down(), "recovery.max_s") > 1.0);
}

#[test]
fn the_packets_around_only_the_first_outages_are_kept() {
    let scratch = Scratch::with(CUT_CHAIN.replace(
        "events: [",
        "outages: { capture: 1, nodes: n-1 }\nevents: [{ at: 500s, node_down: n-2 }, ",
    ));
    let summary = scratch.sim("t.yaml");
    let outages = rows(&scratch.read("out/outages.csv"));
    assert_eq!(Vec::from_iter(outages.iter().map(|row| cells(row, ["from_s"])[0])), [250.0, 500.0]);
    assert_eq!((&outages[0]["traffic"][..], &outages[0]["captures"][..]), ("flows.f", "outages/1"));
    assert_eq!(["count", "longest_s"].map(|key| number(&summary["outages"], key)), [2.0, 100.0]);
    let captured = std::fs::read(scratch.path("out/outages/1/n-1.pcap")).unwrap();
    assert!(
        ["outages/1/n-2.pcap", "outages/2", "pcap"]
            .iter()
            .all(|it| !scratch.path("out").join(it).exists())
    );

    scratch.sim("t.yaml --set pcap=n-1 --duration 280s");
    let whole = pcap_frames(&std::fs::read(scratch.path("out/pcap/n-1.pcap")).unwrap());
    scratch.sim("t.yaml --set pcap=n-1 --duration 240s");
    let before = pcap_frames(&std::fs::read(scratch.path("out/pcap/n-1.pcap")).unwrap()).len();
    assert!(whole.len() > before + 20);
    assert_eq!(pcap_frames(&captured), whole[before..]);
}

#[test]
fn the_timeline_of_thousands_of_faults_has_a_bounded_number_of_marks() {
    let scratch =
        Scratch::with(format!("{CUT_CHAIN}chaos: {{ flaps: {{ rate: 5/s, lasts: 10ms }} }}"));
    assert!(number(&scratch.sim("t.yaml"), "recovery.faults") > 2_500.0);
    let report = scratch.read("out/report.html");
    assert!((240..300).contains(&report.matches("class=\"mark\"").count()));
    assert!(report.contains("04:10: cut: n-2, n-3") && report.contains("flows.f fell to 0.0%"));
}

#[test]
fn check_shows_the_keys_of_a_soak_and_refuses_a_share_that_is_none() {
    let scratch = with_expect("flows.f.pdr: { min: 0.9, every: 2h }");
    let outcome = scratch.hoplab("check t.yaml --set outages.below=50%").exits_with(0);
    let printed = outcome.says(&["longer than the run"]).stdout;
    assert!(printed.contains("every: 2h") && printed.contains("50%"), "{printed}");
    for share in ["50", "150%", "0%", "-5%"] {
        let outcome = scratch.hoplab(&format!("check t.yaml --set outages.below={share}"));
        outcome.exits_with(2).says(&["outages.below", "at most 100%"]);
    }
}

#[test]
fn packets_that_are_still_on_their_way_at_the_end_are_no_outage() {
    let scratch = Scratch::with(
        "duration: 1min\nrouting: none
networks: { slow: { waveform: pipe, link: direct, impair: { delay: 4s } } }
nodes: { n: { count: 2, networks: slow } }
traffic: { f: { from: n-1, to: n-2, rate: 5/s } }",
    );
    let summary = scratch.sim("t.yaml");
    assert_within(0.06, number(&summary, "flows.f.lost.run_ended"), 20.0, "the packets in flight");
    assert_eq!(number(&summary, "outages.count"), 0.0);
}
