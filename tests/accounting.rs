//! Tests that every packet is either received or counted as lost.
//!
//! A lost unicast packet is counted where it is dropped, so the summary's own figures check each
//! other. For broadcast and multicast, hoplab computes `not_reached` as `expected - received`.
//! Those flows are therefore checked against arithmetic and against the nodes' packet captures.

use std::collections::BTreeSet;

use hoplab_proto::{Rng, Seed};
use serde_json::Value;

use crate::harness::*;

fn pick<'a>(rng: &mut Rng, choices: &[&'a str]) -> &'a str {
    choices[rng.below(choices.len() as u64) as usize]
}

/// Returns a topology with two networks that may share a band, and with movement, overload, a
/// jammer, a cut and a node that restarts.
fn random_topology(seed: u64) -> String {
    let rng = &mut Seed(seed).rng();
    let mut text = format!("seed: {seed}\nduration: {}ms\nnetworks:\n", 30_000 + rng.below(20_000));
    for name in ["a", "b"] {
        let radios =
            ["tdma, link: direct", "tdma, link: olsr", "scb, link: direct", "scb, link: nhd"];
        let radio = pick(rng, &radios);
        let band = pick(rng, &["shared", name]);
        let schedule = pick(rng, &["static", "demand"]);
        let channels = 2 + rng.below(8);
        let queue = 2 + rng.below(30);
        if seed % 3 == 2 {
            let waveform = pick(rng, &["802.11b", "802.11b", "wire"]);
            let link = pick(rng, &["direct", "olsr"]);
            let band = if waveform == "wire" { name } else { band };
            text += &format!(
                "  {name}: {{ waveform: {waveform}, link: {link}, band: {band}, mac: {{ queue_packets: {queue} }} }}\n"
            );
            continue;
        }
        text += &format!(
            "  {name}: {{ waveform: wb-{radio}, band: {band}, hopping: {{ channels: {channels} }}, \
             mac: {{ queue_packets: {queue}, schedule: {schedule} }}, propagation: {{ model: log-distance, exponent: 4.5, shadowing: 4dB }} }}\n"
        );
    }
    text += "nodes:\n";
    for (group, networks) in [("x", "a"), ("y", "b"), ("g", "a, b")] {
        let mobility = "{ model: random-waypoint, area: [1km, 1km], speed: [1, 40] }";
        text += &format!(
            "  {group}: {{ count: {}, networks: [{networks}], mobility: {mobility} }}\n",
            2 + rng.below(4)
        );
    }
    let protocol = pick(rng, &["olsr", "olsr", "none", "aodv", "dual-path"]);
    let free = pick(rng, &["free", "charged"]);
    let rate = 1 + rng.below(20);
    let size = 16 + rng.below(1457);
    let cut = rng.below(30);
    let down = rng.below(25);
    text + &format!(
        "routing: {protocol}
airtime: {{ control: {free} }}
jammers: {{ j: {{ network: a, position: [500, 500], channels: 1, start: 20s }} }}
traffic:
  small: {{ from: all, to: all, rate: 5/s, size: 16, arrivals: poisson }}
  large: {{ from: x, to: [y, g], rate: {rate}/s, size: {size} }}
events: [{{ at: {cut}s, cut: [x, g-1] }}, {{ at: {down}s, node_down: g-2 }}, {{ at: 28s, node_up: g-2 }}]
"
    )
}

#[test]
fn every_unicast_packet_is_received_or_lost_under_a_named_cause() {
    let mut causes = BTreeSet::new();
    for seed in 0..90 {
        let summary = Scratch::with(random_topology(seed)).sim("t.yaml");
        assert_accounted_for(&summary);
        let lost = summary["traffic"]["lost"].as_object().unwrap();
        causes
            .extend(lost.iter().filter(|(_, count)| **count != 0).map(|(cause, _)| cause.clone()));
    }
    // The topologies are varied enough to lose packets for each of these causes.
    let expected = "interference jammed link_cut no_link_route no_route node_down queue_full run_ended ttl_expired weak_signal";
    assert_eq!(Vec::from_iter(causes).join(" "), expected);
}

/// Returns how many different packets of a flow are in a node's capture, and how many copies of
/// them. The flow is identified by its payload size, which no other flow may share.
fn captured(scratch: &Scratch, node: &str, payload_bytes: usize) -> (usize, usize) {
    // The Ethernet, IP and UDP headers take 42 bytes, and flows use UDP port 9.
    let frames =
        pcap_frames(&std::fs::read(scratch.path(&format!("out/pcap/{node}.pcap"))).unwrap());
    let payloads = Vec::from_iter(
        frames
            .iter()
            .filter(|frame| frame.len() == 42 + payload_bytes && frame[36..38] == [0, 9])
            .map(|frame| &frame[42..]),
    );
    // A payload holds the packet's sequence number, which tells the packets of one sender apart.
    (BTreeSet::from_iter(&payloads).len(), payloads.len())
}

/// Returns a flow's `sent`, `expected`, `received` and `lost.not_reached`.
fn counts(summary: &Value, flow: &str) -> [usize; 4] {
    ["sent", "expected", "received", "lost.not_reached"]
        .map(|figure| number(&summary["flows"][flow], figure) as usize)
}

/// Six nodes in a row, each in range of its neighbours only. `n-2` sends ten packets before the
/// link from `n-4` to `n-5` is cut, and ten afterwards. `n-3` relays, but is not an intended
/// receiver.
const CUT_CHAIN: &str = "
duration: 60s
networks: { net: { waveform: wb-tdma, propagation: { model: range, range: 1km } } }
nodes: { n: { count: 6, networks: net, position: [0, 0], step: [900, 0] } }
events: [{ at: 45s, cut: [n-4, n-5] }]
traffic:
  whole: &flow { from: n-2, to: [n-1, n-2, n-4, n-5, n-6], rate: 2/s, size: 40, start: 35s, stop: 40s }
  cut: { <<: *flow, size: 41, start: 50s, stop: 55s }
pcap: all
";

#[test]
fn broadcast_and_multicast_miss_exactly_the_receivers_that_they_cannot_reach() {
    const RECEIVERS: [&str; 4] = ["n-1", "n-4", "n-5", "n-6"];
    let scratch = Scratch::with(CUT_CHAIN);
    // The last column is how many of `RECEIVERS` can be reached, before and after the cut.
    for (mode, waveform, link, routing, reachable) in [
        ("broadcast", "wb-tdma", "direct", "none", [1, 1]),
        ("broadcast", "wb-tdma", "olsr", "none", [4, 2]),
        ("broadcast", "wb-scb", "direct", "none", [4, 2]),
        ("multicast", "wb-tdma", "direct", "olsr", [4, 2]),
        ("multicast", "wb-tdma", "direct", "aodv", [4, 2]),
        ("multicast", "wb-tdma", "olsr", "olsr", [4, 2]),
    ] {
        let case = format!(
            "--set traffic.*.mode={mode} --set networks.net.waveform={waveform} \
             --set networks.net.link={link} --set routing={routing}"
        );
        let summary = scratch.sim(&format!("t.yaml {case}"));
        for (flow, size, reachable) in [("whole", 40, reachable[0]), ("cut", 41, reachable[1])] {
            let expected = [10, 10 * 4, 10 * reachable, 10 * (4 - reachable)];
            assert_eq!(counts(&summary, flow), expected, "{flow}: {case}");
            let in_captures = RECEIVERS.map(|node| captured(&scratch, node, size).0);
            let by_arithmetic = [0, 1, 2, 3].map(|index| if index < reachable { 10 } else { 0 });
            assert_eq!(in_captures, by_arithmetic, "{flow}: {case}");
        }
        let not_reached = 10 * (8 - reachable[0] - reachable[1]);
        assert_eq!(number(&summary, "traffic.lost.not_reached") as usize, not_reached, "{case}");
    }
}

#[test]
fn on_lossy_networks_broadcast_and_multicast_counts_match_the_packet_captures() {
    let flows = "traffic:
  broadcast: { from: x-1, to: x, mode: broadcast, rate: 2/s, size: 17, start: 5s, stop: 25s }
  multicast: { from: x-1, to: [x, y], mode: multicast, rate: 2/s, size: 18, start: 5s, stop: 25s }
";
    let mut total_received = 0;
    let mut total_missed = 0;
    let mut extra_copies = 0;
    for seed in 0..18 {
        let scratch =
            Scratch::with(random_topology(seed).replace("traffic:\n", flows) + "pcap: all");
        let summary = scratch.sim("t.yaml");
        let nodes = rows(&scratch.ok("positions t.yaml"));
        for (flow, size, groups) in [("broadcast", 17, &['x'][..]), ("multicast", 18, &['x', 'y'])]
        {
            let names = nodes.iter().map(|row| &row["node"]);
            let receivers =
                Vec::from_iter(names.filter(|name| name.starts_with(groups) && *name != "x-1"));
            let sent = 2 * 20;
            let mut received = 0;
            for node in &receivers {
                let (packets, copies) = captured(&scratch, node, size);
                received += packets;
                extra_copies += copies - packets;
            }
            let expected = sent * receivers.len();
            assert_eq!(
                counts(&summary, flow),
                [sent, expected, received, expected - received],
                "{flow}, seed {seed}"
            );
            total_received += received;
            total_missed += expected - received;
        }
    }
    // The topologies must exercise all three outcomes.
    assert!(total_received > 0 && total_missed > 0 && extra_copies > 0);
}

/// Returns a topology whose links duplicate, lose and reorder packets, and whose nodes restart.
/// Every node is on a fast and a slow network, so copies of a flood arrive far apart.
fn duplicating_topology(seed: u64) -> String {
    let rng = &mut Seed(seed).rng();
    let fast = pick(rng, &["pipe", "wb-tdma", "802.11a"]);
    let slow = pick(rng, &["mb-scb", "wb-scb", "802.11b"]);
    let routing = pick(rng, &["olsr", "olsr", "fast-olsr", "aodv"]);
    let loss = rng.below(25);
    let duplicate = pick(rng, &["20%", "60%", "100%"]);
    let jitter = pick(rng, &["5ms", "100ms", "900ms"]);
    let lasts = pick(rng, &["10ms", "2s"]);
    let step = pick(rng, &["20", "150", "900"]);
    let rate = pick(rng, &["2/s", "20/s", "700/s"]);
    let impair =
        format!("{{ loss: {loss}%, duplicate: {duplicate}, delay: {jitter}, jitter: {jitter} }}");
    format!(
        "seed: {seed}\nduration: 30s\nrouting: {routing}\npcap: all
networks:
  fast: {{ waveform: {fast}, link: direct, impair: {impair} }}
  slow: {{ waveform: {slow}, impair: {impair} }}
nodes: {{ n: {{ count: 5, networks: [fast, slow], position: [0, 0], step: [{step}, 0] }} }}
chaos: {{ restarts: {{ rate: 10/min, lasts: {lasts} }} }}
traffic:
  one: {{ from: n-1, to: n-4, rate: {rate}, size: 20, start: 10s, bursts: {{ on: 2s, off: 5s }} }}
  any: {{ from: all, to: all, rate: 2/s, size: 21, arrivals: poisson }}
  group: {{ from: [n-1, n-3], to: all, mode: multicast, rate: 2/s, size: 22 }}
  script: {{ from: n-2, mgen: script.mgn, start: 10s }}
"
    )
}

/// Counts the different packets with this payload size that the captures show reaching a receiver,
/// and all copies of them.
fn arrivals_in_captures(scratch: &Scratch, payload_bytes: usize) -> (usize, usize) {
    let mut distinct = 0;
    let mut copies = 0;
    for number in 1..=5 {
        let pcap = std::fs::read(scratch.path(&format!("out/pcap/n-{number}.pcap"))).unwrap();
        let own = [10, 1, 0, number];
        let mut packets = BTreeSet::new();
        for frame in pcap_frames(&pcap) {
            if frame.len() != 42 + payload_bytes || frame[36..38] != [0, 9] {
                continue;
            }
            let source = &frame[26..30];
            let destination = &frame[30..34];
            if source != own && (destination == own || destination[0] == 239) {
                // A script's packets differ in their IP identification, and a flow's in the
                // payload.
                packets.insert([&frame[18..20], source, &frame[42..]].concat());
                copies += 1;
            }
        }
        distinct += packets.len();
    }
    (distinct, copies)
}

#[test]
fn with_duplicates_jitter_and_restarts_delivery_is_the_number_of_distinct_packets_captured() {
    let flows = [("one", 20), ("any", 21), ("group", 22), ("script", 33)];
    let mut extra_copies = [0; 4];
    for seed in 0..30 {
        let scratch = Scratch::with(duplicating_topology(seed));
        scratch.write("script.mgn", "0 ON 1 UDP DST n-5/5000 PERIODIC [10 33]");
        let summary = scratch.sim("t.yaml");
        assert_accounted_for(&summary);
        for ((name, size), extra) in flows.iter().zip(&mut extra_copies) {
            let flow = &summary["flows"][name];
            let (distinct, copies) = arrivals_in_captures(&scratch, *size);
            assert_eq!(number(flow, "received"), distinct as f64, "{name}, seed {seed}");
            *extra += copies - distinct;
            let places = flow["lost_at"].as_object().unwrap().values();
            let placed: f64 = places.map(|count| count.as_f64().unwrap()).sum();
            let unicast_losses =
                number(flow, "expected") - distinct as f64 - number(flow, "lost.not_reached");
            assert_eq!(placed, unicast_losses, "{name}, seed {seed}");
        }
    }
    assert!(extra_copies.iter().all(|&count| count > 100), "{extra_copies:?}");
}

#[test]
fn a_packet_whose_copy_arrives_is_taken_off_the_cause_that_lost_its_original() {
    // In the first half, only copies can make up for `impaired` losses. In the second, a cut loses
    // originals and copies alike.
    let scratch = Scratch::with(
        "duration: 1min
networks: { left: { waveform: wire, impair: { duplicate: 100% } }, right: { waveform: wire } }
nodes:
  a: { networks: left, routing: { protocol: static, gateway: relay } }
  relay: { networks: [left, right], routing: none }
  b: { networks: right, routing: none }
traffic: { f: { from: a, to: b, rate: 100/s, stop: 50s } }
events:
  - { at: 0s, impair: { between: [relay, b], loss: 50% } }
  - { at: 30s, cut: [a, relay] }",
    );
    let flow = &scratch.sim("t.yaml")["flows"]["f"];
    let impaired = 3_000.0 - number(flow, "received");
    assert_within(0.1, impaired, 750.0, "the packets that lost both copies");
    let counts = ["lost.link_cut", "lost_at.a", "lost.impaired", "lost_at.relay"];
    assert_eq!(counts.map(|key| number(flow, key)), [2_000.0, 2_000.0, impaired, impaired]);
}
