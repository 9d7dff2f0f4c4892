//! Tests of the 802.11 and `wire` models, against arithmetic and Bianchi's model.

use serde_json::Value;

use crate::harness::*;

/// The goodput of one saturated 802.11b sender, which takes 1,983.1 µs for each 1,472-byte payload.
const SINGLE_SENDER_BPS: f64 = 1472.0 * 8.0 / 1983.1e-6;

/// Simulates `senders` nodes that saturate one 802.11b channel with 1,472-byte payloads for the
/// node `sink`, and returns the summary.
fn saturated(senders: usize, overrides: &str) -> Value {
    Scratch::with(format!(
        "duration: 20s\nrouting: none
networks: {{ air: {{ waveform: 802.11b, propagation: {{ model: range, range: 100m }} }} }}
nodes: {{ sink: {{ networks: air, position: [0, 0] }}, n: {{ count: {senders}, networks: air, position: [1, 0] }} }}
traffic: {{ load: {{ from: n, to: sink, rate: {}/s, size: 1472 }} }}",
        100 + 600 / senders
    ))
    .sim(&format!("t.yaml {overrides}"))
}

/// Returns the total goodput in bit/s, after checking that every packet is accounted for.
fn goodput(summary: &Value) -> f64 {
    assert_accounted_for(summary);
    number(summary, "traffic.goodput_bps")
}

#[test]
fn one_saturated_sender_takes_1983_us_a_packet() {
    assert!((goodput(&saturated(1, "")) / SINGLE_SENDER_BPS - 1.0).abs() < 0.005);
}

#[test]
fn one_saturated_802_11a_sender_takes_409_5_us_a_packet() {
    // In microseconds: DIFS 34, backoff 7.5 x 9, data 20 + 57 x 4, SIFS 16, and ACK 20 + 6 x 4.
    let summary = saturated(
        1,
        "--set networks.air.waveform=802.11a --set traffic.load.rate=3000/s --duration 5s",
    );
    assert!((goodput(&summary) / (1472.0 * 8.0 / 409.5e-6) - 1.0).abs() < 0.005);
}

/// Returns the saturation throughput in bit/s by Bianchi's model (IEEE JSAC 18(3), 2000), for
/// W = 32 and m = 5. Because of EIFS, a collision occupies the channel for as long as a success.
fn bianchi(stations: i32) -> f64 {
    let mut tau: f64 = 0.01;
    for _ in 0..1000 {
        let p = 1.0 - (1.0 - tau).powi(stations - 1);
        tau = 0.9 * tau
            + 0.1 * 2.0
                / (33.0 + 32.0 * p * (0..5).map(|stage| (2.0 * p).powi(stage)).sum::<f64>());
    }
    let idle = (1.0 - tau).powi(stations);
    let success = f64::from(stations) * tau * (1.0 - tau).powi(stations - 1);
    success * 1472.0 * 8.0 / (idle * 20e-6 + (1.0 - idle) * 1673.1e-6)
}

#[test]
fn the_throughput_of_contending_senders_agrees_with_bianchis_model() {
    for (stations, step) in [(5, 0), (20, 0), (5, 1), (20, 1)] {
        let summary = saturated(stations as usize, &format!("--set nodes.n.step=[{step},0]"));
        let measured = goodput(&summary);
        let model = bianchi(stations);
        println!("{stations}: {measured} against {model}");
        assert!((measured / model - 1.0).abs() < 0.01, "{stations}: {measured} against {model}");
    }
}

#[test]
fn hidden_senders_collide_unless_one_is_strong_enough_to_capture() {
    let apart = saturated(2, "--set nodes.n.position=[-90,0] --set nodes.n.step=[180,0]");
    // No formula covers hidden senders. The figure is hoplab's own mean over five seeds.
    assert_within(0.02, goodput(&apart), 3.71e6, "hidden senders");
    assert!(number(&apart, "traffic.lost.interference") > 0.0);
    let scratch = Scratch::with(
        "duration: 10s\nrouting: none
networks: { air: { waveform: 802.11b, propagation: { model: matrix, links: [[near, sink, 60dB], [far, sink, 90dB]] } } }
nodes: { sink: &n { networks: air }, near: *n, far: *n }
traffic: { near: &load { from: near, to: sink, rate: 600/s, size: 1472 }, far: { <<: *load, from: far } }",
    );
    let summary = scratch.sim("t.yaml");
    // The near sender wins every collision, so it sends almost as if it were alone.
    let [near, far] = ["near", "far"].map(|flow| number(&summary["flows"][flow], "goodput_bps"));
    assert_within(0.005, near, SINGLE_SENDER_BPS, "the near sender");
    assert!(far < 0.005 * near, "{far}");
}

#[test]
fn a_long_link_adds_its_round_trip_time_to_each_packet() {
    let far =
        saturated(1, "--set networks.air.propagation.range=50km --set nodes.n.position=[30km,0]");
    assert!((goodput(&far) / (1472.0 * 8.0 / (1983.1e-6 + 200.1e-6)) - 1.0).abs() < 0.005);
}

#[test]
fn networks_on_one_channel_defer_to_each_other() {
    let scratch = Scratch::with(
        "duration: 10s\nrouting: none
networks: { a: &net { waveform: 802.11b, band: one }, b: *net }
nodes: { x: { count: 2, networks: a, position: [0, 0], step: [5, 0] }, y: { count: 2, networks: b, position: [0, 5], step: [5, 0] } }
traffic: { x: &load { from: x-1, to: x-2, rate: 600/s, size: 1472 }, y: { <<: *load, from: y-1, to: y-2 } }",
    );
    // Two networks on one channel carry as much as the same four nodes on a single network.
    let single = scratch.sim("t.yaml --set nodes.y.networks=a --set networks.b=null");
    assert_within(0.01, goodput(&scratch.sim("t.yaml")), goodput(&single), "on one channel");
    let apart = scratch.sim("t.yaml --set networks.b.band=two");
    assert_within(0.005, goodput(&apart), 2.0 * SINGLE_SENDER_BPS, "on two channels");
}

#[test]
fn a_broadcast_is_sent_once_at_the_broadcast_rate() {
    // In microseconds: DIFS 50, backoff 310, preamble 192, and 1,536 x 8 bits at 1 Mbit/s.
    let summary = saturated(1, "--set traffic.load.mode=broadcast");
    assert!((goodput(&summary) / (1472.0 * 8.0 / 12_840e-6) - 1.0).abs() < 0.005);
}

#[test]
fn a_wire_delivers_at_its_configured_rate_and_delay() {
    let wire = "--set networks.air=null --set networks.air.waveform=wire --set networks.air.phy.rate=1Mbit/s --set networks.air.mac.delay=40ms";
    let light =
        saturated(1, &format!("{wire} --set traffic.load.rate=10/s --set traffic.load.stop=19s"));
    assert_eq!(
        ["pdr", "latency_ms.min", "latency_ms.max"].map(|figure| number(&light["traffic"], figure)),
        [1.0, 52.0, 52.0]
    );
    assert!((goodput(&saturated(1, wire)) / (1e6 * 1472.0 / 1500.0) - 1.0).abs() < 0.005);
}

#[test]
fn link_feedback_lets_olsr_reroute_before_the_hold_time_expires() {
    let scratch = Scratch::with(
        "networks: { air: { waveform: 802.11b, propagation: { model: range, range: 100m } } }
nodes: { n: { count: 3, networks: air, position: [0, 0], step: [10, 0] } }
events: [{ at: 30s, cut: [n-1, n-3] }]
traffic: { probe: { from: n-1, to: n-3, rate: 10/s, start: 20s, stop: 59s } }",
    );
    let lost = |overrides: &str| {
        number(&scratch.sim(&format!("t.yaml {overrides}")), "traffic.lost.link_cut")
    };
    // The link expires 6 s after the last hello, which came up to 2 s before the cut.
    let without_feedback = lost("");
    assert!((40.0..=60.0).contains(&without_feedback), "{without_feedback}");
    assert_eq!(lost("--set routing.link_feedback=true"), 1.0);
    assert_eq!(
        lost("--set networks.air.link=olsr --set networks.air.link.link_feedback=true"),
        1.0
    );
}

#[test]
fn up_to_64_packets_are_buffered_during_route_discovery() {
    for protocol in ["aodv", "dual-path"] {
        let overrides = format!(
            "--set routing={protocol} --set nodes.n.position=[900,0] --set traffic.load.stop=1s --duration 30s"
        );
        let lost = &saturated(1, &overrides)["traffic"]["lost"];
        assert_eq!((number(lost, "no_route"), number(lost, "queue_full")), (64.0, 700.0 - 64.0));
        let summary = Scratch::new().sim(&format!("hello --set routing={protocol}"));
        assert_eq!(number(&summary, "traffic.pdr"), 1.0, "even the first packet arrives");
    }
}
