//! Tests of the physical layer: link budgets, jamming, and interference on a shared band.

use hoplab_proto::contract::v1::Cause;
use hoplab_proto::units::Dbm;
use hoplab_proto::{NetworkId, NodeId};
use hoplab_radio_emulator::JammerSettings;

use crate::util::*;

#[test]
fn a_link_works_up_to_141_db_of_path_loss() {
    let dropped = |loss| {
        run(
            &medium_of(2, vec![wideband("net", 0..2, matrix(&[(0, 1, loss)]))]),
            [(1, 1, data(Some(0), 9))],
        )
        .dropped
    };
    assert_eq!((dropped(141.0), dropped(141.001)), (vec![], vec![Cause::WeakSignal]));
}

/// Sends one slot over a link that is `margin` dB above the threshold, while the slot's first
/// `jammed_hops` hops are jammed. Returns the causes of the drops.
fn jammed_slot(margin: f64, jammed_hops: u64) -> Vec<Cause> {
    let mut settings =
        medium_of(3, vec![wideband("net", 0..2, matrix(&[(0, 1, 141.0 - margin), (2, 0, 50.0)]))]);
    let mut jammer = JammerSettings::new(NodeId(2), NetworkId(0), Dbm(47.0), 100);
    jammer.start = at(SLOT_US);
    jammer.stop = at(SLOT_US + jammed_hops * SLOT_US / 3);
    settings.jammers = vec![jammer];
    run(&settings, [(1, 1, data(Some(0), 9))]).dropped
}

#[test]
fn a_slot_survives_one_jammed_hop_with_2_62_db_of_margin_but_never_two() {
    // Two clean hops of three need a capacity of 1.5 each: an SINR of 2^1.5 - 1, or 2.6208 dB.
    assert_eq!(jammed_slot(2.621, 1), []);
    assert_eq!(jammed_slot(2.620, 1), [Cause::Jammed]);
    assert_eq!(jammed_slot(60.0, 2), [Cause::Jammed]);
}

#[test]
fn networks_on_one_band_collide_as_often_as_their_hops_share_a_channel() {
    const ROUNDS: u64 = 10_000;
    let delivery = |second_band| {
        let links = matrix(&[(0, 1, 100.0), (2, 3, 100.0), (3, 0, 90.0)]);
        let mut settings =
            medium_of(4, vec![wideband("a", 0..2, links.clone()), wideband("b", 2..4, links)]);
        for network in &mut settings.networks {
            network.hopping.channels = 4;
        }
        settings.networks[1].band = second_band;
        let other = data_on(1, Some(0), 9);
        let frames = (0..ROUNDS)
            .map(|n| n * 2 * SLOT_US)
            .flat_map(|t| [(t, 1, data(Some(0), 9)), (t, 3, other.clone())]);
        let outcome = run(&settings, frames);
        assert!(outcome.dropped.iter().all(|&cause| cause == Cause::Interference));
        outcome.delivered.iter().filter(|delivery| delivery.1 == 0).count() as f64 / ROUNDS as f64
    };
    // A slot survives if at most one of its three hops collides: (1-p)^3 + 3p(1-p)^2 with p = 1/4.
    // The bound is three standard errors of 0.0036.
    assert!((delivery(0) - 0.84375).abs() < 0.011);
    assert_eq!(delivery(1), 1.0);
}
