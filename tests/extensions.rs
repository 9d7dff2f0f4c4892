//! Tests of HOLSR, Fast-OLSR and stability-based OLSR, mostly in their papers' scenarios.

use serde_json::Value;

use crate::harness::*;

/// Returns the routing packets per second, summed over all networks.
fn control_packets(summary: &Value) -> f64 {
    let networks = summary["networks"].as_object().unwrap().values();
    networks.map(|network| number(network, "l3_control_packets_per_s")).sum()
}

#[test]
fn flat_olsr_sends_4_to_4_6_times_as_many_control_packets_as_holsr() {
    let scratch = Scratch::new();
    let [holsr, flat] = ["holsr", "olsr"].map(|protocol| {
        scratch.sim(&format!("battlefield-131 --duration 60s --set expect=null --set routing={protocol} --set routing.mid=false"))
});
    assert_accounted_for(&holsr);
    // The range is that of the paper's five pause times.
    let ratio = control_packets(&flat) / control_packets(&holsr);
    assert!((4.0..=4.6).contains(&ratio), "{ratio}");
}

#[test]
fn multicast_reaches_every_cluster() {
    let scratch = Scratch::with(
        "duration: 40s
networks:
  low: { waveform: wb-tdma, link: direct, propagation: { model: range, range: 1km } }
  high: { waveform: wire, level: 2 }
nodes:
  n: { count: 12, networks: low, gateways: { high: [1, 8] }, position: [0, 0], step: [900, 0] }
routing: holsr
traffic: { news: { from: all, to: all, mode: multicast, rate: 1/s, start: 25s, stop: 35s } }",
    );
    assert_eq!(number(&scratch.sim("t.yaml"), "traffic.pdr"), 1.0);
}

/// Simulates a car that receives a stream while it drives past 54 cells of 200 m. The car first
/// passes eight other cells, which gives its router time to switch to fast mode.
///
/// Returns the summary, and the fraction of the stream that is lost if each hand-off loses one fast
/// hello interval of 120 ms. The paper's bounds on loss are multiples of that fraction.
fn drive(kmh: f64, overlap: f64, overrides: &str) -> (Value, f64) {
    let speed = kmh / 3.6;
    let step = 200.0 * (1.0 - overlap);
    let start = (8.0 * step - 100.0) / speed;
    let time = (53.0 * step + 200.0) / speed;
    let summary = Scratch::new().sim(&format!(
        "drive-by --set expect=null --set nodes.cell.step=[{step},0] --set nodes.car.mobility.speed={speed} \
         --set traffic.stream.start={start:.3} --set traffic.stream.stop={:.3} --duration {:.3} {overrides}",
        start + time,
        start + time + 2.0
    ));
    assert_accounted_for(&summary);
    (summary, 54.0 * 0.12 / time)
}

#[test]
fn fast_olsr_loses_between_two_and_three_hello_intervals_at_each_hand_off() {
    for (kmh, overlap) in [(150.0, 0.03), (80.0, 0.25)] {
        let (summary, unit) = drive(kmh, overlap, "");
        let loss = (1.0 - number(&summary, "traffic.pdr")) / unit;
        assert!((2.0..=3.0).contains(&loss), "{kmh} km/h: {loss}");
    }
}

#[test]
fn buffering_makes_hand_offs_lossless() {
    let (summary, _) = drive(150.0, 0.03, "--set routing.fast.buffering=true");
    assert_eq!(number(&summary, "traffic.pdr"), 1.0);
}

#[test]
fn stable_olsr_uses_positions_to_choose_the_relay_that_stays_in_range() {
    // Both relays connect `a` to `d`, but `leaver` moves out of `d`'s range at 50 s.
    let scratch = Scratch::with(
        "duration: 40s
networks: { air: { waveform: 802.11b, propagation: { model: range, range: 250m } } }
nodes:
  a: { networks: air, position: [0, 0] }
  leaver: { networks: air, mobility: { model: waypoints, points: [[200, 0], [0, 0]], speed: 1m/s } }
  stayer: { networks: air, position: [200, 10] }
  d: { networks: air, position: [400, 0] }
  e: { networks: air, position: [-200, 0] }
  f: { networks: air, position: [-400, 0] }
pcap: [a]",
    );
    // A hello lists MPRs under link code 10. Node `a` has two MPRs: `e` (10.1.0.5) on one side, and
    // either `leaver` (10.1.0.2) or `stayer` (10.1.0.3) on the other.
    let names_as_mpr = |protocol: &str, host: u8| {
        scratch.sim(&format!("t.yaml --set routing={protocol}"));
        let capture = std::fs::read(scratch.path("out/pcap/a.pcap")).unwrap();
        let listing = [10, 0, 0, 12, 10, 1, 0, host, 10, 1, 0, 5];
        capture[capture.len() / 2..].windows(12).any(|bytes| bytes == listing)
    };
    assert_eq!([names_as_mpr("olsr", 2), names_as_mpr("olsr", 3)], [true, false]);
    assert_eq!([names_as_mpr("stable-olsr", 2), names_as_mpr("stable-olsr", 3)], [false, true]);
}

#[test]
fn an_extensions_settings_are_refused_under_another_protocol() {
    let outcome = Scratch::new().hoplab("check hello --set routing.fast.buffering=true");
    outcome.exits_with(2).says(&["belongs to `fast-olsr`"]);
}
