//! The log: its levels and formats, how it reaches child processes, and readers that go away.

use std::fs::File;
use std::io::{BufRead, BufReader, Write};
use std::process::{Command, Stdio};

use nix::fcntl::{FcntlArg, OFlag, fcntl};
use nix::sys::signal::Signal;
use serde_json::Value;

use crate::harness::{Scratch, signal, wait_until};
use crate::lab::{Lab, chain};

/// Three nodes in a row. The link from `b` to `c` is cut, so `a` gains and then loses a route to
/// `c`.
const CHAIN: &str = "
duration: 6s
networks:
  net: { waveform: wb-tdma, link: direct, propagation: { model: range, range: 1km } }
nodes:
  a: { networks: net, position: [0, 0] }
  b: { networks: net, position: [800, 0] }
  c: { networks: net, position: [1600, 0] }
routing: { protocol: olsr, hello_interval: 200ms, tc_interval: 500ms }
traffic:
  probe: { from: a, to: c, rate: 5/s }
events:
  - { at: 3s, cut: [b, c] }
";

fn json_lines(log: &str) -> Vec<Value> {
    log.lines().map(|line| line.parse().unwrap_or_else(|_| panic!("not JSON: {line}"))).collect()
}

/// Whether an event has a span with this value in one of its fields.
fn in_span(event: &Value, field: &str, value: &str) -> bool {
    event["spans"].as_array().into_iter().flatten().any(|span| span[field] == value)
}

#[test]
fn debug_explains_routes_and_drops_and_changes_no_result() {
    let scratch = Scratch::with(CHAIN);
    let quiet = scratch.hoplab("sim t.yaml --out quiet").exits_with(0);
    assert_eq!(quiet.stderr, "");
    let verbose = scratch.hoplab("-vv sim t.yaml --out verbose").exits_with(0);
    verbose.says(&[
        "debug: node{id=a}: olsr{",
        "route removed",
        "destination=10.1.0.3",
        "cause=no_route",
    ]);
    let [mut quiet, mut verbose] = ["quiet", "verbose"].map(|run| scratch.summary(run));
    quiet["host"] = Value::Null;
    verbose["host"] = Value::Null;
    assert_eq!(quiet, verbose);
}

#[test]
fn a_filter_selects_one_crate_or_one_node_and_events_still_name_their_node() {
    let scratch = Scratch::with(CHAIN);
    let events = |filter: &str| {
        let before = format!("env HOPLAB_LOG={filter}");
        let run = scratch.start_with_prefix(&before, "sim t.yaml --log-format json", &[]);
        json_lines(&run.wait().exits_with(0).stderr)
    };
    let routing = events("hoplab_routing=debug");
    let is_routing =
        |event: &&Value| event["target"].as_str().unwrap().starts_with("hoplab_routing");
    assert!(routing.iter().all(|event| is_routing(&event)));
    assert!(
        ["a", "b", "c"].iter().all(|node| routing.iter().any(|event| in_span(event, "id", node)))
    );
    let of_b = events("[node{id=b}]=debug");
    assert!(of_b.iter().all(|event| in_span(event, "id", "b")));
    let routing_of_b = routing.iter().filter(|event| in_span(event, "id", "b"));
    assert_eq!(of_b.iter().filter(is_routing).count(), routing_of_b.count());
}

#[test]
fn quiet_hides_warnings_but_never_the_error() {
    let scratch = Scratch::with(CHAIN);
    let check = |flags: &str| scratch.hoplab(&format!("check t.yaml --duration 1s {flags}"));
    check("-q").exits_with(0).says(&["warning: the event at 3s"]);
    assert_eq!(check("-qq").exits_with(0).stderr, "");
    let silenced = scratch.start_with_prefix("env HOPLAB_LOG=off", "status", &[]);
    silenced.wait().exits_with(1).says(&["error: no lab is running"]);
    let misspelt = scratch.start_with_prefix("env HOPLAB_LOG=debgu", "check t.yaml", &[]);
    misspelt.wait().exits_with(2).says(&["HOPLAB_LOG", "did you mean `debug`?"]);
}

#[test]
fn bad_input_in_json_has_its_place_and_advice() {
    let scratch = Scratch::with(CHAIN.replace("duration", "duraton"));
    let events = json_lines(&scratch.hoplab("check t.yaml --log-format json").exits_with(2).stderr);
    let [error] = &events[..] else { panic!("{events:?}") };
    assert_eq!(error["level"], "ERROR");
    assert_eq!((&error["file"], &error["line"]), (&"t.yaml".into(), &2.into()));
    assert_eq!(error["help"], "did you mean `duration`?");
}

fn children_log_as_their_orchestrator_does(runtime: &str) {
    let scratch = Scratch::with(CHAIN);
    let run = format!("-v --log-format json run t.yaml --speed 3 --out out --runtime {runtime}");
    let own = json_lines(&scratch.hoplab(&run).exits_with(0).stderr);
    assert!(own.iter().any(|event| event["level"] == "INFO"));
    let agent = json_lines(&scratch.read("out/logs/node-b.log"));
    assert!(
        agent.iter().any(|event| event["target"].as_str().unwrap().starts_with("hoplab_routing"))
    );
    assert!(agent.iter().all(|event| in_span(event, "role", "agent")), "{agent:?}");
    let emulator = json_lines(&scratch.read("out/logs/radio-emulator.log"));
    assert!(!emulator.is_empty());
    assert!(emulator.iter().all(|event| in_span(event, "role", "emulator")), "{emulator:?}");
}

#[test]
fn child_processes_log_as_their_orchestrator_does() {
    children_log_as_their_orchestrator_does("process");
}

#[test]
#[ignore = "needs Docker and Compose"]
fn containers_log_as_their_orchestrator_does() {
    children_log_as_their_orchestrator_does("docker");
}

#[test]
fn the_orchestrator_logs_the_restart_of_an_agent_in_that_agents_span() {
    let scratch = Scratch::with(chain(2, ""));
    let lab = Lab::up(&scratch, "out", "t.yaml -v --log-format json");
    signal(scratch.process("--name n-2"), Signal::SIGKILL);
    wait_until("the agent has restarted", || lab.log("events.jsonl").contains("agent_restarted"));
    let mut events = json_lines(&lab.log("logs/orchestrator.log"));
    events.retain(|event| in_span(event, "id", "nodes.n-2"));
    assert_eq!(
        Vec::from_iter(events.iter().map(|event| event["message"].as_str().unwrap())),
        [
            "exited or lost its connection before it had finished",
            "restarting",
            "exited",
            "started",
            "attached",
            "ready",
            "restarted or reconnected, and running again",
        ]
    );
    assert_eq!(events[1]["reason"], "the agent died");
}

/// Starts a short lab that writes to the given streams.
fn start_lab(scratch: &Scratch, stdout: Stdio, stderr: Stdio) -> std::process::Child {
    let mut command = Command::new(env!("CARGO_BIN_EXE_hoplab"));
    command.args("run t.yaml -v --speed 3 --web 0 --out out".split(' '));
    command.current_dir(scratch.path("")).env("TMPDIR", scratch.path(""));
    command.stdout(stdout).stderr(stderr).spawn().unwrap()
}

fn assert_completes(scratch: &Scratch, mut lab: std::process::Child) {
    wait_until("the lab has ended", || lab.try_wait().unwrap().is_some());
    assert_eq!(lab.wait().unwrap().code(), Some(0));
    assert_eq!(scratch.summary("out")["status"], "completed");
    assert_eq!(scratch.processes(), []);
}

#[test]
fn a_lab_outlives_the_reader_of_its_output() {
    let scratch = Scratch::with(CHAIN);
    let (reader, writer) = std::io::pipe().unwrap();
    let lab = start_lab(&scratch, writer.try_clone().unwrap().into(), writer.into());
    assert!(BufReader::new(reader).lines().any(|line| line.unwrap().contains("live view")));
    assert_completes(&scratch, lab);
}

#[test]
fn a_lab_completes_when_its_output_goes_to_a_full_disk() {
    let scratch = Scratch::with(CHAIN);
    let full = || File::options().write(true).open("/dev/full").unwrap().into();
    assert_completes(&scratch, start_lab(&scratch, full(), full()));
}

#[test]
fn a_lab_completes_when_its_stderr_is_a_full_pipe_that_nobody_reads() {
    let scratch = Scratch::with(CHAIN);
    let (_reader, mut writer) = std::io::pipe().unwrap();
    fcntl(&writer, FcntlArg::F_SETFL(OFlag::O_NONBLOCK)).unwrap();
    while writer.write(&[b'.'; 4096]).is_ok() {}
    fcntl(&writer, FcntlArg::F_SETFL(OFlag::empty())).unwrap();
    assert_completes(&scratch, start_lab(&scratch, Stdio::null(), writer.into()));
}
