//! Tests of how many ICMP errors a node sends. The expected rates are Linux's defaults.

use etherparse::PacketBuilder;
use hoplab_node_agent::{InterfaceSettings, Node, NodeSettings};
use hoplab_proto::{
    Class, Duration, Instant, NetworkId, NodeId, Protocol, RadioFrame, RadioNotice, Seed, Station,
};
use hoplab_routing::RoutingSettings;

/// What a dropped packet is.
#[derive(Clone, Copy)]
enum Kind {
    /// A datagram to an address without a route.
    Udp,
    /// The opening of a connection to an address without a route.
    Syn,
    /// A segment of an open connection to an address without a route.
    Segment,
    /// A segment to a neighbour that exceeds the MTU.
    Oversized,
}

/// The node 10.1.0.1, which is the first of 200 stations and has no other routes.
fn router() -> Node {
    let id = NodeId(0);
    let subnet = "10.1.0.0/16".parse().unwrap();
    let mut interface =
        InterfaceSettings::new(id, NetworkId(0), "net".into(), subnet, 200, Station(0));
    interface.mtu = 1280;
    let routing = RoutingSettings::preset("none").unwrap();
    let mut settings = NodeSettings::new(id, "a".into(), Seed(1), vec![interface], routing);
    settings.has_kernel = true;
    settings.ipv6 = true;
    Node::from_settings(Instant::ZERO, settings)
}

/// Builds a packet from 10.1.0.`host`, or from that address's IPv6 twin.
fn packet(host: u8, kind: Kind, is_ipv6: bool) -> Vec<u8> {
    let is_oversized = matches!(kind, Kind::Oversized);
    let from = [10, 1, 0, host];
    let to = if is_oversized { [10, 1, 0, 200] } else { [10, 9, 0, 1] };
    let twin = |address| ((0xfd68 << 112) | u128::from(u32::from_be_bytes(address))).to_be_bytes();
    let ip = match is_ipv6 {
        true => PacketBuilder::ipv6(twin(from), twin(to), 9),
        false => PacketBuilder::ipv4(from, to, 9),
    };
    let payload = vec![0; if is_oversized { 1400 } else { 1 }];
    let mut bytes = Vec::new();
    match kind {
        Kind::Udp => ip.udp(7, 7).write(&mut bytes, &payload),
        Kind::Syn => ip.tcp(7, 7, 0, 1000).syn().write(&mut bytes, &[]),
        Kind::Segment | Kind::Oversized => ip.tcp(7, 7, 1, 1000).ack(1).write(&mut bytes, &payload),
    }
    .unwrap();
    bytes
}

/// Gives the node `count` packets from another host at once, and returns how many it answers.
fn errors(node: &mut Node, millis: u64, host: u8, packet: &[u8], count: usize) -> usize {
    let from = Station(u16::from(host) - 1);
    let frame = RadioFrame::new(
        NetworkId(0),
        from,
        Some(Station(0)),
        Protocol::Ip,
        Class::Application.into(),
        packet.to_vec().into(),
    );
    for _ in 0..count {
        let now = Instant::ZERO + Duration::from_millis(millis);
        node.handle_radio(now, RadioNotice::Frame(frame.clone()));
    }
    std::iter::from_fn(|| node.poll_radio()).filter(|(_, frame)| frame.to == Some(from)).count()
}

#[test]
fn a_host_gets_one_error_a_second_after_its_burst_and_takes_none_from_another_host() {
    for is_ipv6 in [false, true] {
        for (kind, burst) in [(Kind::Udp, 20), (Kind::Syn, 20), (Kind::Segment, 6)] {
            let mut node = router();
            let noisy = packet(2, kind, is_ipv6);
            assert_eq!(errors(&mut node, 0, 2, &noisy, 100), burst);
            let later = (1..=100).map(|tenths| errors(&mut node, 100 * tenths, 2, &noisy, 1));
            assert_eq!(later.sum::<usize>(), 10);
            assert_eq!(errors(&mut node, 10_000, 3, &packet(3, kind, is_ipv6), 100), burst);
            assert_eq!(errors(&mut node, 60_000, 2, &noisy, 100), burst);
        }
    }
}

#[test]
fn all_hosts_together_get_a_burst_of_fifty_and_then_a_thousand_errors_a_second() {
    let mut node = router();
    let mut ask_all = |millis| -> usize {
        (2..200)
            .map(|host| errors(&mut node, millis, host, &packet(host, Kind::Udp, false), 1))
            .sum()
    };
    assert_eq!([ask_all(0), ask_all(10)], [50, 10]);
}

#[test]
fn path_mtu_discovery_is_answered_although_the_limit_is_reached() {
    for is_ipv6 in [false, true] {
        let mut node = router();
        errors(&mut node, 0, 2, &packet(2, Kind::Udp, is_ipv6), 100);
        assert_eq!(errors(&mut node, 0, 2, &packet(2, Kind::Oversized, is_ipv6), 100), 100);
    }
}

#[test]
fn the_nodes_own_programs_always_learn_of_a_missing_route_but_its_connections_back_off() {
    for is_ipv6 in [false, true] {
        for (kind, expected) in
            [(Kind::Udp, 100), (Kind::Syn, 100), (Kind::Oversized, 100), (Kind::Segment, 0)]
        {
            let mut node = router();
            for _ in 0..100 {
                node.handle_kernel(Instant::ZERO, 0, packet(1, kind, is_ipv6).into());
            }
            assert_eq!(std::iter::from_fn(|| node.poll_kernel()).count(), expected);
        }
    }
}
