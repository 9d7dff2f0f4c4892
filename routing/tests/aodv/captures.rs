//! Checks the wire format against packets captured from ns-3, and Wireshark's decoding of them.

use std::collections::{BTreeMap, BTreeSet};

use hoplab_routing::aodv::wire::{Message, Packet, Reply, Request};

/// A message's fields, with the names and the formatting that Wireshark gives them.
fn fields(message: &Message) -> Vec<(&'static str, String)> {
    let bit = |flags: u8, flag: u8| u8::from(flags & flag != 0).to_string();
    match message {
        Message::Request(message) => vec![
            ("type", "1".into()),
            ("flags.rreq_gratuitous", bit(message.flags, Request::GRATUITOUS)),
            ("flags.rreq_destinationonly", bit(message.flags, Request::DESTINATION_ONLY)),
            ("flags.rreq_unknown", bit(message.flags, Request::UNKNOWN_SEQUENCE)),
            ("hopcount", message.hop_count.to_string()),
            ("rreq_id", message.id.to_string()),
            ("dest_ip", message.destination.to_string()),
            ("dest_seqno", message.destination_sequence.to_string()),
            ("orig_ip", message.originator.to_string()),
            ("orig_seqno", message.originator_sequence.to_string()),
        ],
        Message::Reply(message) => vec![
            ("type", "2".into()),
            ("flags.rrep_ack", bit(message.flags, Reply::ACKNOWLEDGE)),
            ("prefix_sz", message.prefix_size.to_string()),
            ("hopcount", message.hop_count.to_string()),
            ("dest_ip", message.destination.to_string()),
            ("dest_seqno", message.destination_sequence.to_string()),
            ("orig_ip", message.originator.to_string()),
            ("lifetime", message.lifetime_ms.to_string()),
        ],
        Message::Error { no_delete, unreachable } => vec![
            ("type", "3".into()),
            ("flags.rerr_nodelete", u8::from(*no_delete).to_string()),
            ("destcount", unreachable.len().to_string()),
            (
                "unreach_dest_ip",
                unreachable.iter().map(|entry| entry.0.to_string()).collect::<Vec<_>>().join(","),
            ),
            (
                "dest_seqno",
                unreachable.iter().map(|entry| entry.1.to_string()).collect::<Vec<_>>().join(","),
            ),
        ],
        Message::ReplyAck => vec![("type", "4".into())],
    }
}

#[test]
#[ignore = "needs the reference captures: set HOPLAB_REFERENCE_DIR"]
fn captured_packets_decode_as_in_wireshark_and_encode_to_the_same_bytes() {
    let capture = std::env::var("HOPLAB_REFERENCE_DIR").expect("HOPLAB_REFERENCE_DIR")
        + "/data/captures/ns3-aodv";
    let pcap = std::fs::read(format!("{capture}.pcap")).unwrap();
    let mut table =
        csv::ReaderBuilder::new().delimiter(b'\t').from_path(format!("{capture}.tsv")).unwrap();
    let mut kinds = Vec::new();
    let mut rest = &pcap[..];
    for row in table.deserialize::<BTreeMap<String, String>>().map(Result::unwrap) {
        let frame_number = &row["frame.number"];
        let hex = &row["udp.payload"];
        let payload: Vec<_> = (0..hex.len())
            .step_by(2)
            .map(|at| u8::from_str_radix(&hex[at..at + 2], 16).unwrap())
            .collect();
        rest = &rest[rest
            .windows(payload.len())
            .position(|bytes| bytes == payload)
            .expect(frame_number)
            + 1..];
        let packet = Packet::decode(&payload).expect(frame_number);
        for (name, value) in fields(&packet.message) {
            assert_eq!(value, row[&format!("aodv.{name}")], "frame {frame_number}, {name}");
        }
        assert_eq!(packet.encode(), payload, "frame {frame_number}");
        kinds.push(payload[0]);
    }
    println!("{} packets", kinds.len());
    assert!(BTreeSet::from_iter(kinds).is_superset(&[1, 2, 3].into()));
}
