//! Remembers the exchanges that a node's applications take part in, to tell each one's service port
//! from the client's, and TCP's retransmissions from its new data.

use std::net::IpAddr;

use hoplab_formats::ip::{Headers, TcpSegment};
use hoplab_proto::contract::v1::SentPacket;

use super::recent_map::RecentMap;

/// What tells a connection from the node's others.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct Key {
    protocol: u8,
    local_port: u16,
    peer: IpAddr,
    peer_port: u16,
}

/// One TCP connection, or one pair of UDP ports.
struct Connection {
    /// The port to which the first packet went.
    service_port: u16,
    /// The sequence number of this node's SYN.
    first_sequence: Option<u32>,
    /// The sequence number after the last byte that this node has sent.
    next_sequence: Option<u32>,
}

/// The node's recent connections.
#[derive(Default)]
pub struct Connections(RecentMap<Key, Connection>);

impl Connections {
    /// Looks a connection up, or adds it with the packet's destination port as its service port.
    fn get(&mut self, key: Key, headers: &Headers) -> Option<&mut Connection> {
        if self.0.get_mut(&key).is_none() {
            let (from, to) = headers.ports()?;
            let is_answer = headers.tcp().is_some_and(|segment| segment.syn && segment.ack);
            let service_port = if is_answer { from } else { to };
            self.0.insert(
                key,
                Connection { service_port, first_sequence: None, next_sequence: None },
            );
        }
        self.0.get_mut(&key)
    }

    /// Notes a packet that has arrived, so that the answers to it get its destination port.
    pub fn handle_incoming(&mut self, headers: &Headers) {
        let Some((peer_port, local_port)) = headers.ports() else { return };
        let key = Key { protocol: headers.protocol, local_port, peer: headers.source, peer_port };
        self.get(key, headers);
    }

    /// Fills in the service port and the TCP flags in the report of a packet that is being sent.
    pub fn handle_outgoing(&mut self, headers: &Headers, report: &mut SentPacket) {
        let Some((local_port, peer_port)) = headers.ports() else { return };
        let key =
            Key { protocol: headers.protocol, local_port, peer: headers.destination, peer_port };
        let Some(connection) = self.get(key, headers) else { return };
        report.port = Some(connection.service_port.into());
        if let Some(segment) = headers.tcp() {
            connection.handle_segment(segment, report);
        }
    }
}

impl Connection {
    fn handle_segment(&mut self, segment: TcpSegment, report: &mut SentPacket) {
        report.is_reset = segment.rst;
        // A SYN with another sequence number starts a new connection between the same ports.
        if segment.syn && self.first_sequence.replace(segment.sequence) != Some(segment.sequence) {
            self.next_sequence = None;
            report.opens_connection = !segment.ack;
        }
        // SYN and FIN each take one sequence number (RFC 9293, section 3.4).
        let length = report.payload_bytes + u32::from(segment.syn) + u32::from(segment.fin);
        if length == 0 || segment.rst {
            return;
        }
        let next = self.next_sequence.get_or_insert(segment.sequence);
        let repeated = next.wrapping_sub(segment.sequence) as i32;
        report.is_retransmission = repeated > 0;
        if repeated < length as i32 {
            *next = segment.sequence.wrapping_add(length);
        }
    }
}
