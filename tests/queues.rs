//! Tests of the priority classes and of FQ-CoDel.

use serde_json::Value;

use crate::harness::*;

/// Four nodes in a line. The flow `probe` crosses it, and so does `bulk`, which fills every queue.
fn chain(network: &str, bulk_rate: u32, probe_dscp: &str) -> Scratch {
    Scratch::with(format!(
        "duration: 70s
networks:
  net: {{ {network}, propagation: {{ model: range, range: 1km }} }}
nodes:
  n: {{ count: 4, networks: net, position: [0, 0], step: [900, 0] }}
traffic:
  probe: {{ from: n-1, to: n-4, rate: 4.3/s, size: 40, dscp: {probe_dscp}, start: 35s, stop: 55s }}
  bulk: {{ from: n-1, to: n-4, rate: {bulk_rate}/s, size: 1400, arrivals: poisson, start: 30s, stop: 56s }}
"
    ))
}

fn probe_latency(summary: &Value) -> f64 {
    assert_accounted_for(summary);
    summary["flows"]["probe"]["latency_ms"]["p50"].as_f64().unwrap_or(f64::INFINITY)
}

#[test]
fn a_marked_flow_overtakes_bulk_on_every_mac_through_relays_at_both_layers() {
    // The last number is the longest time, in ms, that a frame of `bulk` which is on air can hold
    // up the probe.
    for (network, bulk_rate, held_ms) in [
        ("waveform: wb-tdma", 50, 0.0),
        ("waveform: wb-tdma, link: direct", 50, 0.0),
        ("waveform: wb-tdma, mac: { schedule: dynamic }", 100, 20.0),
        ("waveform: wb-scb", 20, 0.0),
        ("waveform: wb-scb, mac: { queue: fq-codel }", 20, 0.0),
        ("waveform: 802.11b, phy: { broadcast_rate: 11Mbit/s }", 800, 20.0),
        ("waveform: wire, phy: { rate: 1Mbit/s }", 200, 36.0),
    ] {
        let scratch = chain(network, bulk_rate, "ef");
        let busy = scratch.sim("t.yaml");
        let idle = scratch.sim("t.yaml --set traffic.bulk=null");
        assert!(number(&busy, "flows.bulk.pdr") < 0.9, "{network}");
        assert!(number(&busy, "flows.probe.pdr") > 0.97, "{network}");
        let busy = probe_latency(&busy);
        let idle = probe_latency(&idle);
        assert!(busy < 1.1 * idle + held_ms, "{network}: {busy} ms against {idle} ms");
    }
}

#[test]
fn the_map_decides_which_code_points_overtake() {
    for (priorities, dscp, overtakes) in [
        ("rfc4594", "af31", true),
        ("rfc4594", "af11", false),
        ("rfc4594", "be", false),
        ("emane", "af31", false),
        ("emane", "cs1", true),
        ("none", "ef", false),
        ("{ interactive: [5, af11] }", "af11", true),
        ("{ interactive: [5, af11] }", "ef", false),
        ("{ background: be }", "af11", true),
    ] {
        let network = format!("waveform: wb-tdma, mac: {{ priorities: {priorities} }}");
        let latency = probe_latency(&chain(&network, 50, dscp).sim("t.yaml"));
        assert_eq!(latency < 100.0, overtakes, "{dscp} under {priorities}: {latency} ms");
    }
}

#[test]
fn fq_codel_lets_a_sparse_flow_pass_and_keeps_the_link_full_with_a_shorter_queue() {
    // The link carries about 16 packets of `bulk` a second.
    let scratch = chain("waveform: wb-tdma", 18, "be");
    let fifo = scratch.sim("t.yaml");
    let managed = scratch.sim("t.yaml --set networks.net.mac.queue=fq-codel");
    assert!(probe_latency(&managed) < probe_latency(&fifo) / 4.0);
    assert_eq!(number(&managed, "flows.probe.pdr"), 1.0);
    let both = |figure| (number(&managed, figure), number(&fifo, figure));
    let latency = both("flows.bulk.latency_ms.p50");
    let received = both("flows.bulk.received");
    assert!(
        latency.0 < latency.1 / 1.5 && received.0 > 0.85 * received.1,
        "{latency:?} {received:?}"
    );
    assert!(number(&managed, "flows.bulk.lost.queue_managed") > 0.0);
    assert_eq!(number(&fifo, "flows.bulk.lost.queue_managed"), 0.0);
}

#[test]
fn fq_codel_shares_an_overloaded_link_evenly_between_flows() {
    let scratch = chain("waveform: wb-tdma, mac: { queue: fq-codel }", 200, "be");
    let summary = scratch.sim(
        "t.yaml --set traffic.probe.rate=40/s --set traffic.probe.size=700 --set traffic.probe.start=30s --set traffic.probe.stop=56s",
    );
    let bytes = |flow: &str, size: f64| number(&summary["flows"][flow], "received") * (size + 34.0);
    assert_within(
        0.1,
        bytes("probe", 700.0),
        bytes("bulk", 1400.0),
        "the bytes of the slower flow",
    );
}

#[test]
fn check_warns_of_a_deep_queue_only_under_apps_and_names_the_keys() {
    let scratch = chain("waveform: mb-scb", 1, "be");
    let warns = |args: &str| {
        scratch
            .hoplab(&format!("check t.yaml {args}"))
            .exits_with(0)
            .stderr
            .contains("`mac.queue: fq-codel`, or lower `mac.queue_bytes`")
    };
    let apps = "--set nodes.n.apps=[{command:[date]}]".replace("command:", "\"command\":");
    assert!(warns(&apps));
    assert!(!warns(""));
    assert!(!warns(&format!("{apps} --set networks.net.mac.queue=fq-codel")));
    assert!(!warns(&format!("{apps} --set networks.net.mac.queue_bytes=4kB")));
}

#[test]
#[ignore = "needs root"]
fn a_flow_from_an_external_node_keeps_its_code_point() {
    let scratch = Scratch::with(
        "duration: 4s
networks: { net: { waveform: wb-tdma, link: direct } }
nodes: { n: { count: 2, networks: net, position: [0, 0], step: [100, 0] } }
routing: external
pcap: n-2
traffic:
  marked: { from: n-1, to: n-2, rate: 5/s, size: 100, dscp: ef }
  plain: { from: n-1, to: n-2, rate: 5/s, size: 200 }",
    );
    scratch.ok("run t.yaml --runtime netns --out out");
    let frames = pcap_frames(&std::fs::read(scratch.path("out/pcap/n-2.pcap")).unwrap());
    // An Ethernet frame has 42 bytes of headers, and the type of service in its sixteenth byte.
    let marks = frames
        .iter()
        .filter(|frame| [142, 242].contains(&frame.len()))
        .map(|frame| (frame.len(), frame[15]));
    assert_eq!(std::collections::BTreeSet::from_iter(marks), [(142, 0xb8), (242, 0)].into());
}
