//! Decodes packets captured from olsrd and ns-3, and compares the result with Wireshark's.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::path::{Path, PathBuf};

use hoplab_routing::olsr::wire::{Body, Message, Packet};
use pcap_file::pcap::PcapReader;

type Row = BTreeMap<String, String>;

fn rows(path: &Path) -> Vec<Row> {
    let mut reader = csv::ReaderBuilder::new().delimiter(b'\t').from_path(path).unwrap();
    reader.deserialize().map(Result::unwrap).collect()
}

fn list<T: ToString>(items: impl IntoIterator<Item = T>, separator: &str) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(separator)
}

/// Returns a message's fields under the names that the `.msgs.tsv` files use.
fn fields(message: &Message, body: Option<&Body>) -> Vec<(&'static str, String)> {
    let header = message.header;
    let mut fields = vec![
        ("message_type", header.kind.to_string()),
        ("vtime", header.vtime.duration().as_secs_f64().to_string()),
        ("message_size", message.size().to_string()),
        ("origin_addr", header.originator.to_string()),
        ("ttl", header.ttl.to_string()),
        ("hop_count", header.hop_count.to_string()),
        ("message_seq_num", header.sequence.to_string()),
    ];
    fields.extend(match body {
        Some(Body::Hello(hello)) => vec![
            ("htime", hello.htime.duration().as_secs_f64().to_string()),
            ("willingness", hello.willingness.to_string()),
            ("neighbor_addr", list(hello.links.iter().flat_map(|group| &group.addresses), ",")),
            (
                "links",
                list(
                    hello.links.iter().map(|g| format!("{}:{}", g.code.0, list(&g.addresses, ","))),
                    ";",
                ),
            ),
        ],
        Some(Body::Tc(tc)) => {
            vec![("ansn", tc.ansn.to_string()), ("neighbor_addr", list(&tc.advertised, ","))]
        }
        Some(Body::Mid(aliases)) => vec![("interface_addr", list(aliases, ","))],
        Some(Body::Hna(networks)) => vec![
            ("network_addr", list(networks.iter().map(|pair| pair.0), ",")),
            ("netmask", list(networks.iter().map(|pair| pair.1), ",")),
        ],
        _ => vec![],
    });
    fields
}

/// Checks one capture file against Wireshark's decoding, and returns the type of each of its
/// messages.
fn check(capture: &Path) -> Vec<u8> {
    let mut frames = Vec::new();
    let mut reader = PcapReader::new(File::open(capture).unwrap()).unwrap();
    while let Some(frame) = reader.next_packet() {
        frames.push(frame.unwrap().data().to_vec());
    }
    let mut expected = rows(&capture.with_extension("msgs.tsv")).into_iter();
    let mut kinds = Vec::new();
    for row in rows(&capture.with_extension("tsv")) {
        let location = format!("{}, frame {}", capture.display(), row["frame.number"]);
        let hex = row["udp.payload"].as_bytes().chunks(2);
        let payload: Vec<_> = hex
            .map(|pair| u8::from_str_radix(str::from_utf8(pair).unwrap(), 16).unwrap())
            .collect();
        let frame = &frames[row["frame.number"].parse::<usize>().unwrap() - 1];
        assert!(frame.windows(payload.len()).any(|bytes| bytes == payload), "{location}");

        let mut packet = Packet::decode(&payload).expect(&location);
        assert_eq!(packet.sequence.to_string(), row["olsr.packet_seq_num"], "{location}");
        for message in &mut packet.messages {
            let body = Body::decode(message.header.kind, &message.body).expect(&location);
            let wireshark = expected.next().expect(&location);
            for (name, value) in fields(message, body.as_ref()) {
                assert_eq!(value, wireshark[name], "{location}, {name}");
            }
            if let Some(body) = body {
                let (kind, bytes) = body.encode();
                message.header.kind = kind;
                message.body = bytes.into();
            }
            kinds.push(message.header.kind);
        }
        assert_eq!(packet.encode(), payload, "{location}");
    }
    assert_eq!(expected.count(), 0, "Wireshark found more messages in {}", capture.display());
    kinds
}

#[test]
#[ignore = "needs the reference captures: set HOPLAB_REFERENCE_DIR"]
fn captured_packets_decode_as_in_wireshark_and_encode_to_the_same_bytes() {
    let folder =
        PathBuf::from(std::env::var_os("HOPLAB_REFERENCE_DIR").expect("HOPLAB_REFERENCE_DIR"));
    let mut kinds = Vec::new();
    for entry in folder.join("data/captures").read_dir().unwrap() {
        let name = entry.as_ref().unwrap().file_name().into_string().unwrap();
        if name.contains("olsr") && name.ends_with(".pcap") {
            kinds.extend(check(&entry.unwrap().path()));
        }
    }
    println!("{} messages", kinds.len());
    assert!(BTreeSet::from_iter(kinds).is_superset(&[1, 2, 3, 4].into()));
}
