//! Tests that AODV and dual-path avoid links that work in one direction only, with no help from the
//! link layer.

use hoplab_routing::aodv::wire::Message;
use hoplab_routing::aodv::{Aodv, AodvSettings, DualPath};

use crate::harness::*;

/// A ring of four nodes, in which 0 and 3 are neighbours.
fn ring<R: TestRouter>(settings: AodvSettings) -> TestNetwork<R> {
    let edges = [(0, 0, 1), (0, 1, 2), (0, 2, 3), (0, 0, 3)];
    TestNetwork::new(4, &edges, changed!(settings, link_feedback = false), wifi_radio)
}

/// Asserts that every packet from node 0 to node 3 takes `path` for a minute.
fn assert_steady<R: TestRouter>(net: &mut TestNetwork<R>, path: &[usize]) {
    for _ in 0..600 {
        assert_eq!(net.send(0, 3), path, "at {}", net.now);
        net.run(100);
    }
}

#[test]
fn rreqs_that_arrive_over_a_one_way_link_are_ignored_once_a_rrep_is_not_acknowledged() {
    fn check<R: TestRouter>(settings: AodvSettings) {
        let mut net = ring::<R>(settings);
        net.links.remove(&(0, 3, 0));
        net.stream(0, 3, 5);
        assert_steady(&mut net, &[0, 1, 2, 3]);
    }
    for rrep_ack in [false, true] {
        // Without hellos, no relay has a route with which to answer the RREQ.
        check::<Aodv>(changed!(AodvSettings::default(), rrep_ack = rrep_ack, hellos = false));
        check::<DualPath>(changed!(AodvSettings::default(), rrep_ack = rrep_ack));
    }
}

#[test]
fn a_hello_over_a_one_way_link_does_not_replace_a_route_until_the_link_recovers() {
    fn check<R: TestRouter>() {
        let mut net = ring::<R>(AodvSettings::default());
        net.links.remove(&(0, 0, 3));
        net.stream(0, 3, 1);
        assert_steady(&mut net, &[0, 1, 2, 3]);
        net.join(&[0, 3]);
        // The link is checked within 4 s and a hello interval, and the hello after that is used.
        assert_eq!(net.stream(0, 3, 6), [0, 3]);
    }
    check::<Aodv>();
    check::<DualPath>();
}

#[test]
fn a_link_that_becomes_one_way_under_a_flow_is_given_up_although_its_hellos_arrive() {
    fn check<R: TestRouter>() {
        let mut net = ring::<R>(AodvSettings::default());
        assert_eq!(net.stream(0, 3, 1), [0, 3]);
        net.links.remove(&(0, 0, 3));
        // The link is trusted for 15 s, and its check takes 3 s. Another flow keeps node 3 active.
        for _ in 0..200 {
            net.send(2, 3);
            net.send(0, 3);
            net.run(100);
        }
        assert_steady(&mut net, &[0, 1, 2, 3]);
    }
    check::<Aodv>();
    check::<DualPath>();
}

#[test]
fn a_link_that_carries_data_is_checked_once_in_each_delete_period() {
    let mut net = TestNetwork::<Aodv>::chain(2, AodvSettings::default());
    net.stream(0, 1, 50);
    assert_eq!(net.count(1, |message| *message == Message::ReplyAck), 50 / 15);
}
