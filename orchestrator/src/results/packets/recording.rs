//! Writes the recording of the applications' traffic, whose format `topology::recording` defines.

use std::collections::{BTreeMap, VecDeque};
use std::fmt::Write;
use std::net::IpAddr;

use anyhow::Result;
use hoplab_formats::ip;
use hoplab_proto::contract::v1::SentPacket;
use hoplab_proto::{Instant, NodeId};

use super::groups::MembershipChange;
use crate::common::format::bytes;
use crate::results::directory::Directory;
use crate::results::log::Log;
use crate::topology::recording::{DISCARDED, Discarded, GROUPS, PACKETS, Rows};
use crate::topology::{PacketFacts, Plan, Rotation};

/// The rows of packets are written once this many bytes of them are waiting, or on `flush`. It is
/// below the smallest size at which a file can be rotated.
const BUFFER_BYTES: usize = 800;

/// The writer of the recording. It writes nothing if the topology has `recording: false`.
pub struct RecordingWriter(Option<Files>);

struct Files {
    directory: Directory,
    rotation: Rotation,
    packets: Table,
    /// The text of the packets that have yet to be written, and what it holds.
    waiting: String,
    waiting_rows: Rows,
    groups: Table,
    /// The row with which each present member joined its group.
    joins: BTreeMap<(NodeId, IpAddr), String>,
}

/// One rotated file, with an account of its rows.
struct Table {
    log: Log,
    /// The rows in the current file, and those in each old file, oldest first.
    current: Rows,
    old: VecDeque<Rows>,
    discarded: Rows,
}

impl Table {
    /// Accounts for a rotation that keeps `keep` old files.
    fn count_rotation(&mut self, keep: u16) {
        self.old.push_back(std::mem::take(&mut self.current));
        if self.old.len() > keep.into() {
            self.discarded.add(self.old.pop_front().unwrap_or_default());
        }
    }

    fn append(&mut self, text: &str, rows: Rows) -> Result<()> {
        self.current.add(rows);
        self.log.append(text.as_bytes())
    }
}

/// Formats a model time as seconds, to the nanosecond.
fn seconds(nanos: u64) -> String {
    format!("{}.{:09}", nanos / 1_000_000_000, nanos % 1_000_000_000)
}

fn one_row(at: Instant) -> Rows {
    Rows { count: 1, until_s: at.as_secs_f64() }
}

impl RecordingWriter {
    pub fn create(plan: &Plan, directory: &Directory) -> Result<Self> {
        let Some(rotation) = plan.recording else { return Ok(Self(None)) };
        let table = |(name, header): (&str, &str)| {
            anyhow::Ok(Table {
                log: directory.log(name)?.rotating(Some(rotation), header.into())?,
                current: Rows::default(),
                old: VecDeque::new(),
                discarded: Rows::default(),
            })
        };
        Ok(Self(Some(Files {
            directory: directory.clone(),
            rotation,
            packets: table(PACKETS)?,
            waiting: String::new(),
            waiting_rows: Rows::default(),
            groups: table(GROUPS)?,
            joins: BTreeMap::new(),
        })))
    }

    pub fn add_packet(
        &mut self,
        plan: &Plan,
        facts: &PacketFacts,
        packet: &SentPacket,
    ) -> Result<()> {
        let Some(files) = &mut self.0 else { return Ok(()) };
        let time = seconds(packet.at_ns);
        let from = plan.name_of(facts.from);
        let to = plan.host_name(facts.destination);
        let protocol = ip::protocol_name(facts.protocol);
        let port = facts.port.map(|port| port.to_string()).unwrap_or_default();
        let dscp = facts.dscp;
        let SentPacket { ttl, ip_bytes, payload_bytes, .. } = packet;
        writeln!(
            files.waiting,
            "{time},{from},{to},{protocol},{port},{dscp},{ttl},{ip_bytes},{payload_bytes}"
        )?;
        files.waiting_rows.add(one_row(Instant::from_nanos(packet.at_ns)));
        if files.waiting.len() >= BUFFER_BYTES { self.flush() } else { Ok(()) }
    }

    pub fn add_membership(
        &mut self,
        plan: &Plan,
        at: Instant,
        node: NodeId,
        change: MembershipChange,
    ) -> Result<()> {
        let Some(files) = &mut self.0 else { return Ok(()) };
        let MembershipChange { group, has_joined } = change;
        let time = seconds(at.as_nanos());
        let row = format!("{time},{},{group},{has_joined}\n", plan.name_of(node));
        if files.groups.log.is_full_for(row.len()) {
            files.account_for_rotation(|files| &mut files.groups)?;
            // Each file starts with the present members, whose joins would otherwise be discarded.
            let joins = String::from_iter(files.joins.values().map(String::as_str));
            files.groups.log.start_new_file(joins.as_bytes())?;
        }
        files.groups.append(&row, one_row(at))?;
        if has_joined {
            files.joins.insert((node, group), row);
        } else {
            files.joins.remove(&(node, group));
        }
        Ok(())
    }

    pub fn flush(&mut self) -> Result<()> {
        let Some(files) = self.0.as_mut().filter(|files| !files.waiting.is_empty()) else {
            return Ok(());
        };
        let text = std::mem::take(&mut files.waiting);
        let rows = std::mem::take(&mut files.waiting_rows);
        if files.packets.log.is_full_for(text.len()) {
            files.account_for_rotation(|files| &mut files.packets)?;
        }
        files.packets.append(&text, rows)
    }
}

impl Files {
    /// Notes what the rotation of a table is about to discard. The note comes first, so that a run
    /// that is killed in between does not leave a part that looks whole.
    fn account_for_rotation(&mut self, table: fn(&mut Self) -> &mut Table) -> Result<()> {
        let was_whole = self.packets.discarded.count + self.groups.discarded.count == 0;
        let keep = self.rotation.keep;
        table(self).count_rotation(keep);
        if was_whole && table(self).discarded.count > 0 {
            tracing::warn!(
                "the recording of the applications' traffic has reached its bound of {}, so its \
                 oldest rows are being discarded and a replay will lack them; `rotate` sets the \
                 bound",
                bytes(self.rotation.most_bytes())
            );
        }
        let discarded =
            Discarded { packets: self.packets.discarded, groups: self.groups.discarded };
        self.directory.replace(DISCARDED, serde_json::to_string_pretty(&discarded)? + "\n")
    }
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use hoplab_formats::Warnings;

    use super::*;
    use crate::topology::recording::Recording;
    use crate::topology::{self, yaml};

    fn plan(keys: &str) -> Plan {
        let text = "networks: { r: { waveform: wire } }\nnodes: { n: { networks: r, count: 2 } }";
        let document = yaml::parse("t", &format!("{text}\n{keys}")).unwrap();
        topology::plan(document, Path::new("t"), None).unwrap()
    }

    /// Records a packet in each of the first `count` seconds, and returns the run directory.
    fn record(plan: &Plan, count: u64) -> (tempfile::TempDir, RecordingWriter) {
        let scratch = tempfile::tempdir().unwrap();
        let directory = Directory::existing(scratch.path().into());
        let mut writer = RecordingWriter::create(plan, &directory).unwrap();
        let facts = PacketFacts {
            from: NodeId(0),
            destination: [10, 1, 0, 2].into(),
            to: Some(NodeId(1)),
            protocol: ip::UDP,
            port: Some(7),
            dscp: Default::default(),
        };
        for second in 0..count {
            let packet = SentPacket { at_ns: second * 1_000_000_000, ..Default::default() };
            writer.add_packet(plan, &facts, &packet).unwrap();
        }
        writer.flush().unwrap();
        (scratch, writer)
    }

    fn read(directory: &Path) -> (Recording, Vec<String>) {
        let mut warnings = Warnings::default();
        (Recording::read(directory, &mut warnings).unwrap(), warnings.0.into_iter().collect())
    }

    #[test]
    fn a_timed_run_is_bounded_by_default_and_can_record_nothing() {
        assert_eq!(plan("duration: 1h").recording.map(Rotation::most_bytes), Some(320e6));
        let (scratch, _) = record(&plan("recording: false"), 100);
        assert_eq!(scratch.path().read_dir().unwrap().count(), 0);
    }

    #[test]
    fn a_rotated_recording_that_has_lost_nothing_is_read_whole_without_a_warning() {
        let (scratch, _) = record(&plan("rotate: { size: 1kB, keep: 100 }"), 500);
        let (recording, warnings) = read(scratch.path());
        assert!(recording.files.len() > 10);
        assert!(recording.packets.iter().map(|row| row.time_s).eq((0..500).map(f64::from)));
        assert_eq!(warnings, [""; 0]);
    }

    #[test]
    fn the_reader_says_exactly_which_packets_were_discarded() {
        for keep in [0, 2] {
            let (scratch, _) =
                record(&plan(&format!("rotate: {{ size: 1kB, keep: {keep} }}")), 500);
            let (recording, warnings) = read(scratch.path());
            let missing = 500 - recording.packets.len();
            assert_eq!(recording.packets[0].time_s, missing as f64);
            let said = format!("{missing} packets that were sent up to {}.0 s", missing - 1);
            assert!(matches!(&warnings[..], [only] if only.contains(&said)), "{warnings:?}");
        }
    }

    #[test]
    fn a_member_outlives_the_file_in_which_it_joined() {
        let plan = plan("rotate: { size: 1kB, keep: 1 }");
        let (scratch, mut writer) = record(&plan, 1);
        let group = IpAddr::from([239, 0, 0, 1]);
        for second in 1..500 {
            let node = NodeId(u16::from(second > 1));
            let change = MembershipChange { group, has_joined: second == 1 || second % 2 == 0 };
            writer.add_membership(&plan, Instant::from_secs(second), node, change).unwrap();
        }
        let (recording, warnings) = read(scratch.path());
        let first = &recording.groups[0];
        assert_eq!((first.time_s, &first.node[..], first.joined), (1.0, "n-1", true));
        assert!(recording.groups.len() < 100);
        assert!(matches!(&warnings[..], [only] if only.contains("joins and leaves")));
    }
}
