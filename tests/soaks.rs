//! Tests that a long run keeps its results: its recording, its disk and its summary.

use std::process::Command;

use crate::harness::*;

const PAIR: &str = "routing: none
networks: { net: { waveform: wire } }
nodes: { n: { count: 2, networks: net } }
";
const PACKETS: &str = "time_s,from,to,protocol,port,dscp,ttl,ip_bytes,payload_bytes\n";
const GROUPS: &str = "time_s,node,group,joined\n";

/// Creates a directory with a topology that replays `run`, and with these files in `run`.
fn replaying(files: &[(&str, String)]) -> Scratch {
    let scratch = Scratch::with(format!("{PAIR}traffic: {{ f: {{ replay: run }} }}"));
    std::fs::create_dir(scratch.path("run")).unwrap();
    for (name, text) in files {
        scratch.write(&format!("run/{name}"), text);
    }
    scratch
}

#[test]
fn the_recording_key_is_resolved_and_shown_by_check() {
    let scratch = Scratch::with(PAIR);
    scratch.sim("t.yaml");
    assert!(scratch.read("out/topology.yaml").contains("\nrecording: true\n"));
    assert!(scratch.ok("check t.yaml --set recording=false").contains("are not recorded"));
    assert!(scratch.ok("check t.yaml --set rotate.size=1MB").contains("the latest 5.0 MB"));
}

#[test]
fn a_recording_that_was_killed_while_it_rotated_is_replayed_with_its_members() {
    let packet = |second| format!("{PACKETS}{second},n-1,239.0.0.1,udp,7,be,4,99,71\n");
    let scratch = replaying(&[
        ("app_packets.csv.3", packet(10)),
        ("app_packets.csv.1", packet(30)),
        ("app_groups.csv.1", format!("{GROUPS}1,n-2,239.0.0.1,true\n")),
        ("app_groups.csv", format!("{GROUPS}1,n-2,239.0.0.1,true\n20,n-2,239.0.0.1,false\n")),
    ]);
    let summary = scratch.sim("t.yaml");
    let counts = ["sent", "expected", "received"].map(|key| number(&summary["traffic"], key));
    assert_eq!(counts, [2.0, 1.0, 1.0]);
    let warnings =
        ["any packets before 10.0 s are missing", "first packet is at 10s, when the run is over"];
    scratch.hoplab("check t.yaml --duration 5s").exits_with(0).says(&warnings);
}

#[test]
fn a_recorded_time_that_is_not_a_number_is_refused() {
    let packets = format!("{PACKETS}NaN,n-1,n-2,udp,7,be,4,99,71\n");
    replaying(&[("app_packets.csv", packets), ("app_groups.csv", GROUPS.into())])
        .hoplab("check t.yaml")
        .exits_with(2)
        .says(&["app_packets.csv:2: `NaN` is not a time"]);
}

#[test]
fn a_recording_past_the_limit_is_replayed_up_to_it_with_a_warning() {
    let packets = |second| format!("{second},n-1,n-2,udp,7,be,4,99,71\n").repeat(1_000_000);
    let scratch = replaying(&[
        ("app_packets.csv.1", format!("{PACKETS}{}", packets(1))),
        ("app_packets.csv", format!("{PACKETS}{}3,n-1,n-2,udp,7,be,4,99,71\n", packets(2))),
        ("app_groups.csv", GROUPS.into()),
    ]);
    let warning = "at most 2000000 packets, so those from about 3.0 s on are left out";
    scratch.hoplab("check t.yaml").exits_with(0).says(&[warning]);
}

#[test]
#[ignore = "needs root, for network namespaces"]
fn a_run_and_its_replay_both_say_what_the_recording_has_lost() {
    let scratch = Scratch::with(
        "duration: 2min\nuntil: a.ping\nrouting: none\nrotate: { size: 1kB, keep: 1 }
networks: { net: { waveform: wire } }
nodes: { a: { networks: net, apps: [{ command: [ping, -q, -c, '200', -i, '0.01', b] }] }, b: { networks: net } }",
    );
    let run = scratch.hoplab("run t.yaml --runtime netns --out run").exits_with(0);
    assert_eq!(run.stderr.matches("has reached its bound of 2.0 kB").count(), 1);
    let kept =
        ["", ".1"].map(|old| rows(&scratch.read(&format!("run/app_packets.csv{old}"))).len());
    let kept = (kept[0] + kept[1]) as f64;
    let lacks =
        format!("lacks {} packets", number(&scratch.summary("run"), "app_traffic.all.sent") - kept);
    assert!(scratch.read("run/report.html").contains(&lacks));

    let replay = "--set nodes.a.apps=null --set until=null --set traffic.f.replay=run";
    scratch.hoplab(&format!("sim t.yaml {replay} --out out")).exits_with(0).says(&[&lacks]);
    assert_eq!(number(&scratch.summary("out"), "traffic.sent"), kept);
}

#[test]
#[ignore = "needs root, to mount a small disk"]
fn a_lab_warns_once_before_its_disk_is_full() {
    // The captures grow by some 50 kB a second, and so fill the disk in about 20 s.
    let flow = "traffic: { f: { from: n-1, to: n-2, rate: 25/s, size: 1000 } }";
    let scratch = Scratch::with(format!("{PAIR}{flow}\npcap: all\nduration: 1h"));
    let line = format!(
        "mkdir disk && mount -t tmpfs -o size=1200k none disk && exec timeout {} {} run t.yaml --out disk/out",
        WAIT_TIMEOUT.as_secs(),
        env!("CARGO_BIN_EXE_hoplab")
    );
    let mut command = Command::new("unshare");
    command.args(["--mount", "sh", "-c", &line]).current_dir(scratch.path(""));
    let run = Outcome::from(command.env("TMPDIR", scratch.path("")).output().unwrap())
        .exits_with(1)
        .says(&["mostly in pcap/", "to reach its end at 1:00:00", "No space left on device"]);
    assert_eq!(run.stderr.matches("the disk will be full").count(), 1);
}
