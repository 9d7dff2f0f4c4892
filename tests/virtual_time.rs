//! Tests of `hoplab sim` and of the files in its run directory.

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::harness::*;

const CHAIN: &str = "
duration: 60s
networks:
  net: { waveform: wb-tdma, propagation: { model: range, range: 1km } }
nodes:
  n: { count: 4, networks: [net], position: [0, 0], step: [900, 0] }
traffic:
  probe: { from: n-1, to: n-4, rate: 2/s, size: 100, start: 30s, stop: 55s }
";

/// Removes the `host` section of a summary, which differs from one run to the next.
fn without_host(mut summary: Value) -> Value {
    summary["host"].take();
    summary
}

#[test]
fn one_seed_gives_the_same_bytes_and_the_saved_topology_repeats_the_run() {
    let scratch = Scratch::new();
    scratch.ok("sim battalion-96 --set traffic.reports.size=80 --seed 7 --out a");
    scratch.ok("sim a/topology.yaml --out b");
    scratch.ok("sim a/topology.yaml --seed 8 --out c");
    assert_eq!(without_host(scratch.summary("a")), without_host(scratch.summary("b")));
    for file in
        ["series.csv", "routes.csv", "events.jsonl", "topology.yaml", "latency.hlog", "report.html"]
    {
        assert_eq!(
            scratch.read(&format!("a/{file}")),
            scratch.read(&format!("b/{file}")),
            "{file}"
        );
    }
    assert_ne!(scratch.read("a/series.csv"), scratch.read("c/series.csv"));
}

#[test]
fn the_mesh_hides_its_hops_from_layer_3_and_direct_shows_them() {
    let scratch = Scratch::with(CHAIN);
    for (link, route) in [("olsr", "n-1,n-4,n-4,net,1\n"), ("direct", "n-1,n-4,n-2,net,3\n")] {
        let summary = scratch.sim(&format!("t.yaml --set networks.net.link={link}"));
        assert!(scratch.read("out/routes.csv").contains(route), "{link}");
        assert_eq!(number(&summary, "flows.probe.received"), 50.0);
        assert_eq!(number(&summary, "networks.net.tx_per_data_packet"), 3.0);
        assert_eq!(number(&summary, "flows.probe.goodput_bps"), 1600.0);
        assert_eq!(number(&summary, "networks.net.l2_control_bps") > 0.0, link == "olsr");
    }
}

#[test]
fn a_broadcast_is_flooded_by_the_mesh_and_goes_one_hop_without_it() {
    let scratch = Scratch::with(CHAIN);
    let flood = "t.yaml --set traffic.probe.mode=broadcast --set traffic.probe.to=all";
    let summary = scratch.sim(flood);
    assert_eq!(
        (number(&summary, "flows.probe.expected"), number(&summary, "flows.probe.pdr")),
        (150.0, 1.0)
    );
    let summary = scratch.sim(&format!("{flood} --set networks.net.link=direct"));
    assert_eq!(number(&summary, "flows.probe.lost.not_reached"), 100.0);
}

#[test]
fn latency_on_an_idle_network_is_one_slot_plus_a_wait_of_up_to_one_frame() {
    let overrides = "--set nodes.n.count=24 --set nodes.n.step=[1,0] --set routing=none --set networks.net.link=direct";
    let summary =
        Scratch::with(CHAIN).sim(&format!("t.yaml {overrides} --set traffic.probe.rate=13/s"));
    let latency = |figure| number(&summary, &format!("flows.probe.latency_ms.{figure}"));
    assert!(
        (2.7..3.7).contains(&latency("min")) && (66.5..=67.5).contains(&latency("max")),
        "{summary}"
    );
    assert!((latency("p50") - 35.1).abs() < 1.5);
    // The flow sends 325 packets in the run's 60 s, and each takes one slot of 2.7 ms.
    assert!((number(&summary, "networks.net.airtime_used") - 325.0 * 0.0027 / 60.0).abs() < 1e-9);
}

#[test]
fn hello_overhead_matches_the_size_and_rate_of_hellos() {
    let summary = Scratch::with(CHAIN)
        .sim("t.yaml --set nodes.n.count=24 --set nodes.n.step=[1,0] --duration 400s");
    // Each of the 24 nodes sends a hello of 24 + 23 x 4 bytes every 1.75 s on average. All nodes
    // are neighbours, so there are no MPRs and no TCs.
    let expected = 24.0 * 116.0 * 8.0 / 1.75;
    for figure in ["l3_control_bps.hello", "l3_control_bps.total", "l2_control_bps"] {
        assert!(
            (number(&summary["networks"]["net"], figure) / expected - 1.0).abs() < 0.02,
            "{figure}"
        );
    }
    assert!(
        (number(&summary, "networks.net.l3_control_load") / (expected / 740_741.0) - 1.0).abs()
            < 0.02
    );
}

#[test]
fn each_event_takes_effect_and_is_logged() {
    let events = "events:
      - { at: 10s, cut: [a, b] }
      - { at: 20s, restore: [b, a] }
      - { at: 30s, pathloss: [a, b, 150dB, 100dB] }
      - { at: 40s, restore: [a, b], network: net }
      - { at: 50s, node_down: b }
      - { at: 60s, node_up: b }
      - { at: 70s, move: { node: b, to: [2km, 0], speed: 100m/s } }";
    let scratch = Scratch::with(format!(
        "duration: 90s\nrouting: none\n{events}
networks: {{ net: {{ waveform: wb-tdma, link: direct, propagation: {{ model: range, range: 1km }} }} }}
nodes: {{ a: {{ networks: net, position: [0, 0] }}, b: {{ networks: net, position: [0, 0] }} }}
traffic: {{ there: {{ from: a, to: b, rate: 1/s }}, back: {{ from: b, to: a, rate: 1/s }} }}"
    ));
    let summary = scratch.sim("t.yaml");
    let lost = |flow: &str| {
        ["link_cut", "weak_signal", "node_down"]
            .map(|cause| number(&summary["flows"][flow]["lost"], cause))
    };
    assert_eq!((lost("there"), lost("back")), ([10.0, 20.0, 10.0], [10.0, 10.0, 0.0]));
    assert_eq!(number(&summary, "flows.back.sent"), 80.0, "a node that is off sends nothing");
    let log: Vec<Value> =
        scratch.read("out/events.jsonl").lines().map(|line| line.parse().unwrap()).collect();
    assert_eq!(log[1], json!({ "time_s": 10.0, "event": "cut", "cut": ["a", "b"] }));
    assert_eq!((log.len(), &log[8]["status"]), (9, &json!("completed")));
}

#[test]
fn a_relay_that_restarts_rejoins() {
    let events = ["--set", "events=[{ at: 20s, node_down: n-2 }, { at: 22s, node_up: n-2 }]"];
    let scratch = Scratch::with(CHAIN);
    scratch
        .start("sim t.yaml --out out --set traffic.probe.start=45s", &events)
        .wait()
        .exits_with(0);
    assert_eq!(number(&scratch.summary("out"), "flows.probe.pdr"), 1.0);
}

#[test]
fn the_series_adds_up_to_the_summary() {
    let scratch = Scratch::new();
    let summary = scratch.sim("two-companies");
    let series = rows(&scratch.read("out/series.csv"));
    let sum =
        |column: &str| series.iter().map(|row| row[column].parse::<f64>().unwrap()).sum::<f64>();
    assert_eq!(series.len(), 180);
    assert_eq!(sum("received"), number(&summary, "traffic.received"));
    assert_eq!(
        sum("flows.reports.lost"),
        sum("flows.reports.sent") - number(&summary, "flows.reports.received")
    );
    assert_eq!(
        sum("networks.trunk.l3_control_bits") / 180.0,
        number(&summary, "networks.trunk.l3_control_bps.total")
    );
}

#[test]
fn an_unmet_expectation_exits_with_1_and_keeps_the_results() {
    let scratch = Scratch::new();
    let outcome = scratch
        .hoplab("sim hello --out out --set expect.flows.greetings.received.max=3")
        .exits_with(1);
    assert!(outcome.stdout.contains("NOT MET"));
    assert_eq!(scratch.summary("out")["status"], "completed");
    scratch.hoplab("sim hello --duration 5s").exits_with(1).says(&["when the run is over"]);
    scratch.ok("sim hello --duration 5s --set expect={}");
    assert_eq!(scratch.path("runs").read_dir().unwrap().count(), 2);
}

#[test]
fn ctrl_c_keeps_the_results_so_far() {
    let scratch = Scratch::new();
    let running = scratch.start("sim battalion-96 --duration 1000h --out out", &[]);
    wait_until("the run has begun", || scratch.path("out/summary.json").exists());
    signal(running.id(), Signal::SIGINT);
    running.wait().exits_with(130);
    assert_eq!(scratch.summary("out")["status"], "interrupted");
    assert_accounted_for(&scratch.summary("out"));
}
