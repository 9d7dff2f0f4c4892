//! Tests of the cause under which SCB counts a packet that a wave did not bring to its addressee.

use hoplab_proto::contract::v1::Cause;
use hoplab_proto::units::{Db, Dbm, Share};
use hoplab_proto::{Duration, NetworkId, NodeId};
use hoplab_radio_emulator::*;

use crate::scb::{chain, discovery_frame, scb, slots};
use crate::util::*;

/// A path loss that carries frames with 21 dB to spare.
const STRONG: f64 = 120.0;
/// A path loss that carries frames only if two relays add their powers.
const HALF: f64 = 143.0;

/// An SCB network with the given strong links.
fn linked(nodes: u16, links: &[(u16, u16)]) -> MediumSettings {
    scb(nodes, &Vec::from_iter(links.iter().map(|&(a, b)| (a, b, STRONG))))
}

/// Something that keeps a wave from passing a node.
#[derive(Clone, Copy)]
enum Obstacle {
    Jam(u16),
    Cut(u16, u16),
    Down(u16),
}
use Obstacle::*;

fn add_event(settings: &mut MediumSettings, micros: u64, kind: EventKind) {
    settings.events.push(MediumEvent::new(MediumEvent::UNNUMBERED, at(micros), None, kind));
}

fn with(mut settings: MediumSettings, obstacles: &[Obstacle]) -> MediumSettings {
    for &obstacle in obstacles {
        let kind = match obstacle {
            Cut(a, b) => EventKind::cut(vec![NodeId(a)], vec![NodeId(b)]),
            Down(node) => EventKind::power_off(vec![NodeId(node)]),
            Jam(node) => {
                // Only `node` hears the jammer, which is on every channel.
                let site = settings.sites.len() as u16;
                settings.sites.push(SiteSettings::new(&site.to_string()));
                let jammer = JammerSettings::new(NodeId(site), NetworkId(0), Dbm(47.0), 100);
                settings.jammers.push(jammer);
                let loss = Db(60.0);
                EventKind::path_loss(vec![NodeId(site)], vec![NodeId(node)], loss, loss)
            }
        };
        add_event(&mut settings, 0, kind);
    }
    settings
}

/// The drops of one packet from node 0 to `addressee`.
fn drops(settings: &MediumSettings, addressee: u16) -> Vec<Cause> {
    run(settings, [(1, 0, data(Some(addressee), 9))]).dropped
}

#[test]
fn an_obstacle_has_the_same_cause_at_every_hop_as_under_tdma() {
    let obstacles = |node| [Jam(node), Cut(node - 1, node), Down(node)];
    let causes = [Cause::Jammed, Cause::LinkCut, Cause::NodeDown];
    for (obstacle, cause) in obstacles(1).into_iter().zip(causes) {
        let tdma = medium_of(2, vec![wideband("net", 0..2, matrix(&[(0, 1, STRONG)]))]);
        assert_eq!(drops(&with(tdma, &[obstacle]), 1), [cause]);
    }
    // The wave pauses after its fourth hop.
    for node in 1..7 {
        for (obstacle, cause) in obstacles(node).into_iter().zip(causes) {
            assert_eq!(drops(&with(chain(7), &[obstacle]), 6), [cause], "at node {node}");
        }
    }
}

#[test]
fn interference_at_a_relay_is_the_cause_for_the_nodes_behind_it() {
    // The source's second packet drowns the first at node 5, which it is too weak to reach.
    let mut links = vec![(4, 5, 140.0), (0, 5, 142.0), (5, 6, STRONG)];
    links.extend((0..4).map(|node| (node, node + 1, STRONG)));
    let frames = vec![(1, 0, data(Some(6), 244)); 2];
    assert_eq!(run(&scb(7, &links), frames.clone()).dropped, [Cause::Interference]);
    // A jammed node on a side branch does not take the blame.
    links.push((1, 7, STRONG));
    assert_eq!(run(&with(scb(8, &links), &[Jam(7)]), frames).dropped, [Cause::Interference]);
}

#[test]
fn an_addressee_out_of_reach_stays_weak_whatever_else_is_wrong() {
    // Node 4 is linked only to node 5.
    let islands = || linked(6, &[(0, 1), (1, 2), (2, 3), (4, 5)]);
    for obstacle in [Jam(1), Jam(4), Cut(1, 2), Cut(4, 5), Cut(2, 4), Down(2), Down(5)] {
        assert_eq!(drops(&with(islands(), &[obstacle]), 4), [Cause::WeakSignal]);
    }
    // These two are judged as they are under TDMA, whatever the distance.
    assert_eq!(drops(&with(islands(), &[Down(4)]), 4), [Cause::NodeDown]);
    assert_eq!(drops(&with(islands(), &[Cut(0, 4)]), 4), [Cause::LinkCut]);
}

#[test]
fn a_loss_is_jammed_only_if_the_packet_would_have_arrived_without_the_jammer() {
    let in_a_row = |obstacles: &[Obstacle]| drops(&with(chain(5), obstacles), 4);
    assert_eq!(in_a_row(&[Jam(1), Cut(2, 3)]), [Cause::LinkCut]);
    assert_eq!(in_a_row(&[Jam(1), Down(3)]), [Cause::NodeDown]);
    assert_eq!(in_a_row(&[Cut(0, 1), Down(3)]), [Cause::NodeDown]);
    let diamond = || linked(4, &[(0, 1), (0, 2), (1, 3), (2, 3)]);
    let side_by_side = |obstacles: &[Obstacle]| drops(&with(diamond(), obstacles), 3);
    assert_eq!(side_by_side(&[Jam(1)]), []);
    assert_eq!(side_by_side(&[Jam(1), Cut(2, 3)]), [Cause::Jammed]);
    assert_eq!(side_by_side(&[Jam(1), Down(2)]), [Cause::Jammed]);
    assert_eq!(side_by_side(&[Cut(0, 1), Down(2)]), [Cause::LinkCut]);
}

#[test]
fn losing_one_of_two_relays_that_must_add_their_powers_has_that_relays_cause() {
    let links = [(0, 1, STRONG), (0, 2, STRONG), (1, 3, HALF), (2, 3, HALF)];
    assert_eq!(drops(&with(scb(4, &links), &[Jam(2)]), 3), [Cause::Jammed]);
    assert_eq!(drops(&with(scb(4, &links), &[Down(2)]), 3), [Cause::NodeDown]);
    // With the cut, node 2 still gets the packet, but relays it a slot later than node 1.
    let detour = [&links[..], &[(1, 2, STRONG)]].concat();
    assert_eq!(drops(&with(scb(4, &detour), &[Cut(0, 2)]), 3), [Cause::LinkCut]);
}

#[test]
fn a_relay_that_is_switched_off_while_it_holds_a_paused_wave_is_the_cause() {
    // A frame has eight CB slots of four slots. Node 4 holds the wave from slot 36 to slot 64.
    let mut settings = chain(7);
    add_event(&mut settings, 50 * SLOT_US, EventKind::power_off(vec![NodeId(4)]));
    assert_eq!(drops(&settings, 6), [Cause::NodeDown]);
}

#[test]
fn an_impairment_acts_between_the_source_and_the_addressee_only() {
    let impaired = |from, to| {
        let mut impairment = Impairment::default();
        impairment.loss = Share(1.0);
        let mut settings = chain(3);
        let kind = EventKind::impair(vec![NodeId(from)], vec![NodeId(to)], impairment);
        add_event(&mut settings, 0, kind);
        drops(&settings, 2)
    };
    assert_eq!(impaired(0, 2), [Cause::Impaired]);
    assert_eq!(impaired(0, 1), []);
}

#[test]
fn a_fade_stays_weak_beside_obstacles_that_are_not_in_the_way() {
    // The links to node 2 have 2 dB to spare. Nodes 3, 4 and 5 are dead ends.
    let links = [(0, 1, 139.0), (1, 2, 139.0), (0, 3, STRONG), (0, 4, STRONG), (0, 5, STRONG)];
    let mut settings = with(scb(6, &links), &[Jam(3), Cut(0, 4), Down(5)]);
    let mut fading = Fading::default();
    fading.coherence = Some(Duration::from_millis(10));
    settings.networks[0].fading = Some(fading);
    let outcome = run(&settings, (0..100).map(|second| (second * 1_000_000, 0, data(Some(2), 9))));
    assert!(!outcome.delivered.is_empty() && !outcome.dropped.is_empty(), "{outcome:?}");
    assert_eq!(outcome.dropped, vec![Cause::WeakSignal; 100 - outcome.delivered.len()]);
}

#[test]
fn a_wave_that_its_shortened_cb_slot_ends_is_weak_unless_a_cut_made_its_way_longer() {
    // Node 0 reaches nodes 1, 2 and 3 in one hop, so its waves end after one.
    let mut star = linked(5, &[(0, 1), (0, 2), (0, 3), (1, 2)]);
    slots(&mut star).adaptive = true;
    let drops_after = |kinds: Vec<EventKind>, addressee| {
        let mut settings = star.clone();
        for kind in kinds {
            add_event(&mut settings, 100_000, kind);
        }
        // The packet is sent between two of node 0's discovery messages.
        let frames = [(0, 0, discovery_frame()), (100_001, 0, data(Some(addressee), 9))];
        run_for(200_000, &settings, frames).dropped
    };
    let cut = |node| EventKind::cut(vec![NodeId(0)], vec![NodeId(node)]);
    assert_eq!(drops_after(vec![cut(2)], 2), [Cause::LinkCut]);
    let loss = Db(STRONG);
    let arrival = EventKind::path_loss(vec![NodeId(1)], vec![NodeId(4)], loss, loss);
    assert_eq!(drops_after(vec![arrival, cut(3)], 4), [Cause::WeakSignal]);
}
