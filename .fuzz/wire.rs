//! Routers, a node and a medium to feed with arbitrary input. They must neither panic nor hang.

use hoplab_node_agent::{InterfaceSettings, LinkSettings, Node, NodeSettings};
use hoplab_proto::units::{BitRate, Db, Dbm, Hertz, Meters, Size};
use hoplab_proto::{
    Class, Duration, FlowId, Instant, NetworkId, NodeId, Protocol, RadioFrame, RadioNotice, Seed,
    Station,
};
use hoplab_radio_emulator::{
    CsmaSettings, MacSettings, Medium, MediumSettings, NetworkSettings, PhySettings, Point,
    PropagationSettings, ScheduleSettings, SiteSettings, SlottedSettings, WireSettings,
};
use hoplab_routing::{Origin, RouterContext, RoutingSettings};

/// The length of the header that a layer-2 mesh puts before an IP packet.
const MESH_HEADER_BYTES: usize = 6;

/// The limits of every queue in the medium, which are small so that the fuzzer reaches them.
const QUEUE_PACKETS: usize = 4;
const QUEUE_BYTES: Size = Size(2_000);

/// Splits the fuzzer's input into packets, and yields each one's model time, a four-bit selector
/// and its bytes.
///
/// Two bytes come before each packet. The first has the pause before the packet in its high four
/// bits and the selector in its low four. The second is the packet's length.
fn packets(mut bytes: &[u8]) -> impl Iterator<Item = (Instant, u8, &[u8])> {
    let mut now = Instant::ZERO;
    std::iter::from_fn(move || {
        let (&[choice, length], rest) = bytes.split_first_chunk()?;
        let packet;
        (packet, bytes) = rest.split_at(rest.len().min(length.into()));
        now += Duration::from_millis(u64::from(choice >> 4).pow(3));
        Some((now, choice & 15, packet))
    })
}

/// Feeds the input to a router as UDP payloads. The first byte picks one of `protocols`, and each
/// packet's selector picks its interface, its source and whether it is a broadcast.
pub fn router(protocols: &[&str], bytes: &[u8]) -> Option<()> {
    let (&choice, bytes) = bytes.split_first()?;
    let interfaces = ["10.1.0.1/16", "10.2.0.1/16"].map(|address| address.parse().unwrap()).into();
    let radio = |level| hoplab_routing::Radio {
        level,
        rate: "1Mbit/s".parse().unwrap(),
        ..Default::default()
    };
    let context = RouterContext {
        interfaces,
        radios: vec![radio(1), radio(2)],
        aliases: Vec::new(),
        seed: Seed(1),
    };
    let protocol = protocols[usize::from(choice) % protocols.len()];
    let settings = RoutingSettings::preset(protocol).unwrap();
    let mut router = settings.build(Instant::ZERO, context, &[]).unwrap();
    for (now, sender, packet) in packets(bytes) {
        while router.poll_timeout() <= now {
            router.handle_timeout(router.poll_timeout());
        }
        let origin = Origin {
            interface: usize::from(sender & 1),
            source: [10, 1 + (sender & 1), 0, 2 + (sender >> 2)].into(),
            ttl: 9,
            is_broadcast: sender & 2 == 0,
        };
        router.handle_packet(now, origin, packet).ok();
        while router.poll_transmit().is_some() {}
        assert!(router.routes(now).iter().all(|(_, route)| route.interface < 2));
    }
    Some(())
}

/// Builds the first node of a network with five members. `choice` picks the node's link layer and
/// its router.
pub fn node(choice: u8) -> Node {
    let subnet = "10.1.0.0/16".parse().unwrap();
    let mut interface =
        InterfaceSettings::new(NodeId(0), NetworkId(0), "net".into(), subnet, 5, Station(0));
    interface.frame_length = Duration::from_millis(50);
    interface.mtu = 100;
    interface.link = match choice % 3 {
        0 => LinkSettings::default(),
        1 => LinkSettings::Olsr(Default::default()),
        _ => LinkSettings::Nhd(Default::default()),
    };
    let protocol = ["olsr", "aodv", "external"][usize::from(choice / 3 % 3)];
    let routing = RoutingSettings::preset(protocol).unwrap();
    let mut settings = NodeSettings::new(NodeId(0), "a".into(), Seed(1), vec![interface], routing);
    settings.sinks = vec![FlowId(0)];
    settings.has_kernel = true;
    settings.pcap = true;
    Node::from_settings(Instant::ZERO, settings)
}

/// Sets the checksum of what may be an IPv4 header, which the fuzzer would seldom get right.
fn fix_checksum(packet: &mut [u8]) {
    let length = packet.first().map_or(0, |first| 4 * usize::from(first & 15));
    if let Some(header) = packet.get_mut(..length).filter(|_| length >= 20) {
        header[10..12].fill(0);
        let sum: u32 =
            header.chunks(2).map(|pair| u32::from(pair[0]) << 8 | u32::from(pair[1])).sum();
        let sum = (sum & 0xffff) + (sum >> 16);
        header[10..12].copy_from_slice(&(!((sum + (sum >> 16)) as u16)).to_be_bytes());
    }
}

/// Feeds the input to a node. Each packet's selector decides whether it is a frame from the radio,
/// or an IP packet or Ethernet frame from the kernel.
pub fn frames(bytes: &[u8]) -> Option<()> {
    let (&choice, bytes) = bytes.split_first()?;
    let mut node = node(choice);
    for (now, kind, packet) in packets(bytes) {
        let protocol = [Protocol::Ip, Protocol::Mesh, Protocol::MeshControl, Protocol::Discovery]
            [usize::from(kind & 3)];
        let mut payload = packet.to_vec();
        let ip_packet = match protocol {
            Protocol::Ip => Some(&mut payload[..]),
            Protocol::Mesh => payload.get_mut(MESH_HEADER_BYTES..),
            _ => None,
        };
        if let Some(ip_packet) = ip_packet {
            fix_checksum(ip_packet);
        }
        if kind & 8 == 0 {
            let to = (kind & 4 == 0).then_some(Station(0));
            let envelope = Class::Application.into();
            let frame =
                RadioFrame::new(NetworkId(0), Station(1), to, protocol, envelope, payload.into());
            node.handle_radio(now, RadioNotice::Frame(frame));
        } else {
            node.handle_kernel(now, 0, payload.into());
        }
    }
    Some(())
}

/// Returns slots that are given out on demand, and reused at `reuse_distance` hops.
fn slots(reuse_distance: u8) -> SlottedSettings {
    let mut slots = SlottedSettings::new(Duration::from_micros(2_700), Duration::from_micros(700));
    slots.schedule = ScheduleSettings::Demand;
    slots.queue_packets = QUEUE_PACKETS;
    slots.queue_bytes = QUEUE_BYTES;
    slots.control_queue_bytes = QUEUE_BYTES;
    slots.reuse_distance = reuse_distance;
    slots.adaptive = reuse_distance > 1;
    slots
}

/// Builds a medium with one network of each MAC, and three nodes that are members of them all.
pub fn medium() -> Medium {
    let mut phy = PhySettings::new(Hertz(3e8), Hertz(1e6), BitRate(1e6), Dbm(47.0));
    phy.noise_figure = Db(10.0);
    phy.implementation_loss = Db(10.0);
    phy.antenna_height = Meters(3.0);

    let mut csma = CsmaSettings::default();
    csma.queue_packets = QUEUE_PACKETS;
    csma.queue_bytes = QUEUE_BYTES;
    csma.control_queue_bytes = QUEUE_BYTES;
    let mut wire = WireSettings::new(Duration::from_millis(1));
    wire.queue_packets = QUEUE_PACKETS;
    wire.queue_bytes = QUEUE_BYTES;
    let macs = [
        MacSettings::Tdma(slots(1)),
        MacSettings::Scb(slots(4)),
        MacSettings::Csma(csma),
        MacSettings::Wire(wire),
    ];

    let mut settings = MediumSettings::new(Seed(1));
    for x in [0.0, 100.0, 200.0] {
        settings.sites.push(SiteSettings::fixed("n", Point::new(x, 0.0)));
    }
    for mac in macs {
        let members = vec![NodeId(0), NodeId(1), NodeId(2)];
        let propagation = PropagationSettings::range(Meters(150.0));
        settings.networks.push(NetworkSettings::new("net", members, phy.clone(), mac, propagation));
    }
    Medium::from_settings(&settings)
}

/// Feeds the input to a DLEP session that has begun, as the router's bytes. Each packet's selector
/// says which of four neighbours the radio has. Whatever the modem sends must be valid DLEP.
pub fn dlep(bytes: &[u8]) {
    use hoplab_node_agent::dlep::{Metrics, Neighbor, Quality, Session, wire};

    let quality = Quality { receiving: 100, sending: 100 };
    let metrics = Metrics::of_path(Default::default(), Default::default(), quality, 1);
    let mut session = Session::new(Instant::ZERO, metrics, 1500);
    session.handle_input(Instant::ZERO, b"\0\x01\0\x0d\0\x05\0\x04\0\0\xff\xff\0\x04\0\x01\0");
    for (now, present, packet) in packets(bytes) {
        let neighbor = |number| Neighbor {
            mac: [0, 0, 0, 0, 0, number],
            address: [10, 0, 0, number].into(),
            hops: 1,
            metrics,
        };
        session.handle_neighbors(
            (0..4).filter(|number| present >> number & 1 == 1).map(neighbor).collect(),
        );
        session.handle_input(now, packet);
        session.handle_timeout(now);
    }
    let mut rest = &session.output[..];
    while !rest.is_empty() {
        let body;
        ((_, body), rest) = wire::split_tlv(rest).unwrap();
        wire::items(body).unwrap();
    }
}
