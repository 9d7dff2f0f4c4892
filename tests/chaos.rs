//! Tests of the random faults that a topology's `chaos` key injects, and of a long run with them.

use serde_json::Value;

use crate::harness::*;

const THREE_NODES: &str = "
duration: 1h
routing: none
networks: { net: { waveform: wb-tdma, link: direct, propagation: { model: range, range: 1km } } }
nodes:
  n: { count: 3, networks: net, position: [0, 0], step: [100, 0] }
traffic: { probe: { from: n-1, to: n-2, rate: 2/s } }
";

/// Returns the entries of `out/events.jsonl` whose type is `event`.
fn events(scratch: &Scratch, event: &str) -> Vec<Value> {
    let lines = scratch.read("out/events.jsonl");
    lines
        .lines()
        .map(|line| line.parse::<Value>().unwrap())
        .filter(|line| line["event"] == event)
        .collect()
}

#[test]
fn each_kind_of_fault_occurs_at_its_rate_and_its_losses_have_the_right_cause() {
    let scratch = Scratch::with(THREE_NODES);
    // Six faults a minute make 360 in the hour. Each lasts 2 s, so 0.2 are in progress on average,
    // and at least one is in progress for 1 - e^-0.2 = 0.181 of the time. A link that is already
    // down cannot flap. By Erlang's loss formula, that omits 0.2 / 1.2 of the flaps, which leaves
    // 300 flaps and a link that is down for 0.167 of the time.
    for (kind, nodes, cause) in [
        ("restart", "n-2", "node_down"),
        ("flap", "[n-1,n-2]", "link_cut"),
        ("partition", "[n-1,n-2]", "link_cut"),
    ] {
        let summary = scratch.sim(&format!("t.yaml --set chaos.{kind}s.rate=6/min --set chaos.{kind}s.lasts=2s --set chaos.{kind}s.nodes={nodes}"));
        let faults = events(&scratch, "fault");
        let (count, time_down) = if kind == "flap" { (300.0, 0.167) } else { (360.0, 0.181) };
        assert!((faults.len() as f64 - count).abs() < 3.0 * f64::sqrt(count), "{}", faults.len());
        assert!(faults.iter().all(|fault| fault["kind"] == kind));
        let share =
            number(&summary, &format!("traffic.lost.{cause}")) / number(&summary, "traffic.sent");
        // Like the number of faults, the share may be off by three standard deviations.
        assert_within(3.0 / f64::sqrt(count), share, time_down, kind);
        assert_accounted_for(&summary);
    }
}

#[test]
fn faults_depend_on_the_seed_end_at_the_stop_time_and_do_not_undo_events() {
    let chaos = "chaos: { start: 10s, stop: 100s, restarts: { rate: 1/s }, flaps: { rate: 1/s, lasts: [1s, 1min] } }";
    let scratch =
        Scratch::with(format!("{THREE_NODES}{chaos}\nevents: [{{ at: 5s, cut: [n-1, n-3] }}]"));
    let faults = |seed| {
        scratch.sim(&format!("t.yaml --duration 200s --seed {seed}"));
        (events(&scratch, "fault"), events(&scratch, "fault_over"))
    };
    let (begun, ended) = faults(1);
    assert!(faults(1).0 == begun && faults(2).0 != begun);
    assert!(begun.len() == ended.len() && number(&begun[0], "time_s") > 10.0);
    assert_eq!(number(ended.last().unwrap(), "time_s"), 100.0);
    let usable = |at| {
        rows(&scratch.ok(&format!("links t.yaml --at {at}")))
            .iter()
            .filter(|row| row["usable"] == "true")
            .count()
    };
    assert_eq!((usable("99s"), usable("101s")), (0, 4));
    scratch
        .hoplab("check t.yaml --set chaos.flaps.lasts=[9s,1s]")
        .exits_with(2)
        .says(&["[shortest, longest]"]);
    scratch
        .hoplab("check t.yaml --set chaos.flaps.nodes=n-9")
        .exits_with(2)
        .says(&["unknown node"]);
}

/// Tests that need the host to themselves, and that CI therefore runs one at a time.
mod alone {
    use super::*;

    #[test]
    #[ignore = "needs the host to itself for a minute"]
    fn a_sped_up_soak_accounts_for_every_packet_through_faults_and_a_crash() {
        let scratch = Scratch::new();
        let lab = crate::lab::Lab::up(
            &scratch,
            "out",
            "soak-96 --duration 4min --speed 4 --set expect=null",
        );
        wait_until("a fault has ended", || lab.log("events.jsonl").contains("fault_over"));
        signal(scratch.process("--name alpha-1 "), nix::sys::signal::Signal::SIGKILL);
        for second in [120.0, 180.0, 240.0] {
            wait_until("the run has advanced", || {
                number(&scratch.summary("out"), "duration_s") >= second
            });
        }
        wait_until("the run has ended", || scratch.summary("out")["status"] != "running");
        let summary = scratch.summary("out");
        let faults = events(&scratch, "fault");
        assert_eq!(
            (&summary["status"], events(&scratch, "agent_restarted").len()),
            (&"completed".into(), 1)
        );
        assert_accounted_for(&summary);
        assert!(
            number(&summary, "flows.reports.pdr") > 0.7
                && number(&summary, "host.memory_growth") < 0.25
        );
        // The orchestrator still writes the report after its last summary.
        lab.command("down --check", &[]).exits_with(0);
        scratch.sim("soak-96 --duration 4min --set expect=null");
        assert_eq!(events(&scratch, "fault"), faults);
    }
}
