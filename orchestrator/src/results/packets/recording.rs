//! Writes the recording of the applications' traffic, whose format `topology::recording` defines.

use std::fmt::Write;

use anyhow::Result;
use hoplab_formats::ip;
use hoplab_proto::contract::v1::SentPacket;
use hoplab_proto::{Instant, NodeId};

use super::groups::MembershipChange;
use crate::results::directory::Directory;
use crate::results::log::Log;
use crate::topology::recording::{GROUPS, PACKETS};
use crate::topology::{PacketFacts, Plan};

/// The rows of packets are written once this many bytes of them are waiting, or on `flush`. It is
/// below the smallest size at which a file can be rotated.
const BUFFER_BYTES: usize = 800;

pub struct RecordingWriter {
    packets: Log,
    waiting: String,
    groups: Log,
}

/// Formats a model time as seconds, to the nanosecond.
fn seconds(nanos: u64) -> String {
    format!("{}.{:09}", nanos / 1_000_000_000, nanos % 1_000_000_000)
}

impl RecordingWriter {
    pub fn create(plan: &Plan, directory: &Directory) -> Result<Self> {
        let log = |(name, header): (&str, &str)| {
            directory.log(name)?.rotating(plan.rotation, header.into())
        };
        Ok(Self { packets: log(PACKETS)?, waiting: String::new(), groups: log(GROUPS)? })
    }

    pub fn add_packet(
        &mut self,
        plan: &Plan,
        facts: &PacketFacts,
        packet: &SentPacket,
    ) -> Result<()> {
        let time = seconds(packet.at_ns);
        let from = plan.name_of(facts.from);
        let to = plan.host_name(facts.destination);
        let protocol = ip::protocol_name(facts.protocol);
        let port = facts.port.map(|port| port.to_string()).unwrap_or_default();
        let dscp = facts.dscp;
        let SentPacket { ttl, ip_bytes, payload_bytes, .. } = packet;
        writeln!(
            self.waiting,
            "{time},{from},{to},{protocol},{port},{dscp},{ttl},{ip_bytes},{payload_bytes}"
        )?;
        if self.waiting.len() >= BUFFER_BYTES { self.flush() } else { Ok(()) }
    }

    pub fn add_membership(
        &mut self,
        plan: &Plan,
        at: Instant,
        node: NodeId,
        change: MembershipChange,
    ) -> Result<()> {
        let MembershipChange { group, has_joined } = change;
        let time = seconds(at.as_nanos());
        self.groups.line(format!("{time},{},{group},{has_joined}", plan.name_of(node)))
    }

    pub fn flush(&mut self) -> Result<()> {
        let rows = std::mem::take(&mut self.waiting);
        if rows.is_empty() { Ok(()) } else { self.packets.append(rows.as_bytes()) }
    }
}
