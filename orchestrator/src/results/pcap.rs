//! Writes captured packets in the pcap format, as Ethernet frames with model time as their
//! timestamps.

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::{Context, Result};
use hoplab_proto::v1::Captured;
use pcap_file::pcap::{PcapPacket, PcapWriter};

use super::directory::Directory;
use super::log::Log;
use crate::topology::Plan;

/// The most capture files that are kept open. A process can usually have 1,024 open files.
const MAX_OPEN_FILES: usize = 256;

/// The header that starts every pcap file or stream.
pub fn header() -> Result<Vec<u8>> {
    Ok(PcapWriter::new(Vec::new())?.into_inner())
}

/// Encodes packets as pcap records, without the file header.
pub fn records<'a>(packets: impl IntoIterator<Item = &'a Captured>) -> Result<Vec<u8>> {
    let mut writer = PcapWriter::new(Vec::new())?;
    for Captured { at_ns, frame, .. } in packets {
        writer.write_packet(&PcapPacket::new(
            Duration::from_nanos(*at_ns),
            frame.len() as u32,
            &frame[..],
        )?)?;
    }
    Ok(writer.into_inner().split_off(header()?.len()))
}

/// The capture files of the nodes that the topology's `pcap` key selects, by node id.
pub struct Files(BTreeMap<u32, Log>);

impl Files {
    pub fn new(plan: &Plan, directory: &Directory) -> Result<Self> {
        let mut files = BTreeMap::new();
        for node in plan.nodes.iter().filter(|node| node.pcap) {
            std::fs::create_dir_all(directory.path().join("pcap"))
                .context("cannot create the directory for captures")?;
            let file = directory.log(&format!("pcap/{}.pcap", node.name))?;
            let mut file = file.rotating(plan.rotation, header()?)?;
            file.close();
            files.insert(node.id.0.into(), file);
        }
        Ok(Self(files))
    }

    /// Appends each packet to its node's file. Packets of nodes that have no file are ignored.
    pub fn add(&mut self, packets: &[Captured]) -> Result<()> {
        let keeps_open = self.0.len() <= MAX_OPEN_FILES;
        for packets in packets.chunk_by(|a, b| a.node == b.node) {
            if let Some(file) = self.0.get_mut(&packets[0].node) {
                file.append(&records(packets)?)?;
                if !keeps_open {
                    file.close();
                }
            }
        }
        Ok(())
    }
}
