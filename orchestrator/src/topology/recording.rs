//! The two files in which a run records its applications' traffic, so that `replay` can play it.

use std::net::IpAddr;
use std::path::{Path, PathBuf};

use hoplab_formats::capture::MAX_DATAGRAMS;
use hoplab_formats::{Error, Warnings};
use hoplab_proto::Dscp;
use serde::Deserialize;
use serde::de::DeserializeOwned;

/// The file with a row for each packet, and its header.
pub const PACKETS: (&str, &str) =
    ("app_packets.csv", "time_s,from,to,protocol,port,dscp,ttl,ip_bytes,payload_bytes\n");
/// The file with a row for each time that a node joins or leaves a multicast group, and its header.
pub const GROUPS: (&str, &str) = ("app_groups.csv", "time_s,node,group,joined\n");

/// One packet that an application sent.
#[derive(Deserialize)]
pub struct PacketRow {
    pub time_s: f64,
    pub from: String,
    /// The destination, as `Plan::host_name` names it.
    pub to: String,
    pub protocol: String,
    pub port: Option<u16>,
    pub dscp: Dscp,
    pub ttl: u8,
    pub ip_bytes: usize,
    pub payload_bytes: usize,
}

/// A node's joining or leaving of a multicast group.
#[derive(Deserialize)]
pub struct GroupRow {
    pub time_s: f64,
    pub node: String,
    pub group: IpAddr,
    pub joined: bool,
}

/// The applications' traffic of one run.
pub struct Recording {
    pub packets: Vec<PacketRow>,
    pub groups: Vec<GroupRow>,
    /// The files that were read.
    pub files: Vec<PathBuf>,
}

impl Recording {
    /// Reads the recording in a run directory.
    pub fn read(directory: &Path, warnings: &mut Warnings) -> Result<Self, Error> {
        if !directory.join(PACKETS.0).exists() {
            let problem =
                format!("it has no {}, which a run writes if its nodes can run apps", PACKETS.0);
            return Err(Error::new(problem).in_file(directory));
        }
        let mut files = Vec::new();
        let mut packets: Vec<PacketRow> = rows(&directory.join(PACKETS.0), &mut files)?;
        packets.sort_by(|a, b| a.time_s.total_cmp(&b.time_s));
        if let (2.., Some(first)) = (files.len(), packets.first()) {
            let start = first.time_s;
            warnings.add(format!(
                "the recording was rotated, and what is left of it starts at {start:.1} s"
            ));
        }
        Ok(Self { packets, groups: rows(&directory.join(GROUPS.0), &mut files)?, files })
    }
}

/// Reads the rows of a file and of its rotated predecessors, oldest first.
fn rows<T: DeserializeOwned>(path: &Path, files: &mut Vec<PathBuf>) -> Result<Vec<T>, Error> {
    let older = (1..).map(|number: u32| path.with_added_extension(number.to_string()));
    let older = Vec::from_iter(older.take_while(|file| file.exists()));
    let mut rows = Vec::new();
    for file in older.into_iter().rev().chain([path.into()]) {
        let problem = |error: csv::Error| {
            let line = error.position().map(csv::Position::line);
            let error = match error.kind() {
                csv::ErrorKind::Deserialize { err, .. } => Error::new(err),
                _ => Error::new(&error),
            };
            line.into_iter().fold(error, Error::at).in_file(&file)
        };
        for row in csv::Reader::from_path(&file).map_err(problem)?.into_deserialize() {
            rows.push(row.map_err(problem)?);
            if rows.len() > MAX_DATAGRAMS {
                let problem =
                    format!("the recording has more than the limit of {MAX_DATAGRAMS} rows");
                return Err(Error::new(problem).in_file(&file));
            }
        }
        files.push(file);
    }
    Ok(rows)
}
