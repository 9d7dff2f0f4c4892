//! Tests on small networks that are hard for a router: one-way links, lost messages and restarts.
//! `orchestrator/src/sim/healing` tests the same on generated networks.

use crate::harness::*;

const CASES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../tests/data/routing");

fn case(name: &str) -> Scratch {
    Scratch::with(std::fs::read(format!("{CASES}/{name}")).unwrap())
}

#[test]
fn every_case_meets_its_expectations() {
    let names = std::fs::read_dir(CASES).unwrap().map(|entry| entry.unwrap().file_name());
    let names = Vec::from_iter(names.map(|name| name.into_string().unwrap()));
    assert!(!names.is_empty());
    for name in names {
        println!("{name}");
        let summary = case(&name).sim("t.yaml");
        assert!(!summary["expect"].as_array().unwrap().is_empty(), "{name} expects nothing");
    }
}

#[test]
fn dual_path_avoids_one_way_links_and_grey_zones_too() {
    for name in ["aodv-oneway.yaml", "grey-zone.yaml"] {
        let summary = case(name).sim("t.yaml --set routing=dual-path");
        assert!(number(&summary, "flows.f.pdr") >= 0.9, "{name}");
    }
}

#[test]
fn a_one_way_link_does_not_block_the_floods_of_the_layer_2_mesh() {
    let mesh = "--set networks.air.link=olsr --set routing=none --set traffic.mc.mode=broadcast";
    assert_eq!(
        number(&case("mcast-oneway.yaml").sim(&format!("t.yaml {mesh}")), "flows.mc.pdr"),
        1.0
    );
}

#[test]
fn jitter_lets_floods_reach_a_node_between_two_relays_that_cannot_hear_each_other() {
    let scratch = Scratch::with(
        "
duration: 110s
networks: { air: { waveform: 802.11a, propagation: { model: range, range: 120m } } }
nodes:
  s: { networks: air, position: [0, 0] }
  relay: { count: 2, networks: air, position: [80, -80], step: [0, 160] }
  d: { networks: air, position: [160, 0] }
routing: aodv
traffic: { f: { from: s, to: d, mode: multicast, rate: 10/s, size: 1000, stop: 100s } }",
    );
    let delivered = |overrides| number(&scratch.sim(overrides), "flows.f.pdr");
    // A frame of 1.4 ms outlasts the longest backoff, so without jitter the two relays always
    // overlap.
    assert_eq!(delivered("t.yaml --set networks.air.flood_jitter=0"), 0.0);
    // Two delays that are uniform over 8 frame times differ by more than one with probability
    // (7/8)^2.
    assert_within(0.05, delivered("t.yaml"), (7.0f64 / 8.0).powi(2), "delivery with jitter");
}

#[test]
fn olsr_packets_fit_the_smallest_mtu_of_any_network() {
    // `hub` has 140 selectors on `lan`, and floods its TCs and HNAs onto `narrow`.
    let prefixes = Vec::from_iter((0..80).map(|number| format!("192.168.{number}.0/24")));
    let scratch = Scratch::with(format!(
        "
duration: 14s
networks: {{ lan: {{ waveform: wire }}, narrow: {{ waveform: wire, mtu: 576 }} }}
nodes:
  hub: {{ networks: [lan, narrow], position: [0, 0], routing: {{ hna: [{}] }} }}
  n: {{ count: 140, networks: lan, position: [0, 0] }}
  far: {{ networks: narrow, position: [0, 0] }}
traffic: {{ f: {{ from: far, to: n, rate: 100/s, start: 12s, stop: 13.9s }} }}
pcap: hub",
        prefixes.join(", ")
    ));
    for (run, routing) in
        ["olsr", "stable-olsr", "olsr --set routing.reactive_hellos=true"].iter().enumerate()
    {
        scratch
            .hoplab(&format!("sim t.yaml --out {run} --set routing.protocol={routing}"))
            .exits_with(0);
        let summary = scratch.summary(&run.to_string());
        assert_eq!(number(&summary, "flows.f.pdr"), 1.0, "{routing}");
        assert_eq!(number(&summary, "dropped.too_big"), 0.0, "{routing}");
        let frames =
            pcap_frames(&std::fs::read(scratch.path(&format!("{run}/pcap/hub.pcap"))).unwrap());
        let largest = frames.iter().map(|frame| frame.len() - 14).max().unwrap();
        assert!((550..=576).contains(&largest), "{routing}: {largest}");
    }
}

#[test]
fn check_warns_where_broadcasts_reach_further_than_data_and_its_advice_helps() {
    let scratch = Scratch::with(
        "
duration: 80s
networks: { air: { waveform: 802.11b } }
nodes:
  a: { count: 6, networks: air, position: [0, 0], step: [40, 0] }
  b: { count: 6, networks: air, position: [0, 40], step: [40, 0] }
traffic: { f: { from: all, to: all, rate: 1/s, start: 30s, stop: 78s } }",
    );
    scratch.hoplab("check t.yaml").exits_with(0).says(&["on `air`, broadcasts at", "from a-1 to"]);
    assert!(number(&scratch.sim("t.yaml"), "flows.f.pdr") < 0.5);
    let advised = "t.yaml --set networks.air.phy.broadcast_rate=11Mbit/s";
    assert_eq!(scratch.hoplab(&format!("check {advised}")).exits_with(0).stderr, "");
    assert!(number(&scratch.sim(advised), "flows.f.pdr") > 0.99);
}

#[test]
fn links_calls_usable_exactly_the_links_that_carry_data() {
    // 11 Mbit/s in 22 MHz needs an SNR of 2^0.5 - 1, or -3.83 dB. A loss of 103.4 dB leaves -3.82
    // dB.
    for (loss, usable) in [(103.3, true), (103.5, false)] {
        let scratch = Scratch::with(format!(
            "
duration: 5s
routing: none
networks: {{ air: {{ waveform: 802.11b, propagation: {{ model: matrix, links: [[a, b, {loss}dB]] }} }} }}
nodes: {{ a: {{ networks: air }}, b: {{ networks: air }} }}
traffic: {{ f: {{ from: a, to: b, rate: 5/s, stop: 4s }} }}"
        ));
        let links = rows(&scratch.hoplab("links t.yaml").exits_with(0).stdout);
        assert_eq!(links[0]["usable"], usable.to_string());
        assert_eq!(number(&scratch.sim("t.yaml"), "flows.f.pdr"), f64::from(u8::from(usable)));
    }
}
