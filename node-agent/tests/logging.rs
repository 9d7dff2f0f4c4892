//! Tests of a node's log events. They share one global subscriber, which keeps each thread's lines
//! apart, so that tests in parallel cannot disturb each other.

use std::cell::RefCell;
use std::sync::Once;

use hoplab_node_agent::{InterfaceSettings, LinkSettings, Node, NodeSettings};
use hoplab_proto::{
    Class, Duration, FlowId, Instant, NetworkId, NodeId, Protocol, RadioFrame, RadioNotice, Seed,
    Station,
};
use hoplab_routing::RoutingSettings;

thread_local! {
    static LOG: RefCell<Vec<u8>> = const { RefCell::new(Vec::new()) };
}

struct ThreadLog;

impl std::io::Write for ThreadLog {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        LOG.with_borrow_mut(|log| log.write(bytes))
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

/// Returns the lines that this thread has logged since the last call, and that contain `text`.
fn take_lines(text: &str) -> Vec<String> {
    let log = String::from_utf8(LOG.take()).unwrap();
    log.lines().filter(|line| line.contains(text)).map(|line| line.trim().into()).collect()
}

/// Installs the subscriber, and builds the node `alice`: 10.1.0.1, on the network `field`.
fn node(link: LinkSettings, routing: &str) -> Node {
    static SUBSCRIBER: Once = Once::new();
    SUBSCRIBER.call_once(|| {
        tracing_subscriber::fmt()
            .with_max_level(tracing::Level::DEBUG)
            .with_writer(|| ThreadLog)
            .with_ansi(false)
            .with_level(false)
            .with_target(false)
            .without_time()
            .init()
    });
    let id = NodeId(0);
    let subnet = "10.1.0.0/16".parse().unwrap();
    let mut interface =
        InterfaceSettings::new(id, NetworkId(0), "field".into(), subnet, 3, Station(0));
    interface.frame_length = Duration::from_millis(50);
    interface.mtu = 600;
    interface.link = link;
    let routing = RoutingSettings::preset(routing).unwrap();
    let mut settings = NodeSettings::new(id, "alice".into(), Seed(1), vec![interface], routing);
    settings.has_kernel = true;
    Node::from_settings(Instant::ZERO, settings)
}

/// Builds a UDP datagram from 10.7.0.1, which is on another network.
fn datagram(destination: [u8; 4], ttl: u8) -> Vec<u8> {
    let builder = etherparse::PacketBuilder::ipv4([10, 7, 0, 1], destination, ttl).udp(7, 7);
    let mut bytes = Vec::new();
    builder.write(&mut bytes, b"x").unwrap();
    bytes
}

/// Gives the node a frame from 10.1.0.2, at 3 s.
fn receive(node: &mut Node, protocol: Protocol, class: Class, payload: Vec<u8>) {
    let to = Some(Station(0));
    let frame =
        RadioFrame::new(NetworkId(0), Station(1), to, protocol, class.into(), payload.into());
    node.handle_radio(Instant::from_secs(3), RadioNotice::Frame(frame));
}

#[test]
fn a_drop_is_logged_with_its_node_time_cause_and_addresses() {
    let mut node = node(LinkSettings::default(), "none");
    let class = Class::Traffic(Some(FlowId(4)));
    receive(&mut node, Protocol::Ip, class, datagram([10, 1, 0, 3], 9));
    receive(&mut node, Protocol::Ip, class, datagram([10, 1, 0, 3], 1));
    receive(&mut node, Protocol::Ip, class, datagram([10, 9, 0, 1], 9));
    assert_eq!(
        take_lines("packet dropped"),
        [
            "node{id=alice}: packet dropped time=3s cause=ttl_expired source=10.7.0.1 \
             destination=10.1.0.3 class=traffic flow=4",
            "node{id=alice}: packet dropped time=3s cause=no_route source=10.7.0.1 \
             destination=10.9.0.1 class=traffic flow=4",
        ]
    );
}

#[test]
fn a_drop_in_the_mesh_names_the_network() {
    let mut node = node(LinkSettings::Olsr(Default::default()), "none");
    node.handle_kernel(Instant::from_secs(2), 0, datagram([10, 1, 0, 3], 9).into());
    receive(&mut node, Protocol::MeshControl, Class::LinkControl, vec![1]);
    assert_eq!(
        take_lines("packet dropped"),
        [
            "node{id=alice}:mesh{network=field}: packet dropped time=2s cause=no_link_route \
             source=10.7.0.1 destination=10.1.0.3 class=application",
            "node{id=alice}:mesh{network=field}: packet dropped time=3s cause=malformed \
             source=10.1.0.2 destination=10.1.0.1 class=link_control",
        ]
    );
}

#[test]
fn a_node_that_is_off_logs_the_addresses_inside_mesh_and_ethernet_frames() {
    let mut node = node(LinkSettings::Olsr(Default::default()), "external");
    node.handle_radio(Instant::ZERO, RadioNotice::Power(false));
    let packet = datagram([10, 1, 0, 3], 9);
    receive(&mut node, Protocol::Mesh, Class::Application, [&[0; 6][..], &packet].concat());
    node.handle_kernel(Instant::from_secs(3), 0, [&[0; 14][..], &packet].concat().into());
    let line = "node{id=alice}: packet dropped time=3s cause=node_down source=10.7.0.1 \
                destination=10.1.0.3 class=application";
    assert_eq!(take_lines("packet dropped"), [line, line]);
}

#[test]
fn every_counted_drop_is_logged_once_and_inside_one_node_span() {
    let mut node = node(LinkSettings::default(), "aodv");
    let class = Class::Traffic(Some(FlowId(0)));
    // 64 packets wait for a route discovery, which fails, and the other 6 find the queue full.
    for _ in 0..70 {
        node.handle_kernel(Instant::ZERO, 0, datagram([10, 1, 0, 3], 9).into());
    }
    receive(&mut node, Protocol::Ip, class, vec![0x45]);
    node.handle_timeout(Instant::from_secs(100));
    node.handle_kernel(node.now(), 0, datagram([10, 1, 0, 2], 9).into());
    node.finish();

    let lines = take_lines("");
    assert!(lines.iter().all(|line| line.matches("node{id=alice}").count() == 1), "{lines:#?}");
    let drops = Vec::from_iter(node.stats_mut().take().into_iter().flat_map(|tally| tally.drops));
    for cause in hoplab_proto::contract::v1::Cause::all() {
        let counted = drops.iter().filter(|each| each.cause() == cause).map(|each| each.count);
        let field = format!(" cause={} ", cause.key());
        let logged = lines.iter().filter(|line| line.contains(&field)).count();
        assert_eq!(counted.sum::<u64>(), logged as u64, "{field}");
    }
    assert_eq!(lines.iter().filter(|line| line.contains("cause=queue_full")).count(), 6);
}
