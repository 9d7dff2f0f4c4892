//! Tests of real-time labs whose processes crash, freeze or stall, or whose disk fills up.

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
    // A replacement does not send its predecessor's packets again. The extra second allows for an
    // agent that hears late of `hoplab down`.
    assert!(number(&summary, "flows.busy.sent") <= 120.0 * (number(&summary, "duration_s") + 1.0));
    assert_eq!(column_sum(&scratch, "received"), number(&summary, "traffic.received"));
}

#[test]
fn a_frozen_agent_is_replaced_and_does_not_delay_other_nodes() {
    let scratch = Scratch::with(chain(3, TWO_FLOWS));
    let lab = Lab::up(&scratch, "out", "t.yaml");
    signal(scratch.process("--name n-3"), Signal::SIGSTOP);
    wait_until("the agent has been replaced", || count(&lab, "agent_restarted") == 1);
    assert_eq!(count(&lab, "agent_frozen"), 1);
    lab.wait_for_more("flows.far.received", 20.0);
    let summary = lab.down();
    assert_accounted_for(&summary);
    assert_eq!(lost_before_the_end(&summary["flows"]["near"]), 0.0);
    assert!(number(&summary, "flows.far.lost.agent_stalled") > 300.0);
    // The series kept growing while the agent was frozen.
    let rows = rows(&scratch.read("out/series.csv"));
    assert!(rows[..20].iter().all(|row| row["flows.near.sent"] != "0"));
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

/// Stops the processes that `pick` returns for 7 s, which is longer than the routers' hold time and
/// than the queues can buffer. Asserts that the lab then catches up without losing a packet.
fn assert_survives_stall(pick: fn(&Scratch, &Lab) -> Vec<i32>) {
    let extra_yaml = "routing: { hello_interval: 500ms, neighbor_hold_time: 5s }\ntraffic: { probe: { from: n-1, to: n-3, rate: 50/s, start: 5s, stop: 20s } }";
    let scratch = Scratch::with(chain(3, extra_yaml));
    let lab = Lab::up(&scratch, "out", "t.yaml");
    lab.wait_for_more("traffic.received", 10.0);
    let (stalled, began) = (pick(&scratch, &lab), number(&lab.status(), "duration_s"));
    stalled.iter().for_each(|&id| signal(id, Signal::SIGSTOP));
    std::thread::sleep(std::time::Duration::from_secs(7));
    stalled.iter().for_each(|&id| signal(id, Signal::SIGCONT));
    wait_until("the lab has caught up", || {
        let status = lab.status();
        number(&status, "host.wall_s")
            - number(&status, "host.startup_s")
            - number(&status, "duration_s")
            < 0.5
            && status["host"]["kept_up"] == false
            && number(&status, "duration_s") > 20.0
    });
    let summary = lab.down();
    assert_eq!(lost_before_the_end(&summary["traffic"]), 0.0, "{}", summary["traffic"]);
    assert_eq!(number(&summary, "traffic.sent"), 50.0 * 15.0);
    let late_periods = summary["host"]["late"].as_array().unwrap();
    assert!(
        late_periods
            .iter()
            .any(|it| number(it, "by_ms") >= 6_900.0 && number(it, "to_s") >= began + 7.0),
        "{late_periods:?}"
    );
    assert!(scratch.read("out/report.html").contains("Very late from"));
}

#[test]
fn a_stalled_host_catches_up_and_loses_no_frame() {
    assert_survives_stall(|scratch, lab| {
        scratch.processes().iter().map(|process| process.0).chain([lab.orchestrator()]).collect()
    });
}

#[test]
fn the_agents_wait_for_a_stalled_emulator() {
    assert_survives_stall(|scratch, _| vec![scratch.process("radio-emulator")]);
}

#[test]
#[ignore = "needs root or user namespaces, and a TUN device"]
fn an_applications_packet_does_not_advance_its_nodes_clock_over_a_stall() {
    let extra_yaml = "routing: { hello_interval: 500ms, neighbor_hold_time: 4s }\ntraffic: { probe: { from: n-1, to: n-2, rate: 50/s, start: 4s } }";
    let scratch = Scratch::with(chain(2, extra_yaml));
    let lab = Lab::up(&scratch, "out", "t.yaml --runtime netns");
    let _ping = lab.spawn("n-1", "exec ping -q -i 0.2 -w 60 n-2");
    lab.wait_for_more("traffic.received", 10.0);
    let stalled = [scratch.process("radio-emulator"), scratch.process("--name n-1")];
    stalled.iter().for_each(|&id| signal(id, Signal::SIGSTOP));
    std::thread::sleep(std::time::Duration::from_secs(6));
    stalled.iter().rev().for_each(|&id| signal(id, Signal::SIGCONT));
    lab.wait_for_more("traffic.received", 400.0);
    assert_eq!(lost_before_the_end(&lab.down()["traffic"]), 0.0);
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
    let (page, received) =
        (lab.log("report.html"), number(&scratch.summary("out"), "traffic.received"));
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
    let (summary, rows) = (lab.down(), rows(&scratch.read("out/series.csv")));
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
            "mkdir disk && mount -t tmpfs -o size=1500k none disk && {{ timeout 100 {} {command} --out disk/out; s=$?; cp -r disk/out .; exit $s; }}",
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
    let app = "  a: { networks: net, apps: [{ name: chat, command: 'trap \"\" TERM; while :; do seq 300; sleep 0.1; done # @' }] }\nrotate: { size: 2kB, keep: 1 }";
    let scratch = Scratch::new();
    let mark = scratch.path("").display().to_string();
    std::fs::write(scratch.path("t.yaml"), chain(1, app).replace('@', &mark)).unwrap();
    let lab = Lab::up(&scratch, "out", "t.yaml --runtime netns");
    let _exec = lab.spawn("n-1", &format!("while :; do sleep 0.1; done # visitor {mark}"));
    wait_until("the log has rotated", || scratch.path("out/logs/app-a.chat.log.1").exists());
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
