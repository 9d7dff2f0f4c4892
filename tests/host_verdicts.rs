//! Tests that each kind of figure under `host` and `apps` fails a run in which its failure is
//! planted, and passes the same run without it.

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::harness::*;
use crate::http;
use crate::lab::Lab;

/// Two nodes on a wire, which have nothing to do unless `more` gives them something.
fn pair(more: &str) -> String {
    format!(
        "duration: forever
routing: none
networks: {{ net: {{ waveform: wire }} }}
nodes: {{ a: {{ networks: net }}, b: {{ networks: net }} }}
{more}"
    )
}

/// A flow and a bound that a silent sender meets.
const FLOW: &str = "traffic: { probe: { from: a, to: b, rate: 20/s } }
expect: { flows.probe.lost.no_route: { max: 0 } }";

/// An `expect` that every run meets.
const ANY_EXPECT: &str = "expect: { nodes: { min: 1 } }";

/// Asserts that the run in `out` missed exactly the bounds on `paths`, and exited accordingly.
#[track_caller]
fn assert_misses(scratch: &Scratch, outcome: Outcome, paths: &[&str]) -> Outcome {
    let summary = scratch.summary("out");
    assert_eq!(summary["status"], "completed", "{}", outcome.stderr);
    assert_eq!(unmet(&summary), paths, "{}", outcome.stdout);
    outcome.exits_with(if paths.is_empty() { 0 } else { 1 })
}

/// Ends a lab, and asserts that it missed exactly the bounds on `paths`. Returns what it printed.
#[track_caller]
fn finish(scratch: &Scratch, lab: Lab, paths: &[&str]) -> String {
    assert_misses(scratch, lab.command("down --finish", &[]), paths).stdout
}

/// Runs `t.yaml` to its end, and asserts that it missed exactly the bounds on `paths`.
#[track_caller]
fn run(scratch: &Scratch, command: &str, paths: &[&str]) -> Value {
    std::fs::remove_dir_all(scratch.path("out")).ok();
    assert_misses(scratch, scratch.hoplab(&format!("{command} t.yaml --out out")), paths);
    scratch.summary("out")
}

fn faults(counts: [u64; 4]) -> Value {
    let [agents_died, agents_frozen, runners_died, runners_frozen] = counts;
    json!({
        "agents_died": agents_died, "agents_frozen": agents_frozen,
        "runners_died": runners_died, "runners_frozen": runners_frozen,
    })
}

/// Stops `processes` for `seconds` of the model time of `observer`.
fn freeze(processes: &[i32], observer: &Lab, seconds: f64) {
    for &id in processes {
        signal(id, Signal::SIGSTOP);
    }
    observer.wait_for_more("duration_s", seconds);
    for &id in processes {
        signal(id, Signal::SIGCONT);
    }
}

#[test]
fn a_lab_without_faults_passes_and_so_does_a_simulation() {
    let scratch = Scratch::with(pair(FLOW));
    for command in ["sim --duration 3s", "run --duration 3s"] {
        assert_eq!(run(&scratch, command, &[])["host"]["faults"], faults([0; 4]));
    }
}

#[test]
fn a_sender_that_is_frozen_until_the_end_fails_the_run() {
    let scratch = Scratch::with(pair(FLOW));
    let lab = Lab::up(&scratch, "out", "t.yaml");
    lab.wait_for_total("traffic.received", 1.0);
    signal(scratch.process("--name a"), Signal::SIGSTOP);
    let printed = finish(&scratch, lab, &["host.faults.agents_frozen"]);
    assert!(printed.contains("completed, but 1 agent froze;"), "{printed}");
    assert!(printed.contains("host: DID NOT KEEP UP, and 1 agent froze"), "{printed}");
    let host = &scratch.summary("out")["host"];
    assert_eq!((&host["faults"], &host["kept_up"]), (&faults([0, 1, 0, 0]), &false.into()));
    assert!(scratch.read("out/report.html").contains("changed the results: 1 agent froze."));
}

#[test]
fn a_short_freeze_of_an_idle_agent_is_counted_and_fails_the_run_unless_it_is_allowed() {
    let allowed = "expect: { host.faults.agents_frozen: { max: 1 } }";
    let cases = [(ANY_EXPECT, &["host.faults.agents_frozen"][..]), (allowed, &[]), ("", &[])];
    for (expect, missed) in cases {
        let scratch = Scratch::with(pair(expect));
        let lab = Lab::up(&scratch, "out", "t.yaml --web 0");
        freeze(&[scratch.process("--name b")], &lab, 3.0);
        lab.wait_for_total("host.faults.agents_frozen", 1.0);
        assert!(lab.command("status", &[]).stdout.contains("1 agent froze"));
        let metrics = http::get(&lab.url().replace("/#", "/metrics#"));
        assert!(metrics.contains("hoplab_host_faults_total{kind=\"agents_frozen\"} 1\n"));
        assert!(metrics.contains("hoplab_host_kept_up 0\n"));
        finish(&scratch, lab, missed);
        assert_eq!(scratch.read("out/events.jsonl").matches("agent_frozen").count(), 1);
    }
}

#[test]
fn an_agent_that_hoplab_replaces_has_frozen_once_and_has_not_died() {
    let scratch = Scratch::with(pair("expect: { host.faults.agents_frozen: { max: 1 } }"));
    let lab = Lab::up(&scratch, "out", "t.yaml");
    signal(scratch.process("--name a"), Signal::SIGSTOP);
    wait_until("the agent is replaced", || lab.log("events.jsonl").contains("agent_restarted"));
    finish(&scratch, lab, &[]);
    assert_eq!(scratch.summary("out")["host"]["faults"], faults([0, 1, 0, 0]));
}

#[test]
fn a_stall_of_the_host_the_emulator_or_the_orchestrator_is_no_freeze() {
    // No process of the stalled lab can tell the time, so a second lab does.
    let elsewhere = Scratch::with(pair(""));
    let observer = Lab::up(&elsewhere, "out", "t.yaml");
    let scratch = Scratch::with(pair(FLOW));
    let lab = Lab::up(&scratch, "out", "t.yaml");
    let orchestrator = lab.orchestrator();
    let emulator = scratch.process("radio-emulator");
    let all = [orchestrator, emulator, scratch.process("--name a"), scratch.process("--name b")];
    for processes in [&all[..], &[emulator], &[orchestrator]] {
        lab.wait_for_more("traffic.received", 20.0);
        freeze(processes, &observer, 3.0);
    }
    lab.wait_for_more("traffic.received", 20.0);
    finish(&scratch, lab, &[]);
    assert_eq!(scratch.summary("out")["host"]["faults"], faults([0; 4]));
}

#[test]
fn an_agents_death_fails_the_run_unless_it_is_allowed() {
    let allowed = "expect: { host.faults.agents_died: { max: 1 } }";
    for (expect, missed) in [(ANY_EXPECT, &["host.faults.agents_died"][..]), (allowed, &[])] {
        let scratch = Scratch::with(pair(expect));
        let lab = Lab::up(&scratch, "out", "t.yaml");
        signal(scratch.process("--name a"), Signal::SIGKILL);
        wait_until("the agent is back", || lab.log("events.jsonl").contains("agent_restarted"));
        let printed = finish(&scratch, lab, missed);
        assert!(printed.contains("1 agent died") && !printed.contains("host: kept up"));
        assert_eq!(scratch.summary("out")["host"]["faults"], faults([1, 0, 0, 0]));
    }
}

#[test]
fn lateness_fails_the_bounds_on_it() {
    let paths =
        ["host.kept_up", "host.times_late", "host.lateness_ms.max", "host.uplink_lateness_ms.max"];
    let scratch = Scratch::with(pair(
        "traffic: { probe: { from: a, to: b, rate: 1000/s } }
expect:
  host.kept_up: { equals: true }
  host.times_late: { max: 0 }
  host.lateness_ms.max: { max: 100 }
  host.uplink_lateness_ms.max: { max: 100 }
  host.faults.agents_frozen: { max: 2 }",
    ));
    // At this speed, the host would have to stall for ten seconds to be 50 ms late.
    run(&scratch, "run --speed 0.005 --duration 15ms", &[]);

    std::fs::remove_dir_all(scratch.path("out")).unwrap();
    let lab = Lab::up(&scratch, "out", "t.yaml");
    for agent in ["--name a", "--name b"] {
        lab.wait_for_more("traffic.received", 100.0);
        freeze(&[scratch.process(agent)], &lab, 1.5);
    }
    lab.wait_for_total("host.lateness_ms.max", 101.0);
    finish(&scratch, lab, &paths);
}

#[test]
fn refused_input_fails_the_bound_on_it() {
    for missed in [&[][..], &["host.refused.impostor"]] {
        let scratch = Scratch::with(pair("expect: { host.refused.impostor: { max: 0 } }"));
        let lab = Lab::up(&scratch, "out", "t.yaml");
        if !missed.is_empty() {
            // A second agent for the node, started by hand, has no key.
            let processes = scratch.processes();
            let socket = processes.iter().find_map(|(_, line)| line.split_once("--lab ")).unwrap();
            scratch.hoplab(&format!("node-agent --name a --lab {}", socket.1));
            lab.wait_for_total("host.refused.impostor", 1.0);
        }
        finish(&scratch, lab, missed);
    }
}

#[test]
fn the_wrong_runtime_speed_or_size_fails_the_bounds_on_them() {
    let scratch = Scratch::with(pair(
        "expect:
  host.runtime: { equals: process }
  host.speed: { equals: 1 }
  host.processes: { equals: 4 }",
    ));
    run(&scratch, "run --duration 100ms", &[]);
    run(&scratch, "sim --duration 100ms", &["host.runtime", "host.speed", "host.processes"]);
}

#[test]
fn a_run_that_takes_too_long_fails_the_bounds_on_its_times() {
    // No host starts a process in a microsecond, and a test does not last for an hour.
    for (limit_s, missed) in [(3_600.0, &[][..]), (1e-6, &["host.startup_s", "host.wall_s"])] {
        let bounds = format!("{{ max: {limit_s} }}");
        let expect = format!("expect: {{ host.startup_s: {bounds}, host.wall_s: {bounds} }}");
        run(&Scratch::with(pair(&expect)), "run --duration 100ms", missed);
    }
}

#[test]
fn a_queue_that_keeps_growing_fails_the_bounds_on_memory_and_cpu_time() {
    let topology = |rate: &str, expect: &str| {
        format!(
            "duration: 200s
routing: none
networks: {{ net: {{ waveform: wb-tdma, link: direct, mac: {{ queue_packets: 1000000, queue_bytes: 1000MB }} }} }}
nodes: {{ a: {{ networks: net, position: [0, 0] }}, b: {{ networks: net, position: [9, 0] }} }}
traffic: {{ probe: {{ from: a, to: b, rate: {rate}, size: 500 }} }}
{expect}"
        )
    };
    // The flood is a thousand times the work, and keeps some 100 MB in its queue. The bounds are
    // taken from a healthy run, so that they do not depend on the host.
    let healthy = run(&Scratch::with(topology("1/s", "")), "sim", &[]);
    let expect = format!(
        "expect: {{ host.cpu_s: {{ max: {} }}, host.peak_pss_mib: {{ max: {} }}, host.memory_growth: {{ max: 0.5 }} }}",
        10.0 * number(&healthy, "host.cpu_s"),
        50.0 + number(&healthy, "host.peak_pss_mib"),
    );
    run(&Scratch::with(topology("1/s", &expect)), "sim", &[]);
    let missed = ["host.cpu_s", "host.peak_pss_mib", "host.memory_growth"];
    run(&Scratch::with(topology("2000/s", &expect)), "sim", &missed);
}

/// One node with these `apps`, and the bounds in `expect`.
fn with_apps(apps: &str, expect: &str) -> Scratch {
    Scratch::with(format!(
        "duration: forever
routing: none
networks: {{ net: {{ waveform: wire }} }}
nodes: {{ a: {{ networks: net, apps: {apps} }} }}
expect: {{ {expect} }}"
    ))
}

const NETNS: &str = "t.yaml --runtime netns";

fn wait_for_app(lab: &Lab, app: &str, key: &str, value: impl Into<Value>) {
    let value = value.into();
    wait_until(&format!("{app} has {key} {value}"), || {
        lab.status()["apps"]["a"][app][key] == value
    });
}

#[test]
#[ignore = "needs root or user namespaces, and a TUN device"]
fn an_app_that_crashes_or_ignores_its_stop_fails_the_bounds_on_its_fate() {
    let expect = "apps.a.job.exit_status: { max: 0 }, apps.a.server.state: { equals: stopped }, \
                  apps.a.looper.starts: { max: 1 }, apps.a.slow.killed: { equals: false }";
    let missed = [
        "apps.a.job.exit_status",
        "apps.a.server.state",
        "apps.a.looper.starts",
        "apps.a.slow.killed",
    ];
    for is_healthy in [true, false] {
        let (job, server, trap, timeout) = match is_healthy {
            true => ("true", "sleep 900", "", "60s"),
            false => ("false", "true", "trap \"\" TERM;", "100ms"),
        };
        let apps = format!(
            "[{{ name: job, command: '{job}' }}, {{ name: server, command: '{server}' }},
  {{ name: looper, command: '{server}', restart: always }},
  {{ name: slow, command: '{trap} touch ready; exec sleep 900', stop_timeout: {timeout} }}]"
        );
        let scratch = with_apps(&apps, expect);
        let lab = Lab::up(&scratch, "out", NETNS);
        wait_for_app(&lab, "job", "state", "exited");
        wait_for_app(&lab, "server", "state", if is_healthy { "running" } else { "exited" });
        lab.wait_for_total("apps.a.looper.starts", if is_healthy { 1.0 } else { 2.0 });
        wait_until("the slow app is ready", || scratch.path("ready").exists());
        finish(&scratch, lab, if is_healthy { &[] } else { &missed });
    }
}

/// Takes a megabyte of the kind of memory that its argument names, and four descriptors, in each
/// of 60 steps. Then it crashes.
const LEAK: &str = "
import mmap, os, sys, time
kind = sys.argv[1]
kept = []
for _ in range(60):
    if kind != 'none':
        block = mmap.mmap(-1, 1 << 20) if kind == 'shared' else bytearray(1 << 20)
        block[:] = b'x' * (1 << 20)
        kept += [block] + [open(os.devnull) for _ in range(4)]
    time.sleep(0.1)
os._exit(137)
";

#[test]
#[ignore = "needs root or user namespaces, a TUN device, and Python"]
fn a_leak_fails_the_bounds_on_memory_even_if_it_ends_in_a_crash() {
    let missed = ["apps.a.x.memory_growth", "apps.a.x.peak_memory_mib", "apps.a.x.descriptors"];
    let expect = format!(
        "{}: {{ max: 0.25 }}, {}: {{ max: 50 }}, {}: {{ max: 100 }}",
        missed[0], missed[1], missed[2]
    );
    for kind in ["none", "heap", "shared"] {
        let apps = format!("[{{ name: x, command: [python3, leak.py, {kind}], restart: always }}]");
        let scratch = with_apps(&apps, &expect);
        scratch.write("leak.py", LEAK);
        let lab = Lab::up(&scratch, "out", NETNS);
        // The run ends just after a restart, while the app is still loading.
        lab.wait_for_total("apps.a.x.starts", 2.0);
        finish(&scratch, lab, if kind == "none" { &[] } else { &missed });
    }
}

/// Has as many children as its argument says use 0.1 s of CPU time each, and waits for none.
const UNREAPED: &str = "
import os, signal, sys, time
signal.signal(signal.SIGCHLD, signal.SIG_IGN)
for _ in range(int(sys.argv[1])):
    reader, writer = os.pipe()
    if os.fork() == 0:
        while time.process_time() < 0.1:
            pass
        os._exit(0)
    os.close(writer)
    os.read(reader, 1)
time.sleep(1)
";

#[test]
#[ignore = "needs root, a TUN device, performance counters and Python"]
fn the_cpu_time_of_children_that_nobody_waits_for_fails_the_bound_on_it() {
    for (children, missed) in [(0, &[][..]), (20, &["apps.a.x.cpu_s"])] {
        let apps = format!("[{{ name: x, command: [python3, unreaped.py, '{children}'] }}]");
        let scratch = with_apps(&apps, "apps.a.x.cpu_s: { max: 1.9 }");
        scratch.write("unreaped.py", UNREAPED);
        let lab = Lab::up(&scratch, "out", NETNS);
        wait_for_app(&lab, "x", "exit_status", 0);
        finish(&scratch, lab, missed);
        let cpu_s = number(&scratch.summary("out"), "apps.a.x.cpu_s");
        assert!(cpu_s >= 0.1 * f64::from(children), "{cpu_s}");
    }
}

/// The ids of the processes that follow the file `name` of `scratch`.
fn followers(scratch: &Scratch, name: &str) -> Vec<i32> {
    let line = format!("tail -f {} ", scratch.path(name).display());
    let processes = scratch.processes().into_iter();
    processes.filter(|(_, other)| *other == line).map(|(id, _)| id).collect()
}

#[test]
#[ignore = "needs root or user namespaces, and a TUN device"]
fn a_killed_runner_takes_its_app_with_it_and_the_restart_policy_applies() {
    // Each app has a child, and a daemon that has left its session and its parent.
    let app = |name: &str, keys: &str| {
        let follow = format!("tail -f $PWD/{name}");
        format!(
            "{{ name: {name}, command: 'touch {name}; (setsid {follow} &); {follow}; true', {keys} }}"
        )
    };
    let apps = [
        app("always", "restart: always"),
        app("failure", "restart: on-failure"),
        app("never", "restart: never"),
        app("spared", "restart: always"),
    ];
    let scratch = with_apps(&format!("[{}]", apps.join(", ")), "nodes: { min: 1 }");
    let lab = Lab::up(&scratch, "out", NETNS);
    let names = ["always", "failure", "never", "spared"];
    wait_until("the apps run", || names.iter().all(|name| followers(&scratch, name).len() == 2));
    let before = names.map(|name| followers(&scratch, name));
    let signals = [Signal::SIGKILL, Signal::SIGTERM, Signal::SIGKILL];
    for (name, ending) in names.iter().zip(signals) {
        signal(scratch.process(&format!("--app {name}")), ending);
    }

    wait_for_app(&lab, "never", "exit_status", 137);
    assert_eq!(followers(&scratch, "never"), [0; 0]);
    for (name, old) in names.iter().zip(&before).take(2) {
        wait_for_app(&lab, name, "starts", 2);
        assert!(followers(&scratch, name).iter().all(|id| !old.contains(id)));
        wait_until("the app runs again", || followers(&scratch, name).len() == 2);
    }
    assert_eq!(followers(&scratch, "spared"), before[3]);
    assert!(finish(&scratch, lab, &[]).contains("completed, but 3 app runners died"));
    let summary = scratch.summary("out");
    let fates = names.map(|name| {
        let app = &summary["apps"]["a"][name];
        json!([app["state"], app["starts"], app["exit_status"]])
    });
    let expected = [
        json!(["stopped", 2, 137]),
        json!(["stopped", 2, 143]),
        json!(["exited", 1, 137]),
        json!(["stopped", 1, null]),
    ];
    assert_eq!(fates, expected);
}

#[test]
#[ignore = "needs root or user namespaces, and a TUN device"]
fn a_runners_death_fails_the_bound_on_it_and_invents_no_exit() {
    let apps = "[{ name: done, command: 'true' }, { name: later, command: 'true', start: 1h }]";
    for missed in [&[][..], &["host.faults.runners_died"]] {
        let scratch = with_apps(apps, "host.faults.runners_died: { max: 0 }");
        let lab = Lab::up(&scratch, "out", NETNS);
        wait_for_app(&lab, "done", "exit_status", 0);
        if !missed.is_empty() {
            signal(scratch.process("--app done"), Signal::SIGKILL);
            signal(scratch.process("--app later"), Signal::SIGKILL);
            lab.wait_for_total("host.faults.runners_died", 2.0);
            wait_until("the waiting app has a new runner", || {
                lab.log("events.jsonl")
                    .contains(r#""app_runner_returned","node":"a","app":"later""#)
            });
        }
        finish(&scratch, lab, missed);
        let apps = &scratch.summary("out")["apps"]["a"];
        assert_eq!(
            json!([apps["done"]["exit_status"], apps["later"]["state"]]),
            json!([0, "waiting"])
        );
    }
}

#[test]
#[ignore = "needs root or user namespaces, and a TUN device"]
fn a_frozen_runner_fails_the_run() {
    for resumes in [true, false] {
        let scratch = with_apps("[{ name: x, command: [sleep, '900'] }]", "nodes: { min: 1 }");
        let lab = Lab::up(&scratch, "out", NETNS);
        wait_for_app(&lab, "x", "state", "running");
        let runner = scratch.process("--app x");
        if resumes {
            freeze(&[runner], &lab, 7.0);
        } else {
            signal(runner, Signal::SIGSTOP);
        }
        finish(&scratch, lab, &["host.faults.runners_frozen"]);
        assert_eq!(scratch.summary("out")["host"]["faults"], faults([0, 0, 0, 1]));
    }
}
