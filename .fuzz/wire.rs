//! Routers, a node and a medium to feed with arbitrary input. They must neither panic nor hang.

use hoplab_node_agent::{Node, NodeConfig};
use hoplab_proto::{Class, Duration, Frame, Instant, NetworkId, Notice, Protocol, Seed, Station};
use hoplab_radio_emulator::Medium;
use hoplab_routing::{Origin, RouterContext, RoutingConfig};
use serde_json::json;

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
    let config = RoutingConfig::preset(protocols[usize::from(choice) % protocols.len()]).unwrap();
    let mut router = config.build(Instant::ZERO, context).unwrap();
    for (now, sender, packet) in packets(bytes) {
        while router.poll_timeout() <= now {
            router.handle_timeout(router.poll_timeout());
        }
        let (interface, source) =
            (usize::from(sender & 1), [10, 1 + (sender & 1), 0, 2 + (sender >> 2)].into());
        router
            .handle_packet(
                now,
                Origin { interface, source, ttl: 9, is_broadcast: sender & 2 == 0 },
                packet,
            )
            .ok();
        while router.poll_transmit().is_some() {}
        assert!(router.routes(now).iter().all(|(_, route)| route.interface < 2));
    }
    Some(())
}

/// Builds the first node of a network with five members. `choice` picks the node's link layer and
/// its router.
pub fn node(choice: u8) -> Node {
    let link = ["direct", "olsr", "nhd"][usize::from(choice % 3)];
    let routing = ["olsr", "aodv", "external"][usize::from(choice / 3 % 3)];
    let interface = json!({
        "node": 0, "network": 0, "name": "net", "subnet": "10.1.0.0/16", "stations": 5, "station": 0,
        "frame_length": "50ms", "mtu": 100, "radio": hoplab_routing::Radio::default(), "link": { link: {} },
    });
    let config = json!({
        "id": 0, "name": "a", "seed": 1, "interfaces": [interface], "routing": { routing: {} },
        "aliases": [], "sources": [], "sinks": [0], "has_kernel": true, "pcap": true,
    });
    Node::new(serde_json::from_value::<NodeConfig>(config).unwrap())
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
        let (protocol, header) = [
            (Protocol::Ip, 0),
            (Protocol::Mesh, 6),
            (Protocol::MeshControl, 999),
            (Protocol::Discovery, 999),
        ][usize::from(kind & 3)];
        let mut payload = packet.to_vec();
        payload.get_mut(header..).into_iter().for_each(fix_checksum);
        let (from, to) = (Station(1), (kind & 4 == 0).then_some(Station(0)));
        let frame = Frame {
            network: NetworkId(0),
            from,
            to,
            protocol,
            class: Class::Application,
            payload: payload.into(),
        };
        match kind & 8 {
            0 => node.handle_notice(now, Notice::Frame(frame)),
            _ => node.handle_kernel(now, 0, frame.payload),
        }
    }
    Some(())
}

/// Builds a medium with one network of each MAC, and three nodes that are members of them all.
pub fn medium() -> Medium {
    let phy = json!({
        "frequency": 3e8, "bandwidth": 1e6, "rate": 1e6, "power": 47, "noise_figure": 10,
        "implementation_loss": 10, "antenna_height": 3, "preamble_threshold": 0,
    });
    let slots = |reuse| {
        json!({
            "slot": "2700us", "overhead": "700us", "schedule": "demand", "queue_packets": 4,
            "queue_bytes": 2000, "control_queue_bytes": 2000, "reuse_distance": reuse, "adaptive": reuse > 1,
        })
    };
    let csma = json!({
        "slot": "20us", "sifs": "10us", "preamble": "192us", "symbol": 0, "cw_min": 31, "cw_max": 1023, "attempts": 7,
        "carrier_sense": -90, "access_overhead": "699us", "queue_packets": 4, "queue_bytes": 2000, "control_queue_bytes": 2000,
    });
    let wire = json!({ "delay": "1ms", "queue_packets": 4, "queue_bytes": 2000 });
    let macs = [
        json!({ "tdma": slots(1) }),
        json!({ "scb": slots(4) }),
        json!({ "csma": csma }),
        json!({ "wire": wire }),
    ];
    let networks = macs.map(|mac| json!({
        "name": "net", "members": [0, 1, 2], "band": 0, "phy": phy, "mac": mac,
        "hopping": { "channels": 1, "hops_per_slot": 1 }, "propagation": { "range": { "range": 150 } },
    }));
    let sites = [0.0, 100.0, 200.0].map(|x| {
        hoplab_radio_emulator::Placement::fixed("n", hoplab_radio_emulator::Point::new(x, 0.0))
    });
    let config = json!({ "seed": 1, "sites": sites, "networks": networks, "jammers": [], "events": [], "airtime": {}, "tracked": [] });
    Medium::new(&serde_json::from_value(config).unwrap())
}

/// Feeds the input to a DLEP session that has begun, as the router's bytes. Each packet's selector says
/// which of four neighbours the radio has. Whatever the modem sends must be valid DLEP.
pub fn dlep(bytes: &[u8]) {
    use hoplab_node_agent::dlep::{Metrics, Neighbor, Session, wire};

    let metrics = Metrics::new(Default::default(), [100; 2], 1);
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
