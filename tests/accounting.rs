//! On any topology, every unicast packet is received or lost under a named cause.

use std::collections::BTreeSet;

use hoplab_proto::{Rng, Seed};

use crate::harness::*;

fn pick<'a>(rng: &mut Rng, choices: &[&'a str]) -> &'a str {
    choices[rng.below(choices.len() as u64) as usize]
}

/// Two networks that may share a band, with movement, overload, a jammer and faults.
fn random_topology(seed: u64) -> String {
    let rng = &mut Seed(seed).rng();
    let mut text = format!("seed: {seed}\nduration: {}ms\nnetworks:\n", 30_000 + rng.below(20_000));
    for name in ["a", "b"] {
        let radios =
            ["tdma, link: direct", "tdma, link: olsr", "scb, link: direct", "scb, link: nhd"];
        let (radio, band) = (pick(rng, &radios), pick(rng, &["shared", name]));
        let schedule = pick(rng, &["static", "demand"]);
        let (channels, queue) = (2 + rng.below(8), 2 + rng.below(30));
        if seed % 3 == 2 {
            let (waveform, link) =
                (pick(rng, &["802.11b", "802.11b", "wire"]), pick(rng, &["direct", "olsr"]));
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
    let (protocol, free) = (
        pick(rng, &["olsr", "olsr", "none", "aodv", "dual-path"]),
        pick(rng, &["free", "charged"]),
    );
    let (rate, size, cut, down) =
        (1 + rng.below(20), 16 + rng.below(1457), rng.below(30), rng.below(25));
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
    // The topologies are varied enough to lose packets in every way that a healthy lab can.
    let expected = "interference jammed link_cut no_link_route no_route node_down queue_full run_ended ttl_expired weak_signal";
    assert_eq!(Vec::from_iter(causes).join(" "), expected);
}
