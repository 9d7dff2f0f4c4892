//! Tests of the propagation models, against their formulas in decibels.

use hoplab_proto::units::Db;
use hoplab_proto::{Instant, NetworkId, NodeId};
use hoplab_radio_emulator::{ChannelModel, Point};
use serde_json::{Value, json};

use crate::util::*;

/// The losses in dB, in both directions, between site 0 and each of `others` sites that stand
/// `distance` metres away.
fn losses(model: Value, distance: f64, others: u16) -> Vec<[f64; 2]> {
    let mut settings =
        medium_of(others + 1, vec![wideband("net", 0..2, serde_json::from_value(model).unwrap())]);
    settings.sites[0].position = Some(Point::new(distance, 0.0));
    let mut channel = ChannelModel::from_settings(&settings);
    let sent_mw = Db(47.0).ratio();
    let mut loss = |(a, b)| {
        Db::from_ratio(
            sent_mw
                / channel.received_mw(Instant::ZERO, NetworkId(0), NodeId(a), NodeId(b), sent_mw),
        )
        .0
    };
    (1..=others).map(|other| [(0, other), (other, 0)].map(&mut loss)).collect()
}

#[test]
fn each_model_gives_its_formulas_loss_at_300_mhz() {
    for (model, distance, expected) in [
        // 32.448 + 20 log 300 + 20 log (d in km)
        (json!({"free-space": {}}), 1000.0, 81.990),
        // 40 log d - 20 log 9 beyond the crossover at 113 m, and the free-space loss before it
        (json!({"two-ray": {}}), 1000.0, 100.915),
        (json!({"two-ray": {}}), 100.0, 61.990),
        // The two-ray loss plus 20 log (300 / 40)
        (json!({"egli": {}}), 1000.0, 118.416),
        (json!({"egli": {"terrain_loss": 10}}), 1000.0, 128.416),
        (json!({"log-distance": {}}), 1000.0, 21.990 + 90.0),
        (
            json!({"log-distance": {"exponent": 3.5, "reference_distance": 10, "reference_loss": 50}}),
            1000.0,
            120.0,
        ),
        // 30 dB less than the link budget of 141 dB
        (json!({"range": {"range": 1000}}), 1000.0, 111.0),
    ] {
        let loss = losses(model.clone(), distance, 1)[0][0];
        assert!((loss - expected).abs() < 0.0005, "{model}: {loss}");
    }
    assert_eq!(losses(json!({"range": {"range": 1000}}), 1000.1, 1)[0][0], f64::INFINITY);
}

#[test]
fn a_matrix_may_differ_by_direction() {
    let losses = losses(json!({"matrix": {"links": [["0", "1", 120, 130]]}}), 0.0, 2);
    assert_eq!((losses[0].map(f64::round), losses[1]), ([120.0, 130.0], [f64::INFINITY; 2]));
}

#[test]
fn shadowing_is_reciprocal_and_has_the_configured_standard_deviation() {
    let losses = losses(json!({"log-distance": {"shadowing": 8}}), 1000.0, 4000);
    assert!(losses.iter().all(|[forward, reverse]| forward == reverse));
    let variance = losses.iter().map(|[loss, _]| (loss - 111.99).powi(2)).sum::<f64>() / 4000.0;
    // The bound is a little over three standard errors, each 8 / sqrt(2 * 4000) = 0.09 dB.
    assert!((variance.sqrt() - 8.0).abs() < 0.3);
}

#[test]
fn the_range_model_agrees_with_exact_distances_while_nodes_move() {
    let model = serde_json::from_value(json!({"range": {"range": 250}})).unwrap();
    let mut settings = medium_of(6, vec![wideband("net", 0..6, model)]);
    let movements = [
        json!({"random-waypoint": {"area": [600, 600], "speed": [1, 40]}}),
        json!({"random-waypoint": {"area": [600, 600], "speed": [30], "pause": 3}}),
        json!({"waypoints": {"points": [[0, 0], [500, 300]], "speed": 25, "repeat": true}}),
        json!({"waypoints": {"points": [[0, 0], {"position": [0, 0], "at": 9}, {"position": [400, 0], "at": 9}]}}),
        json!({"convoy": {"route": [[-300, 0], [600, 100]], "speed": 5, "spacing": 10}}),
    ];
    for (site, mobility) in settings.sites.iter_mut().zip(movements) {
        site.position = None;
        site.mobility = Some(serde_json::from_value(mobility).unwrap());
    }
    // Asking for a position refreshes its cache, so the exact positions come from a second model.
    let [mut channel, mut exact] = [(); 2].map(|_| ChannelModel::from_settings(&settings));
    let mut counts = [0; 2];
    for now in (0..10_000).map(|step| at(step * 30_000)) {
        for (a, b) in (0..6).flat_map(|a| (0..a).map(move |b| (NodeId(a), NodeId(b)))) {
            let is_in_range = exact.position(now, a).distance(exact.position(now, b)).0 <= 250.0;
            assert_eq!(channel.received_mw(now, NetworkId(0), a, b, 1.0) > 0.0, is_in_range);
            counts[usize::from(is_in_range)] += 1;
        }
    }
    assert!(counts.iter().all(|&count| count > 10_000), "{counts:?}");
}
