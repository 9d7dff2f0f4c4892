//! Writes captured packets in the pcap format, as Ethernet frames with model time as their
//! timestamps.

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::{Context, Result};
use hoplab_proto::NodeId;
use hoplab_proto::contract::v1::Captured;
use pcap_file::pcap::{PcapPacket, PcapWriter};

use super::directory::Directory;
use super::log::Log;
use crate::topology::Plan;

/// The most files of one capture that are kept open. A process can usually have 1,024 open files,
/// and the captures of a few outages may overlap.
const MAX_OPEN_FILES: usize = 128;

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

/// A capture file for each of some nodes, by node id.
pub struct Files(BTreeMap<u32, Log>);

impl Files {
    /// Creates `FOLDER/NODE.pcap` in the run directory, for each of the nodes.
    pub fn new(
        plan: &Plan,
        directory: &Directory,
        folder: &str,
        nodes: impl Iterator<Item = NodeId>,
    ) -> Result<Self> {
        let mut files = BTreeMap::new();
        for node in nodes {
            std::fs::create_dir_all(directory.path().join(folder))
                .context("cannot create the directory for captures")?;
            let file = directory.log(&format!("{folder}/{}.pcap", plan.name_of(node)))?;
            let mut file = file.rotating(plan.rotation, header()?)?;
            file.close();
            files.insert(node.0.into(), file);
        }
        Ok(Self(files))
    }

    /// Appends each packet to its node's file. Packets of nodes that have no file are ignored.
    pub fn add<'a>(&mut self, packets: impl IntoIterator<Item = &'a Captured>) -> Result<()> {
        let keeps_open = self.0.len() <= MAX_OPEN_FILES;
        for packets in Vec::from_iter(packets).chunk_by(|a, b| a.node == b.node) {
            if let Some(file) = self.0.get_mut(&packets[0].node) {
                file.append(&records(packets.iter().copied())?)?;
                if !keeps_open {
                    file.close();
                }
            }
        }
        Ok(())
    }
}
