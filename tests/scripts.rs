//! Tests of the flows that play MGEN scripts, replays and bursts, and of the tables of radios and
//! links.

use std::time::Duration;

use pcap_file::pcap::{PcapPacket, PcapWriter};
use serde_json::Value;

use crate::harness::*;

/// Three nodes in a row on a layer-2 mesh, which has formed by 20 s.
const ROW: &str = "duration: 40s\nrouting: none
networks: { net: { waveform: wb-tdma, propagation: { model: range, range: 1km } } }
nodes: { n: { count: 3, networks: net, position: [0, 0], step: [900, 0] } }\n";

fn with_files(traffic: &str, files: &[(&str, &[u8])]) -> Scratch {
    let scratch = Scratch::with(format!("{ROW}traffic: {traffic}"));
    std::fs::create_dir(scratch.path("run")).unwrap();
    for (name, bytes) in files.iter() {
        std::fs::write(scratch.path(name), bytes).unwrap();
    }
    scratch
}

fn counts(summary: &Value, flow: &str) -> [f64; 3] {
    assert_accounted_for(summary);
    assert_eq!(number(summary, "traffic.lost.agent_stalled"), 0.0);
    ["sent", "expected", "received"].map(|figure| number(&summary["flows"][flow], figure))
}

#[test]
fn an_mgen_script_sends_to_addresses_names_and_the_groups_that_another_script_joins() {
    let sender =
        b"TTL 8\n0 ON 1 UDP DST 10.100.0.4/5001 PERIODIC [2 4096]\n5 MOD 1 DST n-2/5001\n10 OFF 1
0 ON 2 UDP DST 225.1.1.1/5001 PERIODIC [1 64]\n10 OFF 2";
    let traffic = "{ tx: { from: n-1, mgen: tx.mgn, start: 20s, map: { 10.100.0.4: n-3 } }, rx: { from: [n-2, n-3], mgen: rx.mgn, start: 20s } }";
    let scratch = with_files(
        traffic,
        &[("tx.mgn", sender), ("rx.mgn", b"2 JOIN 225.1.1.1\n6 LEAVE 225.1.1.1")],
    );
    let summary = scratch.sim("t.yaml");
    assert_eq!(counts(&summary, "tx"), [30.0, 28.0, 28.0]);
    assert_eq!(number(&summary, "flows.tx.goodput_bps"), (20.0 * 4096.0 + 8.0 * 64.0) * 8.0 / 9.5);
    // Only the ten datagrams to n-3 are relayed, each in three fragments.
    assert_eq!(cells(&row(&scratch.read("out/links.csv"), "n-2,n-3,net"), ["frames"]), [30.0]);

    let cut = scratch
        .start("sim t.yaml --out cut --set", &["events=[{at: 22.9s, cut: [n-2, n-3]}]"])
        .wait()
        .exits_with(0);
    assert!(cut.stdout.contains("4 link_cut, 3 not_reached"), "{}", cut.stdout);
    scratch.ok("run t.yaml --speed 20 --out live");
    assert_eq!(counts(&scratch.summary("live"), "tx")[..2], [30.0, 28.0]);
    scratch
        .hoplab("check t.yaml --set traffic.rx=null")
        .exits_with(0)
        .says(&["no node joins a group"]);
}

#[test]
fn a_flow_that_cannot_be_played_is_refused_with_its_line() {
    for (traffic, script, error) in [
        (
            "{ from: n-1, mgen: s.mgn }",
            "\n0 ON 1 TCP DST n-2/80 PERIODIC [1 99]",
            "s.mgn:2: TCP cannot be played",
        ),
        (
            "{ from: n-1, mgen: s.mgn }",
            "ON 1 UDP DST 127.0.0.1/80 PERIODIC [1 99]",
            "s.mgn:1: `127.0.0.1` is neither",
        ),
        ("{ from: n-1, mgen: s.mgn, map: { 1.1.1.1: n-9 } }", "", "unknown node `n-9`"),
        (
            "{ from: n-1, mgen: s.mgn, size: 99 }",
            "",
            "`traffic.f.size` applies only to a flow with a `rate`",
        ),
        ("{ from: n-1, mgen: s.mgn, rate: 1/s }", "", "exactly one of"),
        ("{ mgen: s.mgn }", "", "`traffic.f.from` is required"),
        (
            "{ replay: s.mgn }",
            "not a capture at all, but long enough",
            "neither a pcap nor a pcapng",
        ),
        ("{ replay: run }", "", "has no app_packets.csv"),
        (
            "{ from: n-1, to: n-2, rate: 1/s, bursts: { on: 0s, off: 1s } }",
            "",
            "`traffic.f.bursts.on` must be",
        ),
    ] {
        let scratch = with_files(&format!("{{ f: {traffic} }}"), &[("s.mgn", script.as_bytes())]);
        let said = scratch.hoplab("check t.yaml").exits_with(2).says(&["t.yaml:5"]).stderr;
        let said = Vec::from_iter(said.split_whitespace().filter(|word| *word != "│")).join(" ");
        assert!(said.contains(error), "{said}");
    }
}

#[test]
fn a_bad_measure_is_refused_and_a_good_one_can_be_expected_on() {
    let scratch = Scratch::with(ROW);
    for (set, error) in [
        ("measure.m.port=70000", "must be a port"),
        ("measure.m.protocol=quic", "must be tcp"),
        ("measure.m.dscp=af99", "is not a DSCP"),
        ("measure.m.to=nobody", "unknown node"),
        ("measure.all.port=1", "reserved"),
    ] {
        scratch.hoplab(&format!("check t.yaml --set {set}")).exits_with(2).says(&[error]);
    }
    let good = [
        "measure={m: {port: [80, 5000-5010], to: [n-1, 239.1.1.1], dscp: ef}}",
        "--set",
        "expect={app_traffic.m.tcp.resets: {max: 0}}",
    ];
    assert!(
        scratch
            .start("check t.yaml --set", &good)
            .wait()
            .exits_with(0)
            .stdout
            .contains("5000-5010")
    );
}

/// Returns a capture of an Ethernet with one packet a second from 192.168.1.1, to each `to` in
/// turn.
fn capture(packets: &[(u8, bool)]) -> Vec<u8> {
    let mut writer = PcapWriter::new(Vec::new()).unwrap();
    for (&(to, is_tcp), number) in packets.iter().zip(0..) {
        let ip = etherparse::PacketBuilder::ethernet2([2; 6], [4; 6]).ipv4(
            [192, 168, 1, 1],
            [192, 168, 1, to],
            64,
        );
        let mut frame = Vec::new();
        match is_tcp {
            true => ip.tcp(40_000, 80, number, 1000).write(&mut frame, &[]).unwrap(),
            false => ip.udp(40_000, 53).write(&mut frame, &[number as u8; 5]).unwrap(),
        }
        let time = Duration::from_secs(1_700_000_000 + u64::from(number));
        writer.write_packet(&PcapPacket::new(time, frame.len() as u32, frame).unwrap()).unwrap();
    }
    writer.into_inner()
}

#[test]
fn a_capture_is_replayed_at_its_sizes_with_warnings_of_tcp_and_of_unknown_hosts() {
    let pcap = capture(&[(2, false), (2, true), (9, false), (2, false)]);
    let map = "map: { 192.168.1.1: n-1, 192.168.1.2: n-2 }";
    let scratch = with_files(
        &format!("{{ f: {{ replay: c.pcap, start: 20s, {map} }} }}"),
        &[("c.pcap", &pcap)],
    );
    scratch.hoplab("check t.yaml").exits_with(0).says(&[
        "1 TCP packet",
        "1 packet of hosts",
        "192.168.1.9",
    ]);
    assert_eq!(counts(&scratch.sim("t.yaml"), "f"), [3.0; 3]);
    // Each frame has a mesh header of 6 bytes.
    assert_eq!(
        cells(&row(&scratch.read("out/links.csv"), "n-1,n-2,net"), ["bytes"]),
        [33.0 + 40.0 + 33.0 + 18.0]
    );
    let sent_in = |second| cells(&row(&scratch.read("out/series.csv"), second), ["sent"])[0];
    assert_eq!(["20", "21", "22", "23"].map(sent_in), [1.0, 1.0, 0.0, 1.0]);
    scratch.hoplab("check t.yaml --set traffic.f.map=null").exits_with(2).says(&["`map`"]);
}

#[test]
fn a_recording_is_replayed_by_its_nodes_names_with_its_groups_members() {
    let packets = b"time_s,from,to,protocol,port,dscp,ttl,ip_bytes,payload_bytes
20.5,n-1,hq,udp,7,ef,64,3028,3000\n21,n-3,all.net,udp,7,be,64,29,1\n22,n-1,239.0.0.1,udp,7,be,4,99,71\n24,n-1,239.0.0.1,udp,7,be,4,99,71\n";
    let groups = b"time_s,node,group,joined\n0,n-2,239.0.0.1,true\n0,hq,239.0.0.1,true\n23,n-2,239.0.0.1,false\n";
    let files = [("run/app_packets.csv", &packets[..]), ("run/app_groups.csv", groups)];
    let scratch = with_files("{ f: { replay: run, map: { hq: n-3 } } }", &files);
    assert_eq!(
        counts(&scratch.sim("t.yaml --set networks.net.subnet=172.16.0.0/24"), "f"),
        [4.0, 6.0, 6.0]
    );
    assert_eq!(counts(&scratch.sim("t.yaml --set traffic.f.from=n-3"), "f"), [1.0, 2.0, 2.0]);
    std::fs::write(
        scratch.path("run/app_packets.csv"),
        [&packets[..], b"25,n-1,n-2,udp,7,be,many,9,9\n"].concat(),
    )
    .unwrap();
    scratch.hoplab("check t.yaml").exits_with(2).says(&["app_packets.csv:6"]);
}

#[test]
fn a_packet_that_fast_olsr_resends_counts_as_received_and_not_as_lost() {
    let scratch = Scratch::new();
    let topology = scratch.ok("examples drive-by");
    std::fs::write(scratch.path("t.yaml"), topology).unwrap();
    std::fs::write(scratch.path("s.mgn"), "ON 1 UDP DST car/1 PERIODIC [50 100]").unwrap();
    let run = |buffering| {
        let sets = format!(
            "sim t.yaml --out {buffering} --duration 90s --set expect=null --set routing.fast.buffering={buffering} --set traffic=null --set"
        );
        scratch
            .start(&sets, &["traffic.f={from: sender, mgen: s.mgn, start: 50s, stop: 88s}"])
            .wait()
            .exits_with(0);
        scratch.summary(&format!("{buffering}"))
    };
    let [without, with] = [false, true].map(run);
    assert!(counts(&without, "f")[2] < 1900.0 && number(&with, "dropped.weak_signal") > 0.0);
    assert_eq!(counts(&with, "f"), [1900.0; 3]);
}

#[test]
fn bursts_send_at_the_rate_while_on_and_nothing_while_off() {
    let scratch =
        with_files("{ f: { from: n-1, to: n-2, rate: 25/s, bursts: { on: 3s, off: 12s } } }", &[]);
    assert_eq!(number(&scratch.sim("t.yaml --duration 150s"), "flows.f.sent"), 10.0 * 3.0 * 25.0);
    let sent = Vec::from_iter(
        rows(&scratch.read("out/series.csv")).iter().map(|row| cells(row, ["sent"])[0]),
    );
    assert_eq!(sent[..135], sent[15..]);
    assert_eq!(sent[..15].iter().filter(|&&count| count == 0.0).count(), 11);
    assert!(scratch.ok("check t.yaml").contains(" 5.00 "), "the mean rate is a fifth");
}

#[test]
fn the_tables_of_radios_and_links_add_up_and_show_the_bottleneck() {
    let scratch =
        with_files("{ f: { from: n-1, to: n-3, rate: 100/s, size: 1000, start: 20s } }", &[]);
    let summary = scratch.sim("t.yaml");
    let radios = scratch.read("out/radios.csv");
    let links = scratch.read("out/links.csv");
    let sum =
        |table: &str, column| rows(table).iter().map(|row| cells(row, [column])[0]).sum::<f64>();
    for table in [&radios, &links] {
        assert_within(
            1e-4,
            sum(table, "airtime_used"),
            number(&summary, "networks.net.airtime_used"),
            "airtime",
        );
        assert_eq!(sum(table, "queue_full"), number(&summary, "dropped.queue_full"));
    }
    let [full, airtime, mean, peak] =
        cells(&row(&radios, "n-1,net"), ["queue_full", "airtime_used", "queue_mean", "queue_peak"]);
    assert_eq!(full, number(&summary, "flows.f.lost.queue_full"));
    // The sender fills its third of the slots, and its queue, for half of the run.
    assert_within(0.02, airtime, 1.0 / 6.0, "the sender's airtime");
    assert!((0.4 * peak..0.5 * peak).contains(&mean), "{mean} of {peak}");
    let report = scratch.read("out/report.html");
    assert!(
        report
            .split_once("id=\"links\"")
            .unwrap()
            .1
            .split_once("</td>")
            .unwrap()
            .0
            .ends_with("n-1 → n-2")
    );
}
