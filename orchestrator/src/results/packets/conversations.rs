//! `conversations.csv`: the applications' traffic by sender, receiver, protocol and service port.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::fmt::Write;
use std::net::IpAddr;

use hoplab_formats::ip;
use hoplab_proto::NodeId;
use indexmap::IndexMap;
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use crate::results::packet_event::{Outcome, PacketEvent, Subject, TcpCounts};
use crate::results::totals::FlowTotals;
use crate::topology::{PacketFacts, Plan};

/// The file with a row for each of the applications' conversations.
pub const CONVERSATIONS: &str = "conversations.csv";
/// The most conversations. Any further ones count in one row, whose every key is `other`.
const MAX_CONVERSATIONS: usize = 10_000;
/// The most ports that have rows of their own, for one sender, receiver and protocol.
const MAX_PORTS: usize = 32;
/// The most addresses that are not nodes' and have rows of their own, for one sender.
const MAX_ADDRESSES: usize = 64;
/// How many conversations each list of the summary has.
const LISTED: usize = 10;
/// The significant bits to which a conversation's latencies are rounded, for an error below 0.4%.
const LATENCY_BITS: u32 = 8;
const OTHER: &str = "other";
/// Stands for what is not known of the packets that a kernel has lost.
const UNKNOWN: &str = "unknown";

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Receiver {
    Node(NodeId),
    Address(IpAddr),
    Unknown,
}

/// Identifies a row. A part that is `None` has been folded into `other`.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct Key {
    from: Option<NodeId>,
    to: Option<Receiver>,
    protocol: Option<u8>,
    /// The inner `None` is a protocol without ports.
    port: Option<Option<u16>>,
}

struct Row {
    key: Key,
    totals: FlowTotals,
    /// The number of arrivals with each rounded latency in microseconds. An HDR histogram would
    /// take kilobytes for each of thousands of rows, most of which have few distinct latencies.
    latencies: BTreeMap<u64, u64>,
}

/// The packets that one node's programs sent to one receiver, with one protocol and service port.
#[derive(Serialize, Deserialize, Clone, Debug)]
#[non_exhaustive]
pub struct Conversation {
    /// The sender's name. Like the next three fields, it is `other` in a row that stands for many.
    pub from: String,
    /// The receiver's name, or an IP address that is no node's, such as a multicast group's. Like
    /// the protocol, it is `unknown` for the packets that the sender's kernel has lost.
    pub to: String,
    /// The IP protocol's name, such as `tcp`, or its number.
    pub protocol: String,
    /// The service's port, which is the same for both directions. Empty if the protocol has no
    /// ports.
    pub port: String,
    /// The number of packets sent.
    pub sent: u64,
    /// The number of arrivals at intended receivers.
    pub received: u64,
    /// The payload received, in bytes.
    pub bytes: u64,
    /// The payload received, in bit/s, from the first packet's sending to the last packet's
    /// arrival.
    pub goodput_bps: f64,
    /// The median one-way latency, in milliseconds. `None` if nothing arrived.
    pub latency_ms_p50: Option<f64>,
    /// The 99th percentile of the one-way latency, in milliseconds.
    pub latency_ms_p99: Option<f64>,
    /// The number of intended arrivals: one for each receiver of each packet.
    pub expected: u64,
    /// The number of lost packets, for each cause that has any.
    #[serde(default)]
    pub lost: IndexMap<String, u64>,
}

/// The summary's extract of `conversations.csv`.
#[derive(Serialize, Deserialize, Clone, Default, Debug)]
#[non_exhaustive]
pub struct Conversations {
    /// The number of rows.
    pub count: usize,
    /// The number of packets in the rows that have `other` in them, because there were too many.
    pub folded_packets: u64,
    /// The ten conversations that sent the most packets.
    pub busiest: Vec<Conversation>,
    /// The ten conversations that lost the most packets, or else had the highest mean latency.
    pub worst: Vec<Conversation>,
}

/// Every conversation's counts. The limits are never lifted, so one conversation stays in one row.
#[derive(Default)]
pub struct ConversationTable {
    rows: Vec<Row>,
    indices: FxHashMap<Key, u32>,
    /// The number of ports with rows, by the key without its port.
    ports: FxHashMap<Key, usize>,
    /// The number of addresses with rows, by sender.
    addresses: FxHashMap<NodeId, usize>,
}

impl ConversationTable {
    /// Returns the index of the row in which a packet counts, and adds that row if it is new.
    pub fn index_of(&mut self, facts: &PacketFacts) -> u32 {
        let to = Some(facts.to.map_or(Receiver::Address(facts.destination), Receiver::Node));
        let exact = Key {
            from: Some(facts.from),
            to,
            protocol: Some(facts.protocol),
            port: Some(facts.port),
        };
        if let Some(&index) = self.indices.get(&exact) {
            return index;
        }
        let any_port = Key { port: None, ..exact };
        let any_address = Key { to: None, ..any_port };
        let ports = self.ports.get(&any_port).copied().unwrap_or(0);
        let addresses = self.addresses.entry(facts.from).or_default();
        let is_new_address = ports == 0 && facts.to.is_none();
        let mut key = match ports {
            MAX_PORTS.. => any_port,
            _ if is_new_address && *addresses >= MAX_ADDRESSES => any_address,
            _ => exact,
        };
        if self.rows.len() >= MAX_CONVERSATIONS && !self.indices.contains_key(&key) {
            key = Key::default();
        } else if key == exact {
            *addresses += usize::from(is_new_address);
            self.ports.insert(any_port, ports + 1);
        }
        self.row_for(key)
    }

    /// Returns the index of the row for the packets that a node's kernel has lost.
    pub fn index_of_unseen(&mut self, node: NodeId) -> u32 {
        let to = Some(Receiver::Unknown);
        self.row_for(Key { from: Some(node), to, protocol: None, port: Some(None) })
    }

    fn row_for(&mut self, key: Key) -> u32 {
        *self.indices.entry(key).or_insert_with(|| {
            self.rows.push(Row { key, totals: FlowTotals::default(), latencies: BTreeMap::new() });
            self.rows.len() as u32 - 1
        })
    }

    /// Counts an event in its conversation, if it has one.
    pub fn record(&mut self, event: &PacketEvent) {
        let Subject::Apps { conversation: Some(index), .. } = event.subject else { return };
        let row = &mut self.rows[index as usize];
        row.totals.record(event);
        let Outcome::Arrived { latencies_ns, .. } = event.outcome else { return };
        for nanos in latencies_ns {
            let micros = nanos / 1_000;
            let step = 1 << (u64::BITS - micros.leading_zeros()).saturating_sub(LATENCY_BITS);
            *row.latencies.entry(micros / step * step + step / 2).or_default() += 1;
        }
    }

    pub fn summary(&self, plan: &Plan) -> Conversations {
        let top = |rank: fn(&FlowTotals) -> (u64, u128)| {
            let mut rows = Vec::from_iter(&self.rows);
            rows.sort_by_cached_key(|row| (Reverse(rank(&row.totals)), row.key));
            rows.iter().take(LISTED).map(|row| row.describe(plan)).collect()
        };
        let folded = self.rows.iter().filter(|row| row.key.port.is_none());
        Conversations {
            count: self.rows.len(),
            folded_packets: folded.map(|row| row.totals.sent).sum(),
            busiest: top(|totals| (totals.sent, 0)),
            worst: top(|totals| {
                let mean_latency = totals.latency_sum_ns / u128::from(totals.received.max(1));
                (totals.lost().unsigned_abs() + totals.not_reached(), mean_latency)
            }),
        }
    }

    pub fn csv(&self, plan: &Plan) -> String {
        let causes = Vec::from_iter(FlowTotals::default().lost_by_key().into_keys()).join(",");
        let mut text = format!(
            "from,to,protocol,port,sent,received,bytes,goodput_bps,latency_ms_p50,latency_ms_p99,\
             {causes},expected,connections,retransmissions,resets,lost_at\n"
        );
        let mut rows = Vec::from_iter(&self.rows);
        rows.sort_by_key(|row| row.key);
        for row in rows {
            let Conversation {
                from, to, protocol, port, sent, received, bytes, goodput_bps, ..
            } = row.describe(plan);
            let [p50, p99] = [0.5, 0.99]
                .map(|share| row.latency_ms(share).map_or(String::new(), |ms| ms.to_string()));
            _ = write!(
                text,
                "{from},{to},{protocol},{port},{sent},{received},{bytes},{goodput_bps:.0},{p50},{p99}"
            );
            let counts = row.totals.lost_by_key().into_values().chain([row.totals.expected]);
            let TcpCounts { connections, retransmissions, resets } = row.totals.tcp;
            for count in counts.chain([connections, retransmissions, resets]) {
                _ = write!(text, ",{count}");
            }
            let places =
                row.totals.lost_at(plan).into_iter().map(|(node, count)| format!("{node}:{count}"));
            _ = writeln!(text, ",{}", Vec::from_iter(places).join(" "));
        }
        text
    }
}

impl Row {
    /// Returns the latency that this share of the arrivals did not exceed.
    fn latency_ms(&self, share: f64) -> Option<f64> {
        let rank = (share * self.totals.received as f64).ceil() as u64;
        let mut seen = 0;
        let (micros, _) = self.latencies.iter().find(|&(_, count)| {
            seen += count;
            seen >= rank
        })?;
        Some(*micros as f64 / 1e3)
    }

    fn describe(&self, plan: &Plan) -> Conversation {
        let Key { from, to, protocol, port } = self.key;
        let totals = &self.totals;
        let no_protocol = if to == Some(Receiver::Unknown) { UNKNOWN } else { OTHER };
        let to = to.map(|to| match to {
            Receiver::Node(node) => plan.name_of(node).into(),
            Receiver::Address(address) => address.to_string(),
            Receiver::Unknown => UNKNOWN.into(),
        });
        Conversation {
            from: from.map_or(OTHER, |node| plan.name_of(node)).into(),
            to: to.unwrap_or(OTHER.into()),
            protocol: protocol.map_or(no_protocol.into(), ip::protocol_name),
            port: port
                .map_or(OTHER.into(), |port| port.map_or(String::new(), |port| port.to_string())),
            sent: totals.sent,
            received: totals.received,
            bytes: totals.payload_bytes,
            goodput_bps: totals.goodput_bps(),
            latency_ms_p50: self.latency_ms(0.5),
            latency_ms_p99: self.latency_ms(0.99),
            expected: totals.expected,
            lost: totals.lost_by_key().into_iter().filter(|(_, count)| *count > 0).collect(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn packet(from: u16, to: u32, port: u16) -> PacketFacts {
        let destination = IpAddr::V4(to.into());
        let node = u16::try_from(to).ok().map(NodeId);
        PacketFacts {
            from: NodeId(from),
            destination,
            to: node,
            protocol: ip::TCP,
            port: Some(port),
            dscp: Default::default(),
        }
    }

    #[test]
    fn a_scan_of_ports_or_addresses_takes_few_rows_and_leaves_room_for_other_conversations() {
        let mut table = ConversationTable::default();
        let first = Vec::from_iter((0..=u16::MAX).map(|port| table.index_of(&packet(0, 1, port))));
        assert_eq!(table.rows.len(), MAX_PORTS + 1);
        for address in 1 << 16..1 << 17 {
            _ = table.index_of(&packet(0, address, 80));
        }
        assert_eq!(table.rows.len(), MAX_PORTS + 1 + MAX_ADDRESSES + 1);
        assert!((0..=u16::MAX).map(|port| table.index_of(&packet(0, 1, port))).eq(first));
        let later = table.index_of(&packet(0, 2, 1883));
        assert!(table.rows[later as usize].key.port == Some(Some(1883)));
    }

    #[test]
    fn the_table_stops_growing_at_its_limit() {
        let mut table = ConversationTable::default();
        for from in 0..200 {
            for to in 0..200 {
                table.index_of(&packet(from, to, 80));
            }
        }
        assert_eq!(
            (table.rows.len(), table.ports.len()),
            (MAX_CONVERSATIONS + 1, MAX_CONVERSATIONS)
        );
    }
}
