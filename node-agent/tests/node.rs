//! Tests of one `Node`, driven through its public interface.

use hoplab_node_agent::{InterfaceSettings, LinkSettings, Node, NodeSettings, ToKernel};
use hoplab_proto::contract::v1::Cause;
use hoplab_proto::{
    Class, Duration, FlowId, Instant, NetworkId, NodeId, Protocol, RadioFrame, RadioNotice, Seed,
    Station,
};
use hoplab_routing::RoutingSettings;
use proptest::prelude::*;

fn node(link: LinkSettings, routing: &str) -> Node {
    Node::from_settings(Instant::ZERO, settings(link, routing))
}

/// Describes the node 10.1.0.1, which is the first of three stations on 10.1.0.0/16.
fn settings(link: LinkSettings, routing: &str) -> NodeSettings {
    let id = NodeId(0);
    let subnet = "10.1.0.0/16".parse().unwrap();
    let mut interface =
        InterfaceSettings::new(id, NetworkId(0), "net".into(), subnet, 3, Station(0));
    interface.frame_length = Duration::from_millis(50);
    interface.mtu = 600;
    interface.link = link;
    let routing = RoutingSettings::preset(routing).unwrap();
    let mut settings = NodeSettings::new(id, "a".into(), Seed(1), vec![interface], routing);
    settings.has_kernel = true;
    settings.sinks = vec![FlowId(0)];
    settings
}

/// Builds a UDP datagram from the second station, 10.1.0.2.
fn datagram(to: [u8; 4], ttl: u8, port: u16, payload: &[u8]) -> Vec<u8> {
    let mut bytes = Vec::new();
    etherparse::PacketBuilder::ipv4([10, 1, 0, 2], to, ttl)
        .udp(port, port)
        .write(&mut bytes, payload)
        .unwrap();
    bytes
}

/// Builds a frame from the second station.
fn frame_to(to: Option<Station>, protocol: Protocol, class: Class, payload: Vec<u8>) -> RadioFrame {
    RadioFrame::new(NetworkId(0), Station(1), to, protocol, class.into(), payload.into())
}

/// Gives the node a frame from the second station. Returns the frames that the node sent, and the
/// causes of the drops that it counted.
fn receive(node: &mut Node, protocol: Protocol, payload: Vec<u8>) -> (Vec<RadioFrame>, Vec<Cause>) {
    let frame = frame_to(Some(Station(0)), protocol, Class::Application, payload);
    node.handle_radio(Instant::ZERO, RadioNotice::Frame(frame));
    let causes = node
        .stats_mut()
        .take()
        .iter()
        .flat_map(|tally| &tally.drops)
        .map(|dropped| dropped.cause())
        .collect();
    (std::iter::from_fn(|| node.poll_radio()).map(|(_, frame)| frame).collect(), causes)
}

#[test]
fn a_packet_for_another_node_is_forwarded_or_dropped_under_a_cause() {
    let mut node = node(LinkSettings::default(), "none");
    let mut forward = |to, ttl| receive(&mut node, Protocol::Ip, datagram(to, ttl, 7, b"x"));
    let (frames, _) = forward([10, 1, 0, 3], 2);
    assert_eq!(
        (frames[0].to, &frames[0].payload[..]),
        (Some(Station(2)), &datagram([10, 1, 0, 3], 1, 7, b"x")[..])
    );
    assert_eq!(forward([10, 1, 255, 255], 9), (vec![], vec![]));
    // Each ICMP error goes back to the sender, has the type and code of RFC 792, and quotes the
    // start of the dropped packet.
    for (to, ttl, size, cause, icmp) in [
        (3, 1, 1, Cause::TtlExpired, [11, 0]),
        (4, 9, 1, Cause::NoRoute, [3, 1]),
        (3, 9, 573, Cause::TooBig, [3, 4]),
    ] {
        let packet = datagram([10, 1, 0, to], ttl, 7, &vec![0; size]);
        let (frames, causes) = receive(&mut node, Protocol::Ip, packet.clone());
        assert_eq!(
            (frames[0].to, &frames[0].payload[20..22], causes),
            (Some(Station(1)), &icmp[..], vec![cause])
        );
        assert_eq!(frames[0].payload[28..56], packet[..28]);
    }
}

#[test]
fn a_link_layer_broadcast_is_neither_forwarded_nor_answered_with_an_error() {
    let mut node = node(LinkSettings::default(), "none");
    for ttl in [1, 9] {
        let packet = datagram([10, 1, 0, 3], ttl, 7, b"x");
        let frame = frame_to(None, Protocol::Ip, Class::Application, packet);
        node.handle_radio(Instant::ZERO, RadioNotice::Frame(frame));
        assert!(node.poll_radio().is_none());
    }
}

#[test]
fn ipv6_multicast_that_exceeds_the_mtu_is_answered_with_packet_too_big() {
    let mut settings = settings(LinkSettings::default(), "none");
    settings.ipv6 = true;
    let mut node = Node::from_settings(Instant::ZERO, settings);
    let [from, to] = ["fd68::a01:1", "ff15::7"]
        .map(|address| address.parse::<std::net::Ipv6Addr>().unwrap().octets());
    let mut bytes = Vec::new();
    etherparse::PacketBuilder::ipv6(from, to, 9).udp(7, 7).write(&mut bytes, &[0; 1400]).unwrap();
    node.handle_kernel(Instant::ZERO, 0, bytes.into());
    let Some(ToKernel::Device(0, error)) = node.poll_kernel() else { panic!("no error came") };
    assert_eq!((error[40], &error[44..48]), (2, &600u32.to_be_bytes()[..]));
}

#[test]
fn icmp_errors_are_limited_to_a_burst_of_twenty() {
    let mut node = node(LinkSettings::default(), "none");
    let errors: usize = (0..100)
        .map(|_| receive(&mut node, Protocol::Ip, datagram([10, 9, 0, 1], 9, 7, b"x")).0.len())
        .sum();
    assert_eq!(errors, 20);
}

#[test]
fn an_external_node_answers_arp_for_the_other_members_only() {
    let mut node = node(LinkSettings::default(), "external");
    let own = [2, b'h', 0, 1, 0, 1];
    let mut ask = |host| {
        let request = [
            &[0xff; 6][..],
            &own,
            &[8, 6, 0, 1, 8, 0, 6, 4, 0, 1],
            &own,
            &[10, 1, 0, 1],
            &[0; 6],
            &[10, 1, 0, host],
        ];
        node.handle_kernel(Instant::ZERO, 0, request.concat().into());
        node.poll_kernel()
    };
    let other = [2, b'h', 0, 1, 0, 3];
    let reply = [
        &own[..],
        &other,
        &[8, 6, 0, 1, 8, 0, 6, 4, 0, 2],
        &other,
        &[10, 1, 0, 3],
        &own,
        &[10, 1, 0, 1],
    ];
    assert_eq!(
        [ask(3), ask(1), ask(4)],
        [Some(hoplab_node_agent::ToKernel::Device(0, reply.concat().into())), None, None]
    );
}

#[test]
fn a_duplicate_of_a_flows_packet_is_not_counted() {
    let mut node = node(LinkSettings::default(), "none");
    let payload = datagram([10, 1, 0, 1], 9, 9, &[b"hl", &[0; 14][..]].concat());
    let frame = frame_to(None, Protocol::Ip, Class::Traffic(None), payload);
    for nanos in [5, 6] {
        node.handle_radio(Instant::from_nanos(nanos), RadioNotice::Frame(frame.clone()));
    }
    assert_eq!(node.stats_mut().take()[0].flows[0].latency_ns, [5]);
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 3000,
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        ..Default::default()
    })]

    #[test]
    fn arbitrary_bytes_cause_no_panic_and_are_forwarded_or_dropped_at_most_once(
        bytes in prop::collection::vec(prop_oneof![0..3u8, any::<u8>()], 0..60),
        protocol in prop::sample::select(vec![Protocol::Ip, Protocol::Mesh, Protocol::MeshControl, Protocol::Discovery]),
        port in prop::option::of(prop::sample::select(vec![9, 698])),
        link in prop::sample::select(vec![
            LinkSettings::default(),
            LinkSettings::Olsr(Default::default()),
            LinkSettings::Nhd(Default::default()),
        ]),
    ) {
        let payload = port.map_or(bytes.clone(), |port| datagram([10, 1, 0, 1], 9, port, &bytes));
        let (frames, causes) = receive(&mut node(link.clone(), "olsr"), protocol, payload);
        for routing in ["olsr", "external"] {
            node(link.clone(), routing).handle_kernel(Instant::ZERO, 0, bytes.clone().into());
        }
        let forwarded = frames.iter().filter(|frame| frame.class == Class::Application);
        prop_assert!(forwarded.count() + causes.len() <= 1);
    }
}

#[test]
fn an_icmp_error_says_whether_the_network_or_the_host_is_unknown_and_points_at_a_wrong_option() {
    let mut node = node(LinkSettings::default(), "none");
    let mut error_for =
        |packet| receive(&mut node, Protocol::Ip, packet).0[0].payload[20..25].to_vec();
    assert_eq!(error_for(datagram([10, 1, 0, 4], 9, 7, b"x"))[..2], [3, 1]);
    assert_eq!(error_for(datagram([10, 9, 0, 4], 9, 7, b"x"))[..2], [3, 0]);

    // The option's pointer, which is byte 22 of the packet, leaves room for three bytes of an
    // address.
    let mut header =
        etherparse::Ipv4Header::new(0, 9, 17.into(), [10, 1, 0, 2], [10, 1, 0, 3]).unwrap();
    header.options = [7, 7, 5, 0, 0, 0, 0, 0].into();
    header.set_payload_len(0).unwrap();
    header.header_checksum = header.calc_header_checksum();
    let error = error_for(header.to_bytes().to_vec());
    assert_eq!((error[0], error[4]), (12, 22));
}
