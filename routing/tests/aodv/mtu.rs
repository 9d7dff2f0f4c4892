//! Tests that every control packet fits the MTU, and that packets use the room that they have.

use hoplab_routing::aodv::wire::{Message, Packet, Reply, Request};
use hoplab_routing::aodv::{Aodv, AodvSettings, DualPath};
use hoplab_routing::{Origin, Router, Traffic};

use crate::harness::*;

const MTU: usize = 576;
/// The size of the IPv4 and UDP headers.
const HEADER_BYTES: usize = 28;
const DESTINATIONS: usize = 200;

/// A chain of three nodes, whose middle node relays data from node 0 to many destinations behind
/// node 2.
fn busy_relay<R: TestRouter>() -> TestNetwork<R> {
    let mut net = TestNetwork::<R>::chain(3, AodvSettings::default());
    for router in &mut net.routers {
        router.set_mtu(MTU);
    }
    for destination in (0..DESTINATIONS).map(|node| address(9, node)) {
        let reply = Message::Reply(Reply {
            flags: 0,
            prefix_size: 0,
            hop_count: 1,
            destination,
            destination_sequence: 1,
            originator: address(0, 1),
            lifetime_ms: 6000,
        });
        // The extension is an empty path record, which dual-path requires.
        let packet = Packet { message: reply, extensions: vec![(64, vec![0; 9])] };
        let origin = Origin { is_broadcast: false, ..Origin::neighbor(0, address(0, 2)) };
        net.routers[1].handle_packet(net.now, origin, &packet.encode()).unwrap();
        let previous_hop = Some((0, address(0, 0)));
        net.routers[1]
            .forward(net.now, &Traffic { source: address(0, 0), destination, previous_hop });
    }
    net
}

fn largest_packet<R>(net: &TestNetwork<R>) -> usize {
    net.log.iter().map(|(.., transmit)| HEADER_BYTES + transmit.payload.len()).max().unwrap()
}

#[test]
fn a_long_rerr_is_split() {
    let mut net = busy_relay::<Aodv>();
    net.cut(1, 2);
    net.run(2100);
    let counts = net.sent(1).into_iter().filter_map(|(.., message)| match message {
        Message::Error { unreachable, .. } => Some(unreachable.len()),
        _ => None,
    });
    // A RERR takes 4 bytes, and 8 more for each destination.
    assert_eq!(Vec::from_iter(counts), [68, 68, DESTINATIONS - 2 * 68]);
    assert_eq!(largest_packet(&net), MTU);
}

#[test]
fn a_dual_path_hello_lists_as_many_routes_as_fit() {
    let mut net = busy_relay::<DualPath>();
    net.run(100);
    // A route takes 16 bytes.
    assert!((MTU - 15..=MTU).contains(&largest_packet(&net)), "{}", largest_packet(&net));
}

#[test]
fn a_relayed_rreq_keeps_only_the_extensions_that_fit() {
    let mut net = TestNetwork::<Aodv>::new(1, &[], AodvSettings::default(), wifi_radio);
    net.routers[0].set_mtu(MTU);
    let request = Message::Request(Request {
        flags: 0,
        hop_count: 0,
        id: 1,
        destination: address(0, 2),
        destination_sequence: 0,
        originator: address(0, 1),
        originator_sequence: 1,
    });
    let packet = Packet { message: request, extensions: vec![(100, vec![0; 255]); 3] };
    let origin = Origin { ttl: 5, ..Origin::neighbor(0, address(0, 1)) };
    net.routers[0].handle_packet(net.now, origin, &packet.encode()).unwrap();
    net.run(20);
    assert_eq!(largest_packet(&net), HEADER_BYTES + 24 + 2 * 257);
}
