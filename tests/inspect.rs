//! Tests of `hoplab check`, `hoplab positions` and `hoplab links`.

use crate::harness::*;

const TWO_NETWORKS: &str = "
networks:
  net: { waveform: wb-tdma, propagation: free-space }
  trunk: { waveform: mb-tdma, subnet: 10.1.0.0/24, propagation: { model: matrix, links: [[hq, n-2, 120dB, 150dB]] } }
nodes:
  hq: { networks: [trunk, net], position: [0, 0] }
  n: { count: 23, networks: net, gateways: { trunk: [2] }, position: [1 km, 0], step: [0, 10, 1] }
events:
  - { at: 10s, move: { node: hq, to: [-1km, 0], speed: 36km/h } }
";

#[test]
fn check_prints_addresses_frame_lengths_and_rates() {
    let report = Scratch::with(TWO_NETWORKS).ok("check t.yaml");
    let words = report.split_whitespace().collect::<Vec<_>>().join(" ");
    for line in [
        "net wb-tdma 10.2.0.0/16 24 64.8 ms 740.7 kbit/s 30.9 kbit/s",
        "trunk mb-tdma 10.1.0.0/24 2 10.3 ms 194.7 kbit/s",
        "hq 10.1.0.1 (trunk), 10.2.0.1 (net) n-1 10.2.0.2 (net) n-2 10.2.0.3 (net), 10.1.0.2 (trunk)",
    ] {
        assert!(words.contains(line), "no {line:?} in:\n{report}");
    }
}

#[test]
fn check_warns_of_isolated_nodes_and_of_overload() {
    let scratch = Scratch::with(format!(
        "{TWO_NETWORKS}traffic: {{ flood: {{ from: n-1, to: hq, rate: 50/s, size: 200 }} }}"
    ));
    scratch
        .hoplab("check t.yaml")
        .exits_with(0)
        .says(&["hq hears nobody on `trunk`", "one node's capacity of 30.9 kbit/s: n-1"]);
    scratch.hoplab("check t.yaml --set traffic.flood.from=n").says(&["`net` is above capacity"]);
    scratch
        .hoplab("check battalion-96 --set traffic.reports.rate=1/s")
        .says(&["`trunk`", "capacity"]);
    assert!(
        !scratch.hoplab("check t.yaml --set traffic.flood.rate=15/s").stderr.contains("capacity")
    );
}

#[test]
fn positions_follow_steps_and_events() {
    let text = Scratch::with(TWO_NETWORKS).ok("positions t.yaml --at 30s");
    assert!(text.starts_with(
        "node,x,y,z\nhq,-200.000,0.000,0.000\nn-1,1000.000,0.000,0.000\nn-2,1000.000,10.000,1.000\n"
    ));
}

#[test]
fn adding_a_node_does_not_change_how_the_other_nodes_move() {
    let scratch = Scratch::new();
    let few = scratch.ok("positions two-companies --at 99s");
    let more = scratch.ok("positions two-companies --at 99s --set nodes.post.count=6");
    assert!(few.lines().all(|line| more.contains(line)) && few != more);
}

#[test]
fn links_has_a_row_for_each_direction() {
    let text = Scratch::with(TWO_NETWORKS).ok("links t.yaml");
    assert!(text.starts_with("network,from,to,distance_m,pathloss_db,snr_db,usable\nnet,hq,n-1,1000.000,81.990,59.010,true\n"));
    assert!(text.ends_with(
        "trunk,hq,n-2,1000.050,120.000,21.021,true\ntrunk,n-2,hq,1000.050,150.000,-8.979,false\n"
    ));
    assert_eq!(rows(&text).len(), 24 * 23 + 2);
}

#[test]
fn a_topology_reads_the_same_in_utf_8_utf_16_and_latin_1() {
    let text = format!("# Fjärran\nname: Försök{TWO_NETWORKS}");
    let expected = Scratch::with(&text).ok("check t.yaml");
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| {
        text.encode_utf16().flat_map(bytes).collect::<Vec<_>>()
    };
    for saved in [
        format!("\u{feff}{}", text.replace('\n', "\r\n")).into_bytes(),
        utf16(&format!("\u{feff}{text}"), u16::to_le_bytes),
        utf16(&text, u16::to_be_bytes),
        text.chars().map(|c| c as u8).collect(),
    ] {
        assert_eq!(Scratch::with(saved).ok("check t.yaml"), expected);
    }
}
