//! Tests of real-time labs whose processes crash, freeze or stall, or whose disk fills up.

use std::io::Write;
use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use nix::sys::signal::Signal;
use serde_json::Value;

use crate::harness::*;
use crate::lab::{Lab, chain};

const TWO_FLOWS: &str = "
routing: none
traffic:
  near: { from: n-1, to: n-2, rate: 20/s }
  far: { from: n-2, to: n-3, rate: 20/s }";

/// Returns how many times the lab has logged `event`.
fn count(lab: &Lab, event: &str) -> usize {
    lab.log("events.jsonl").matches(event).count()
}

/// Returns the model time, in seconds, at which the lab first logged `event`.
fn time_of(lab: &Lab, event: &str) -> f64 {
    let events = lab.log("events.jsonl");
    let line = events.lines().find(|line| line.contains(event)).expect(event);
    number(&line.parse().unwrap(), "time_s")
}

/// Returns the sum of a column of `out/series.csv`.
fn column_sum(scratch: &Scratch, column: &str) -> f64 {
    rows(&scratch.read("out/series.csv"))
        .iter()
        .map(|row| row[column].parse::<f64>().unwrap())
        .sum()
}

#[test]
fn agent_crashes_leave_no_packet_uncounted_and_leak_no_file_descriptor() {
    // AODV buffers the packets for the unreachable node `lost` while it searches for a route, so
    // those packets are lost when their agent is killed.
    let scratch = Scratch::with(chain(
        3,
        "  lost: { networks: net, position: [9km, 0] }
routing: aodv
traffic:
  busy: { from: n, to: n, rate: 40/s }
  held: { from: n-1, to: lost, rate: 20/s }
  flood: { from: n-1, to: n, mode: multicast, rate: 10/s }",
    ));
    let lab = Lab::up(&scratch, "out", "t.yaml");
    let servers = [lab.orchestrator(), scratch.process("radio-emulator")];
    let descriptors =
        || servers.map(|id| std::fs::read_dir(format!("/proc/{id}/fd")).unwrap().count());
    // The servers open their timers only after the lab is up.
    lab.wait_for_more("traffic.received", 10.0);
    let before = descriptors();
    for (round, node) in ["n-1", "n-2", "n-3", "n-2", "n-2"].into_iter().enumerate() {
        lab.wait_for_more("traffic.sent", 50.0);
        signal(scratch.process(&format!("--name {node}")), Signal::SIGKILL);
        wait_until("the agent has been replaced", || count(&lab, "agent_restarted") > round);
    }
    lab.wait_for_more("flows.busy.received", 20.0);
    wait_until("no more descriptors are open than before", || {
        descriptors().iter().zip(before).all(|(now, then)| *now <= then)
    });
    assert_eq!(count(&lab, "agent_died"), 5);
    let summary = lab.down();
    assert_eq!(summary["status"], "completed");
    assert_accounted_for(&summary);
    assert!(number(&summary, "flows.held.lost.agent_stalled") > 0.0);
    // A replacement does not send its predecessor's packets again. An agent may hear late of
    // `hoplab down`, so the limit is what three senders can send until the lab has really ended.
    let running_s = number(&summary, "host.wall_s") - number(&summary, "host.startup_s");
    assert!(number(&summary, "flows.busy.sent") <= 3.0 * (40.0 * running_s).ceil());
    assert_eq!(column_sum(&scratch, "received"), number(&summary, "traffic.received"));
}

#[test]
fn a_frozen_agent_is_replaced_and_does_not_delay_other_nodes() {
    let scratch = Scratch::with(chain(3, TWO_FLOWS));
    let lab = Lab::up(&scratch, "out", "t.yaml");
    signal(scratch.process("--name n-3"), Signal::SIGSTOP);
    let stopped_at = lab.now();
    wait_until("the agent has been replaced", || count(&lab, "agent_restarted") == 1);
    assert_eq!(count(&lab, "agent_frozen"), 1);
    let killed_at = time_of(&lab, "agent_frozen");
    lab.wait_for_more("flows.far.received", 20.0);
    let summary = lab.down();
    assert_accounted_for(&summary);
    assert_eq!(lost_before_the_end(&summary["flows"]["near"]), 0.0);
    // Whatever was sent to the agent in the whole seconds of its silence is lost.
    let silent_s = killed_at.floor() - stopped_at.ceil();
    assert!(number(&summary, "flows.far.lost.agent_stalled") >= 20.0 * silent_s.max(1.0));
    // The series kept growing while the agent was frozen.
    let rows = rows(&scratch.read("out/series.csv"));
    for row in &rows[..killed_at as usize] {
        assert_eq!(row["flows.near.sent"], "20", "in second {}", row["time_s"]);
    }
}

#[test]
fn an_agent_that_is_frozen_at_the_end_does_not_fail_the_run() {
    let scratch = Scratch::with(chain(3, TWO_FLOWS));
    let lab = Lab::up(&scratch, "out", "t.yaml");
    signal(scratch.process("--name n-3"), Signal::SIGSTOP);
    lab.wait_for_more("flows.far.sent", 20.0);
    let summary = lab.down();
    assert_eq!(summary["status"], "completed");
    assert_accounted_for(&summary);
    assert_eq!(scratch.processes(), []);
}

/// Returns a flow's losses, except the packets that were still in flight when the run ended.
fn lost_before_the_end(flow: &Value) -> f64 {
    number(flow, "expected") - number(flow, "received") - number(flow, "lost.run_ended")
}

/// How long a stall lasts, in seconds. That is longer than the routers' hold time, and than the
/// queues can buffer.
const STALL_S: f64 = 7.0;

/// Stops `processes` until the clock of `observer`, whose orchestrator is not among them, has
/// advanced by [`STALL_S`]. The process that was stopped last continues first.
fn stall(processes: &[i32], observer: &Lab) {
    for &id in processes {
        signal(id, Signal::SIGSTOP);
    }
    observer.wait_for_more("duration_s", STALL_S);
    for &id in processes.iter().rev() {
        signal(id, Signal::SIGCONT);
    }
}

/// Starts a lab, has `cause_stall` stall it, and asserts that it catches up and loses no packet.
fn assert_survives_stall(cause_stall: impl FnOnce(&Scratch, &Lab)) {
    const HELLO_INTERVAL_S: f64 = 0.5;
    const PACKETS: f64 = 50.0 * 15.0;
    let scratch = Scratch::with(chain(
        3,
        "routing: { hello_interval: 500ms, neighbor_hold_time: 5s }
traffic: { probe: { from: n-1, to: n-3, rate: 50/s, start: 5s, stop: 20s } }",
    ));
    let lab = Lab::up(&scratch, "out", "t.yaml");
    lab.wait_for_total("traffic.received", 10.0);
    let began = lab.now();
    cause_stall(&scratch, &lab);
    lab.wait_for_total("traffic.received", PACKETS);
    wait_until("the stall has been reported", || lab.status()["host"]["kept_up"] == false);

    let summary = lab.down();
    assert_eq!(number(&summary, "traffic.sent"), PACKETS);
    assert_eq!(number(&summary, "traffic.received"), PACKETS);
    // Whenever the stall begins, something falls due within one HELLO interval.
    let least_lateness_ms = 1e3 * (STALL_S - HELLO_INTERVAL_S);
    let late_periods = summary["host"]["late"].as_array().unwrap();
    let is_the_stall = |period| {
        number(period, "by_ms") >= least_lateness_ms && number(period, "to_s") >= began + STALL_S
    };
    assert!(late_periods.iter().any(is_the_stall), "{late_periods:?}");
    assert!(scratch.read("out/report.html").contains("Very late from"));
}

#[test]
fn a_stalled_host_catches_up_and_loses_no_frame() {
    // No process of the stalled lab can tell the time, so a second lab does.
    let elsewhere = Scratch::with(chain(1, "routing: none"));
    let observer = Lab::up(&elsewhere, "out", "t.yaml");
    assert_survives_stall(|scratch, lab| {
        let mut processes = vec![lab.orchestrator()];
        processes.extend(scratch.processes().into_iter().map(|(id, _)| id));
        stall(&processes, &observer);
    });
}

#[test]
fn the_agents_wait_for_a_stalled_emulator() {
    assert_survives_stall(|scratch, lab| stall(&[scratch.process("radio-emulator")], lab));
}

#[test]
fn an_event_sent_after_a_stall_does_not_overtake_one_sent_during_it() {
    let scratch = Scratch::with(chain(3, TWO_FLOWS));
    let lab = Lab::up(&scratch, "out", "t.yaml");
    lab.wait_for_total("traffic.received", 1.0);
    let emulator = scratch.process("radio-emulator");
    signal(emulator, Signal::SIGSTOP);
    lab.wait_for_more("duration_s", STALL_S);
    lab.command("event", &["cut: [n-1, n-2]"]).exits_with(0);
    signal(emulator, Signal::SIGCONT);
    // The report of the stall sets the orchestrator's clock back to where the stall began.
    wait_until("the stall has been reported", || lab.status()["host"]["kept_up"] == false);
    lab.command("event", &["restore: [n-1, n-2]"]).exits_with(0);

    wait_until("the link has been cut", || count(&lab, "cut") > 0);
    wait_until("the link has been restored", || count(&lab, "restore") > 0);
    assert!(time_of(&lab, "cut") <= time_of(&lab, "restore"), "{}", lab.log("events.jsonl"));
    lab.wait_for_more("flows.near.received", 20.0);
}

#[test]
fn a_killed_run_can_be_reported_and_its_frozen_children_end() {
    let scratch = Scratch::with(chain(3, TWO_FLOWS));
    let lab = Lab::up(&scratch, "out", "t.yaml");
    wait_until("a summary has packets", || {
        number(&scratch.summary("out"), "traffic.received") > 0.0
    });
    signal(scratch.process("--name n-2"), Signal::SIGSTOP);
    signal(lab.orchestrator(), Signal::SIGKILL);
    wait_until("the children have gone", || scratch.processes().is_empty());
    for file in ["series.csv", "events.jsonl", "latency.hlog"] {
        std::fs::write(scratch.path(&format!("out/{file}")), lab.log(file) + "{\"cut short,0.0")
            .unwrap();
    }
    scratch.ok("report out");
    let page = lab.log("report.html");
    let received = number(&scratch.summary("out"), "traffic.received");
    assert!(
        page.contains("The run was killed")
            && page.contains(&format!(">{received} of "))
            && page.contains("\"frames\":[{")
    );
}

#[test]
fn the_series_has_the_cost_of_each_process_and_a_labs_directories_are_private() {
    let scratch = Scratch::with(chain(3, TWO_FLOWS));
    let lab = Lab::up(&scratch, "out", "t.yaml");
    let home = std::path::PathBuf::from(
        lab.log("lab.json").parse::<Value>().unwrap()["home"].as_str().unwrap(),
    );
    for folder in [&scratch.path("out"), home.parent().unwrap(), &home.join(".private")] {
        assert_eq!(folder.metadata().unwrap().permissions().mode() & 0o777, 0o700, "{folder:?}");
    }
    lab.wait_for_more("traffic.received", 1.0);
    let summary = lab.down();
    let rows = rows(&scratch.read("out/series.csv"));
    let maximum = |column: String| {
        rows.iter().filter_map(|row| row[&column].parse().ok()).fold(0.0, f64::max)
    };
    let processes = ["orchestrator", "emulator", "nodes.n-1", "nodes.n-2", "nodes.n-3"];
    assert!(processes.iter().all(|name| maximum(format!("host.{name}.pss_mib")) > 0.1));
    let cpu_s: f64 = processes.iter().map(|name| maximum(format!("host.{name}.cpu_s"))).sum();
    assert!((cpu_s - number(&summary, "host.cpu_s")).abs() < 0.005);
}

#[test]
fn captures_rotate_into_valid_pcap_files() {
    let scratch = Scratch::new();
    scratch.sim("hello --set pcap=relay --set rotate.size=4kB --set rotate.keep=2");
    let times = ["relay.pcap.2", "relay.pcap.1", "relay.pcap"].map(|name| {
        let bytes = std::fs::read(scratch.path(&format!("out/pcap/{name}"))).unwrap();
        assert!(bytes.len() <= 4_000);
        let mut reader = pcap_file::pcap::PcapReader::new(&bytes[..]).unwrap();
        Vec::from_iter(std::iter::from_fn(|| Some(reader.next_packet()?.unwrap().timestamp())))
    });
    assert!(times.concat().is_sorted() && times[0][0].as_secs() > 10);
    assert_eq!(scratch.path("out/pcap").read_dir().unwrap().count(), 3);
}

#[test]
#[ignore = "needs root, to mount a small disk"]
fn a_full_disk_fails_the_run_and_corrupts_no_file() {
    for command in ["run t.yaml", "sim t.yaml --duration 1h"] {
        let scratch =
            Scratch::with(chain(3, TWO_FLOWS).replace("20/s", "100/s, size: 200") + "\npcap: all");
        let line = format!(
            "mkdir disk && mount -t tmpfs -o size=1500k none disk && {{ timeout {} {} {command} --out disk/out; s=$?; cp -r disk/out .; exit $s; }}",
            WAIT_TIMEOUT.as_secs(),
            env!("CARGO_BIN_EXE_hoplab")
        );
        let run = Command::new("unshare")
            .args(["--mount", "sh", "-c", &line])
            .current_dir(scratch.path(""))
            .output();
        Outcome::from(run.unwrap())
            .exits_with(1)
            .says(&["cannot write disk/out/", "No space left on device"]);
        let summary = scratch.summary("out");
        assert!(
            summary["status"] == "failed"
                && summary["error"].as_str().unwrap().contains("No space left")
        );
        assert!(column_sum(&scratch, "received") <= number(&summary, "traffic.received"));
        let capture = std::fs::read(scratch.path("out/pcap/n-2.pcap")).unwrap();
        let mut reader = pcap_file::pcap::PcapReader::new(&capture[..]).unwrap();
        assert!(
            std::iter::from_fn(|| reader.next_packet().map(|packet| drop(packet.unwrap()))).count()
                > 0
        );
        scratch.ok("report out");
    }
}

#[test]
#[ignore = "needs root or user namespaces, and a TUN device"]
fn an_apps_log_rotates_and_every_process_on_a_node_ends_with_a_killed_orchestrator() {
    let scratch = Scratch::new();
    // This command prints whatever is added to the file `input`, and never ends.
    let follow = format!("tail -n +1 -f {}", scratch.path("input").display());
    let mut input = std::fs::File::create(scratch.path("input")).unwrap();
    let app = format!(
        "  a: {{ networks: net, apps: [{{ name: chat, command: 'trap \"\" TERM; {follow}' }}] }}
rotate: {{ size: 2kB, keep: 1 }}"
    );
    scratch.write("t.yaml", chain(1, &app));
    let lab = Lab::up(&scratch, "out", "t.yaml --runtime netns");
    let _exec = lab.spawn("n-1", &format!("{follow} > /dev/null; echo visitor"));
    // No two of these lines fit in one file, so the log rotates twice.
    let lines = ["a", "b", "c"].map(|letter| letter.repeat(1_500) + "\n");
    for line in &lines {
        input.write_all(line.as_bytes()).unwrap();
        wait_until("the line has been logged", || {
            let log = std::fs::read_to_string(scratch.path("out/logs/app-a.chat.log"));
            log.is_ok_and(|text| text == *line)
        });
    }
    assert_eq!(lab.log("logs/app-a.chat.log.1"), lines[1]);
    wait_until("the exec command is running", || {
        scratch
            .processes()
            .iter()
            .any(|(_, line)| line.starts_with("sh ") && line.contains("visitor"))
    });
    // Killing the runner first leaves the app without the process that would normally stop it.
    signal(scratch.process("node-app"), Signal::SIGKILL);
    signal(lab.orchestrator(), Signal::SIGKILL);
    wait_until("every process has ended", || scratch.processes().is_empty());
    assert!(!scratch.path("out/logs/app-a.chat.log.2").exists());
}

#[test]
fn agents_run_without_the_malloc_cache_and_keep_the_users_glibc_tunables() {
    let scratch = Scratch::with(chain(3, TWO_FLOWS));
    let lab = Lab::existing(&scratch, "out");
    scratch
        .start_with_prefix(
            "env GLIBC_TUNABLES=glibc.malloc.arena_max=3",
            "run t.yaml --out out --detach --duration forever",
            &[],
        )
        .wait()
        .exits_with(0);
    let path = format!("/proc/{}/environ", scratch.process("--name n-1"));
    let environment = std::fs::read_to_string(path).unwrap();
    // Some versions of the C library end each tunable with a zero byte once they have read it.
    let tunables = environment.split_once("GLIBC_TUNABLES=").unwrap().1.split([':', '\0']);
    assert_eq!(
        Vec::from_iter(tunables.take(2)),
        ["glibc.malloc.tcache_count=0", "glibc.malloc.arena_max=3"]
    );
    lab.down();
}

/// Tests that need the host to themselves, and that CI therefore runs one at a time.
mod alone {
    use super::*;

    #[test]
    #[ignore = "needs root or user namespaces, and a TUN device"]
    fn an_applications_packet_does_not_advance_its_nodes_clock_over_a_stall() {
        let extra_yaml = "routing: { hello_interval: 500ms, neighbor_hold_time: 4s }\ntraffic: { probe: { from: n-1, to: n-2, rate: 50/s, start: 4s } }";
        let scratch = Scratch::with(chain(2, extra_yaml));
        let lab = Lab::up(&scratch, "out", "t.yaml --runtime netns");
        let _ping = lab.spawn("n-1", "exec ping -q -i 0.2 n-2");
        lab.wait_for_more("traffic.received", 10.0);
        stall(&[scratch.process("radio-emulator"), scratch.process("--name n-1")], &lab);
        lab.wait_for_more("traffic.received", 400.0);
        assert_eq!(lost_before_the_end(&lab.down()["traffic"]), 0.0);
    }
}
