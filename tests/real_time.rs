//! Tests of `hoplab run` on the `process` runtime.

use nix::sys::signal::Signal;

use crate::harness::*;

const BUSY: &str = "
duration: forever
routing: none
networks:
  net: { waveform: wb-tdma, link: direct, propagation: { model: range, range: 1km } }
nodes:
  n: { count: 3, networks: [net], position: [0, 0], step: [600, 0] }
traffic:
  load: { from: all, to: all, rate: 50/s, size: 300 }
";

/// Starts a lab with the topology `BUSY`, and returns once the lab has recorded its first second.
fn busy_lab() -> (Scratch, Running) {
    let scratch = Scratch::with(BUSY);
    let running = scratch.start("run t.yaml --out out", &[]);
    let series = || std::fs::read_to_string(scratch.path("out/series.csv")).unwrap_or_default();
    wait_until("the first second has been recorded", || series().lines().count() >= 2);
    (scratch, running)
}

#[test]
fn three_processes_route_through_a_relay() {
    let scratch = Scratch::new();
    // The hold time is long so that a stall of the host cannot break the route.
    scratch
        .ok("run hello --speed 2 --set routing.neighbor_hold_time=60s --set expect={} --out out");
    let summary = scratch.summary("out");
    assert_eq!(
        (number(&summary, "host.processes"), number(&summary, "flows.greetings.sent")),
        (5.0, 90.0)
    );
    assert!(number(&summary, "flows.greetings.received") > 0.0);
    assert_accounted_for(&summary);
    assert!(scratch.read("out/routes.csv").contains("alice,bob,relay,radio,2\n"));
    assert_eq!(scratch.processes(), []);
}

#[test]
fn every_transport_delivers_the_same_packets_as_virtual_time() {
    let scratch = Scratch::with(BUSY);
    let args = "t.yaml --duration 8s --set traffic.load.stop=2s";
    // `lane` is the released name of `unix`.
    let transports = ["grpc", "unix", "lane"];
    let runs = transports
        .map(|name| scratch.start(&format!("run {args} --transport {name} --out {name}"), &[]));
    let threaded = scratch.start_with_prefix(
        "env HOPLAB_SOCKET_THREADS=2",
        &format!("run {args} --out threads"),
        &[],
    );
    for run in runs.into_iter().chain([threaded]) {
        drop(run.wait().exits_with(0));
    }
    let figures = |summary: &serde_json::Value| {
        ["sent", "received", "lost"].map(|key| summary["traffic"][key].clone())
    };
    let simulated = scratch.sim(args);
    assert!(number(&simulated, "traffic.received") > 0.0);
    for name in transports.into_iter().chain(["threads"]) {
        assert_eq!(figures(&scratch.summary(name)), figures(&simulated), "{name}");
    }
}

#[test]
fn ninety_six_nodes_send_the_same_traffic_in_real_and_in_virtual_time() {
    let scratch = Scratch::new();
    let overrides = "battalion-96 --duration 8s --set traffic.positions.start=0s --set expect={}";
    scratch.ok(&format!("run {overrides} --out real"));
    let real = scratch.summary("real");
    let simulated = scratch.sim(overrides);
    assert_eq!(number(&real, "host.processes"), 98.0);
    assert_eq!(number(&real, "traffic.expected"), number(&simulated, "traffic.expected"));
    assert!(number(&real, "traffic.received") > 0.0);
}

#[test]
fn ctrl_c_accounts_for_every_packet_and_leaves_no_process() {
    let (scratch, running) = busy_lab();
    assert_eq!(scratch.processes().len(), 4);
    signal(running.id(), Signal::SIGINT);
    running.wait().exits_with(130);
    let summary = scratch.summary("out");
    assert_eq!(summary["status"], "interrupted");
    assert!(number(&summary, "traffic.lost.weak_signal") > 0.0);
    assert_accounted_for(&summary);
    assert_eq!(scratch.processes(), []);
}

#[test]
fn the_children_end_with_a_killed_orchestrator() {
    let (scratch, running) = busy_lab();
    signal(running.id(), Signal::SIGKILL);
    wait_until("the children have gone", || scratch.processes().is_empty());
    assert_eq!(scratch.summary("out")["status"], "running");
}

#[test]
fn a_dead_emulator_fails_the_run_and_keeps_its_results() {
    let (scratch, running) = busy_lab();
    let processes = scratch.processes();
    signal(
        processes.iter().find(|(_, line)| line.contains("radio-emulator")).unwrap().0,
        Signal::SIGKILL,
    );
    running.wait().exits_with(1).says(&["the radio emulator"]);
    let summary = scratch.summary("out");
    assert!(summary["status"] == "failed" && number(&summary, "traffic.sent") > 0.0);
    assert_eq!(scratch.processes(), []);
}
