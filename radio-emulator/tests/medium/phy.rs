//! Link budgets, jamming and shared bands.

use hoplab_proto::units::Dbm;
use hoplab_proto::v1::Cause;
use hoplab_proto::{Frame, NetworkId, NodeId};
use hoplab_radio_emulator::JammerConfig;

use crate::bench::*;

#[test]
fn a_link_closes_up_to_141_db() {
    let dropped = |loss| {
        run(
            &config(2, vec![wideband("net", 0..2, matrix(&[(0, 1, loss)]))]),
            [(1, 1, data(Some(0), 9))],
        )
        .dropped
    };
    assert_eq!((dropped(141.0), dropped(141.01)), (vec![], vec![Cause::WeakSignal]));
}

/// One slot over a link with `margin` dB to spare, its first `dead` hops jammed.
fn jammed_slot(margin: f64, dead: u64) -> Vec<Cause> {
    let mut config =
        config(3, vec![wideband("net", 0..2, matrix(&[(0, 1, 141.0 - margin), (2, 0, 50.0)]))]);
    let (start, stop) = (at(SLOT_US), at(SLOT_US + dead * SLOT_US / 3));
    config.jammers = vec![JammerConfig {
        site: NodeId(2),
        network: NetworkId(0),
        power: Dbm(47.0),
        channels: 100,
        start,
        stop,
    }];
    run(&config, [(1, 1, data(Some(0), 9))]).dropped
}

#[test]
fn a_slot_survives_one_dead_hop_at_2_62_db_and_never_two() {
    assert_eq!(jammed_slot(2.63, 1), []);
    assert_eq!(jammed_slot(2.61, 1), [Cause::Jammed]);
    assert_eq!(jammed_slot(60.0, 2), [Cause::Jammed]);
}

#[test]
fn networks_on_one_band_collide_as_often_as_their_hops_meet() {
    const ROUNDS: u64 = 10_000;
    let delivery = |second_band| {
        let links = matrix(&[(0, 1, 100.0), (2, 3, 100.0), (3, 0, 90.0)]);
        let mut config =
            config(4, vec![wideband("a", 0..2, links.clone()), wideband("b", 2..4, links)]);
        config.networks.iter_mut().for_each(|network| network.hopping.channels = 4);
        config.networks[1].band = second_band;
        let other = Frame { network: NetworkId(1), ..data(Some(0), 9) };
        let frames = (0..ROUNDS)
            .map(|n| n * 2 * SLOT_US)
            .flat_map(|t| [(t, 1, data(Some(0), 9)), (t, 3, other.clone())]);
        let outcome = run(&config, frames);
        assert!(outcome.dropped.iter().all(|&cause| cause == Cause::Interference));
        outcome.delivered.iter().filter(|delivery| delivery.1 == 0).count() as f64 / ROUNDS as f64
    };
    // (1-p)^3 + 3p(1-p)^2 with p = 1/4.
    assert!((delivery(0) - 0.84375).abs() < 0.012);
    assert_eq!(delivery(1), 1.0);
}
