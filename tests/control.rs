//! Tests of the commands that act on a running lab, except those that need privileges.

use nix::sys::signal::Signal;

use crate::harness::*;
use crate::lab::{Lab, chain};

const FAST_HELLOS_AND_PROBE: &str = "
routing: { hello_interval: 200ms, neighbor_hold_time: 5s }
traffic: { probe: { from: n-1, to: n-2, rate: 20/s } }";

#[test]
fn a_detached_lab_answers_queries_applies_events_and_stops() {
    let scratch = Scratch::with(chain(3, FAST_HELLOS_AND_PROBE));
    let lab = Lab::up(&scratch, "out", "t.yaml");
    let routes = || lab.command("routes", &["n-1"]).exits_with(0).stdout;
    wait_until("there is a route", || routes().contains("n-1,n-3,n-2,net,2\n"));
    assert!(scratch.ok("status").starts_with("t: running; 3 nodes"));

    lab.command("event", &["cut: [n-2, n-3]"]).exits_with(0);
    wait_until("the route has gone", || !routes().contains("n-3"));
    lab.command("event", &["cut: [n-2, n-33]"]).exits_with(2).says(&["did you mean `n-3`?"]);
    lab.command("event", &["{ at: 0s, node_down: n-1 }"]).exits_with(2).says(&["has passed"]);
    lab.command("routes", &["n1"]).exits_with(2).says(&["did you mean `n-1`?"]);
    lab.command("exec", &["n-1", "true"]).exits_with(2).says(&["--runtime netns"]);

    let summary = lab.down();
    assert_eq!(summary["status"], "completed");
    assert_accounted_for(&summary);
    assert!(scratch.read("out/events.jsonl").contains(r#""event":"cut","cut":["n-2","n-3"]"#));
    assert_eq!(scratch.processes(), []);
    scratch.hoplab("status").exits_with(1).says(&["no lab is running"]);
}

#[test]
fn down_fails_on_an_unmet_expectation_only_with_check() {
    let scratch = Scratch::with(chain(
        2,
        &format!("{FAST_HELLOS_AND_PROBE}\nexpect: {{ traffic.sent: {{ min: 1e9 }} }}"),
    ));
    let lab = Lab::up(&scratch, "out", "t.yaml");
    lab.wait_for_more("traffic.sent", 1.0);
    for _ in ["running", "ended"] {
        assert!(lab.command("down --check", &[]).exits_with(1).stdout.contains("NOT MET"));
    }
    lab.command("down", &[]).exits_with(0);
    scratch.hoplab("down --check").exits_with(2).says(&["--lab"]);
}

#[test]
fn two_labs_run_at_once_and_down_stops_only_the_named_lab() {
    let scratch = Scratch::with(chain(2, FAST_HELLOS_AND_PROBE));
    let first = Lab::up(&scratch, "a", "t.yaml");
    let second = Lab::up(&scratch, "b", "t.yaml");
    scratch.hoplab("down").exits_with(2).says(&["there are 2 labs", "--lab"]);
    first.down();
    assert_eq!(scratch.processes().len(), 3);
    let before = number(&second.status(), "traffic.received");
    wait_until("the second lab has delivered more", || {
        number(&second.status(), "traffic.received") > before
    });
}

#[test]
fn down_cleans_up_after_a_dead_orchestrator() {
    let scratch = Scratch::with(chain(2, FAST_HELLOS_AND_PROBE));
    let lab = Lab::up(&scratch, "out", "t.yaml");
    wait_until("there is a summary", || scratch.path("out/summary.json").exists());
    let state: serde_json::Value = lab.log("lab.json").parse().unwrap();
    signal(number(&state, "pid") as i32, Signal::SIGKILL);
    wait_until("status reports the dead orchestrator", || {
        lab.command("status", &[]).stderr.contains("has died")
    });
    assert_eq!(lab.down()["status"], "failed");
    assert!(!std::path::Path::new(state["home"].as_str().unwrap()).exists());
}

#[test]
fn capture_writes_a_nodes_packets_as_pcap() {
    let scratch = Scratch::with(chain(2, FAST_HELLOS_AND_PROBE));
    let lab = Lab::up(&scratch, "out", "t.yaml");
    let frames = pcap_frames(&lab.start("capture --count 40", &["n-2"]).output());
    // Counts the frames whose source MAC address and source IP address are those of a host number.
    let from = |host: u8| {
        frames
            .iter()
            .filter(|frame| {
                frame[6..12] == [2, b'h', 0, 1, 0, host] && frame[26..30] == [10, 1, 0, host]
            })
            .count()
    };
    assert!(from(1) > 0 && from(2) > 0 && from(1) + from(2) == 40);
}

#[test]
fn a_topology_can_ask_for_pcap_files_in_virtual_time() {
    let scratch = Scratch::new();
    scratch.sim("hello --set pcap=[relay]");
    let frames = pcap_frames(&std::fs::read(scratch.path("out/pcap/relay.pcap")).unwrap());
    // The relay receives each greeting (UDP port 9) with a TTL of 64, and forwards it with 63.
    let greetings =
        |ttl| frames.iter().filter(|frame| frame[36..38] == [0, 9] && frame[22] == ttl).count();
    assert_eq!((greetings(64), greetings(63)), (90, 90));
    assert_eq!(scratch.path("out/pcap").read_dir().unwrap().count(), 1);
}

#[test]
fn sim_and_the_process_runtime_refuse_apps_and_external_routing() {
    let scratch =
        Scratch::with(chain(2, "  a: { networks: net, apps: [{ command: [ping, n-1] }] }"));
    for command in [
        "sim t.yaml --duration 1s",
        "run t.yaml",
        "run t.yaml --detach",
        "sim hello --set routing=external",
    ] {
        scratch.hoplab(command).exits_with(2).says(&["cannot run", "--runtime netns"]);
    }
    scratch
        .hoplab("run t.yaml --runtime netns --set nodes.a.apps.0.command=[pingg]")
        .exits_with(2)
        .says(&["no program `pingg`"]);
    assert!(!scratch.path("runs").exists());
}

#[test]
fn the_checked_in_compose_lab_matches_what_hoplab_compose_writes() {
    let scratch = Scratch::new();
    scratch.ok("compose battalion-96 --image hoplab:local --web --out lab");
    for file in ["compose.yaml", ".env", ".gitignore", "hosts", "topology.yaml"] {
        let ready =
            std::fs::read_to_string(format!("{}/../docker/{file}", env!("CARGO_MANIFEST_DIR")))
                .unwrap();
        assert!(
            ready == scratch.read(&format!("lab/{file}")),
            "docker/{file} is out of date: see docs/guides/containers.md"
        );
    }
}
