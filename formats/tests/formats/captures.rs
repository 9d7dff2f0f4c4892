//! Tests of reading packets from captures.

use std::time::Duration;

use etherparse::PacketBuilder;
use hoplab_formats::capture::{self, Datagram};
use hoplab_formats::{Warnings, mgen};
use pcap_file::DataLink;
use pcap_file::pcap::{PcapHeader, PcapPacket, PcapWriter};
use pcap_file::pcapng::PcapNgWriter;
use pcap_file::pcapng::blocks::enhanced_packet::EnhancedPacketBlock;
use pcap_file::pcapng::blocks::interface_description::InterfaceDescriptionBlock;

fn udp(ttl: u8, port: u16, bytes: usize) -> Vec<u8> {
    let mut packet = Vec::new();
    PacketBuilder::ipv4([10, 0, 0, 1], [10, 0, 0, 2], ttl)
        .udp(7, port)
        .write(&mut packet, &vec![1; bytes])
        .unwrap();
    packet
}

/// Writes frames a second apart, each cut to 60 bytes as `tcpdump -s 60` would.
fn pcap(datalink: DataLink, frames: &[Vec<u8>]) -> Vec<u8> {
    let mut writer =
        PcapWriter::with_header(Vec::new(), PcapHeader { datalink, ..Default::default() }).unwrap();
    for (frame, second) in frames.iter().zip(1..) {
        let start = &frame[..frame.len().min(60)];
        writer
            .write_packet(
                &PcapPacket::new(Duration::from_secs(second), frame.len() as u32, start).unwrap(),
            )
            .unwrap();
    }
    writer.into_inner()
}

fn read(bytes: &[u8]) -> (Vec<Datagram>, Vec<String>) {
    let mut warnings = Warnings::default();
    (capture::parse(bytes, &mut warnings).unwrap(), warnings.0)
}

#[test]
fn every_link_type_and_both_formats_give_the_same_datagram() {
    let expected = read(&pcap(DataLink::RAW, &[udp(9, 53, 100)]));
    let [only] = expected.0[..] else { panic!("{expected:?}") };
    assert_eq!(
        (only.ports, only.ip_bytes, only.payload_bytes, only.ttl),
        (Some((7, 53)), 128, 100, 9)
    );
    for (link, header) in [
        (DataLink::ETHERNET, [&[0; 12][..], &[8, 0]].concat()),
        (DataLink::ETHERNET, [&[0; 12][..], &[0x81, 0, 0, 5, 8, 0]].concat()),
        (DataLink::LINUX_SLL, [&[0; 14][..], &[8, 0]].concat()),
        (DataLink::LINUX_SLL2, [&[8, 0][..], &[0; 18]].concat()),
        (DataLink::NULL, vec![2, 0, 0, 0]),
    ] {
        assert_eq!(read(&pcap(link, &[[header, udp(9, 53, 100)].concat()])), expected, "{link:?}");
    }
    let mut writer = PcapNgWriter::new(Vec::new()).unwrap();
    writer.write_pcapng_block(InterfaceDescriptionBlock::new(DataLink::RAW, 0)).unwrap();
    let timestamp = Duration::from_secs(1);
    let data = udp(9, 53, 100).into();
    writer
        .write_pcapng_block(EnhancedPacketBlock {
            timestamp,
            original_len: 128,
            data,
            ..Default::default()
        })
        .unwrap();
    assert_eq!(read(&writer.into_inner()), expected);
    let radio = pcap(DataLink::IEEE802_11, &[vec![0; 30]]);
    assert!(
        capture::parse(&radio[..], &mut Warnings::default())
            .unwrap_err()
            .to_string()
            .contains("IEEE802_11")
    );
}

#[test]
fn fragments_count_once_and_what_is_left_out_is_named() {
    let [mut first, mut last] = [udp(9, 53, 992), udp(9, 53, 492)];
    first[6] = 0x20;
    last[6] = 0;
    last[7] = 125;
    let frames = [
        first,
        last,
        udp(9, 698, 20),
        udp(9, 54, 20),
        udp(8, 54, 20),
        udp(9, 54, 20),
        vec![0; 30],
        udp(9, 55, 9),
    ];
    let bytes = pcap(DataLink::RAW, &frames);
    let (datagrams, warnings) = read(&bytes[..bytes.len() - 1]);
    assert_eq!(
        Vec::from_iter(datagrams.iter().map(|datagram| datagram.payload_bytes)),
        [1492, 20, 20]
    );
    for (warning, part) in
        warnings.iter().zip(["up to frame 7", "not IP: 1", "discovery: 1", "forwarded: 1"])
    {
        assert!(warning.ends_with(part), "{warnings:?}");
    }
    assert_eq!(warnings.len(), 4);
}

#[test]
fn an_mgen_clone_repeats_a_captures_gaps_and_sizes() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(
        folder.path().join("c.pcap"),
        pcap(DataLink::RAW, &[udp(9, 1, 100), udp(9, 2, 200)]),
    )
    .unwrap();
    let text = "5 ON 1 UDP DST 10.0.0.1/9 CLONE [tcpdump c.pcap [1]]";
    let script = mgen::parse(
        text,
        folder.path(),
        &|host| Ok(host.parse().unwrap()),
        &mut Warnings::default(),
    );
    let messages = script.unwrap().flows[0].messages(hoplab_proto::Seed(1));
    assert!(messages.map(|it| (it.time.as_secs_f64(), it.size)).eq([
        (5.0, 100),
        (6.0, 200),
        (7.0, 100),
        (8.0, 200)
    ]));
}
