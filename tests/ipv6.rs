//! Tests of IPv6 on the built-in routers.

use crate::docker::run;
use crate::harness::*;
use crate::lab::{Lab, chain};

/// Four nodes in a row, three hops from end to end, with each router on the link layer that it is
/// made for.
fn three_hops(protocol: &str) -> String {
    // A link layer that relays makes its network one hop, so each hop is then a network of its own.
    let separate = "{ n-1: { networks: a }, n-2: { networks: [a, b] }, n-3: { networks: [b, c] }, n-4: { networks: c } }";
    let (network, nodes) = match protocol {
        "olsr-xl1" => ("waveform: wb-tdma", separate),
        "olsr-xl2" => ("waveform: wb-scb", separate),
        _ => (
            "waveform: wb-tdma, link: direct",
            "{ n: { count: 4, networks: a, position: [0, 0], step: [900, 0] } }",
        ),
    };
    format!(
        "duration: forever\nipv6: true\nrouting: {protocol}\nnodes: {nodes}
networks: {{ a: &radio {{ {network}, propagation: {{ model: range, range: 1km }} }}, b: *radio, c: *radio }}"
    )
}

const PROTOCOLS: [&str; 8] =
    ["olsr", "olsr-xl1", "olsr-xl2", "holsr", "fast-olsr", "stable-olsr", "aodv", "dual-path"];

#[test]
#[ignore = "needs root and socat"]
fn ping_tcp_and_multicast_cross_three_hops_under_every_router() {
    for protocol in PROTOCOLS {
        let scratch = Scratch::with(three_hops(protocol));
        let lab = Lab::up(&scratch, "out", "t.yaml --runtime netns --fast-forward 2min");
        assert!(lab.wait_for_ping("n-1", "-6 n-4").contains("ttl=62"), "{protocol}");
        let server = lab.spawn("n-4", "timeout 100 socat -u tcp6-listen:9000 - | wc -c");
        lab.sh("n-1", "head -c 9000 /dev/zero | socat -u - tcp6:n-4:9000,retry=100,interval=0.2")
            .exits_with(0);
        assert_eq!(server.wait().stdout, "9000\n", "{protocol}");
        let _receiver = lab.spawn(
            "n-4",
            "socat -u 'udp6-recv:9001,ipv6-join-group=[ff15::7]:hop0' create:received",
        );
        // The packets are all alike, and must not be taken for duplicates.
        wait_until(&format!("multicast arrives under {protocol}"), || {
            lab.sh("n-1", "echo same | socat -u - 'udp6-datagram:[ff15::7]:9001,bind=[::]:9002,setsockopt-int=41:18:9'; sleep 0.1");
            std::fs::read_to_string(scratch.path("received"))
                .is_ok_and(|text| text.lines().count() >= 3)
        });
        assert_accounted_for(&lab.down());
        let conversations = scratch.read("out/conversations.csv");
        assert!(cells(&row(&conversations, "n-1,n-4,tcp,9000"), ["bytes"])[0] >= 9000.0);
        assert!(cells(&row(&conversations, "n-1,ff15::7,udp,9001"), ["sent"])[0] >= 3.0);
    }
}

#[test]
#[ignore = "needs root and tshark"]
fn programs_get_icmpv6_errors_and_link_local_packets_stay_on_their_network() {
    let topology = "duration: forever\nipv6: true\npcap: b
networks: { x: { waveform: wire }, y: { waveform: wire, mtu: 1280 } }
nodes: { a: { networks: x }, b: { networks: [x, y] }, c: { networks: y } }";
    let scratch = Scratch::with(topology);
    let lab = Lab::up(&scratch, "out", "t.yaml --runtime netns --fast-forward routed");
    for (arguments, answer) in [
        ("-t 1 c", "From fd68::a01:2 icmp_seq=1 Time exceeded"),
        ("fd68::a02:99", "unreachable"),
        ("2001:db8::1", "No route"),
        ("-s 1400 c", "Packet too big: mtu=1280"),
        ("-s 1400 -Q 0xb8 c", "1408 bytes from fd68::a02:2"),
        ("fe80::a01:2%hop0", "bytes from fe80::a01:2"),
        ("fe80::a02:2%hop0", "Beyond scope"),
        ("-L ff02::1%hop0", "bytes from fe80::a01:2"),
    ] {
        let output = lab.sh("a", &format!("ping -6 -n -c 1 -W 60 {arguments} 2>&1")).stdout;
        assert!(output.contains(answer), "{arguments}: {output}");
    }
    let summary = lab.down();
    assert_accounted_for(&summary);
    assert_eq!(number(&summary, "app_traffic.all.lost.too_big"), 1.0);
    let count = |filter| {
        run(&scratch, "", &format!("tshark -r out/pcap/b.pcap -Y '{filter}' | wc -l")).stdout
    };
    assert_eq!(
        [count("ipv6.dst == ff02::1"), count("_ws.malformed || icmpv6.checksum.status == 0")],
        ["1\n", "0\n"]
    );
}

#[test]
#[ignore = "needs root"]
fn without_the_key_a_program_gets_an_error_at_once_and_the_packet_is_counted() {
    let scratch = Scratch::with(chain(2, ""));
    let lab = Lab::up(&scratch, "out", "t.yaml --runtime netns");
    lab.sh("n-1", "ping -6 -c 1 fd68::a01:2").exits_with(2).says(&["unreachable"]);
    let with_address = "ip address add 2001:db8::1/64 dev hop0; ping -6 -n -c 1 -W 60 2001:db8::2";
    assert!(lab.sh("n-1", with_address).stdout.contains("No route"));
    assert_eq!(number(&lab.down(), "app_traffic.all.lost.unsupported"), 1.0);
}

#[test]
#[ignore = "needs Docker and Compose"]
fn containers_have_twins_and_an_external_node_reaches_a_built_in_one() {
    let topology = "duration: forever\nipv6: true\nnetworks: { x: { waveform: wire, arp: real } }
nodes: { a: { networks: x }, b: { networks: x, routing: external } }\nrouting: none
traffic: { up: { from: b, to: a, rate: 5/s, ipv6: true } }";
    let scratch = Scratch::with(topology);
    let lab = Lab::up(&scratch, "out", "t.yaml --runtime docker");
    assert!(lab.wait_for_ping("b", "-6 -n a").contains("fd68::a01:1"));
    assert!(lab.wait_for_ping("b", "-4 -n a").contains("10.1.0.1"));
    lab.wait_for_more("traffic.received", 3.0);
}

#[test]
fn built_in_flows_run_over_ipv6_with_their_code_point() {
    let flows = "ipv6: true\npcap: n-4\ntraffic:
  unicast: &flow { from: n-1, to: n-4, rate: 2/s, start: 20s, stop: 30s, ipv6: true, dscp: ef }
  multicast: { <<: *flow, mode: multicast }
  broadcast: { <<: *flow, mode: broadcast, to: n-2 }";
    let scratch = Scratch::with(chain(4, flows));
    let summary = scratch.sim("t.yaml --duration 35s");
    assert_eq!(
        ["unicast", "multicast", "broadcast"]
            .map(|flow| number(&summary["flows"][flow], "received")),
        [20.0; 3]
    );
    let frames = pcap_frames(&std::fs::read(scratch.path("out/pcap/n-4.pcap")).unwrap());
    // The EtherType, the version with the traffic class 0xb8, and a hop limit that two relays have
    // lowered.
    let arrived =
        frames.iter().filter(|frame| frame[12..16] == [0x86, 0xdd, 0x6b, 0x80] && frame[21] == 62);
    assert_eq!(arrived.count(), 40);
    let refused = |setting| scratch.hoplab(&format!("check t.yaml --set {setting}")).exits_with(2);
    refused("ipv6=false").says(&["needs `ipv6: true`"]);
    refused("networks.net.mtu=1000").says(&["at least 1280"]);
    refused("traffic.unicast.size=1472").says(&["plus 48 bytes"]);
}
