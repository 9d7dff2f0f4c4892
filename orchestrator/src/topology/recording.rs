//! The files in which a run records its applications' traffic, so that `replay` can play it.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::path::{Path, PathBuf};

use hoplab_formats::capture::MAX_DATAGRAMS;
use hoplab_formats::{Error, Warnings};
use hoplab_proto::Dscp;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer, Serialize};

use crate::common::format::count;

/// The file with a row for each packet, and its header.
pub const PACKETS: (&str, &str) =
    ("app_packets.csv", "time_s,from,to,protocol,port,dscp,ttl,ip_bytes,payload_bytes\n");
/// The file with a row for each time that a node joins or leaves a multicast group, and its header.
pub const GROUPS: (&str, &str) = ("app_groups.csv", "time_s,node,group,joined\n");
/// The file that holds [`Discarded`], once either of the other two has been rotated.
pub const DISCARDED: &str = "app_discarded.json";

/// What rotation has discarded of a recording.
#[derive(Serialize, Deserialize)]
pub struct Discarded {
    pub packets: Rows,
    pub groups: Rows,
}

/// A number of rows, and the latest time in any of them.
#[derive(Serialize, Deserialize, Clone, Copy, Default)]
pub struct Rows {
    pub count: usize,
    pub until_s: f64,
}

impl Rows {
    pub fn add(&mut self, other: Self) {
        self.count += other.count;
        self.until_s = self.until_s.max(other.until_s);
    }
}

impl Discarded {
    /// Reads the note in a run directory, if it has one that can be read.
    pub fn read(directory: &Path) -> Option<Self> {
        serde_json::from_slice(&std::fs::read(directory.join(DISCARDED)).ok()?).ok()
    }

    /// Warns of what a replay lacks, whose first packet is at `start_s`.
    fn warn(&self, start_s: f64, warnings: &mut Warnings) {
        let Self { packets, groups } = self;
        if packets.count > 0 {
            warnings.add(format!(
                "the recording lacks {} that were sent up to {:.1} s, which rotation discarded, so \
                 the replay starts at {start_s:.1} s",
                count(packets.count, "packet"),
                packets.until_s
            ));
        }
        if groups.count > 0 && groups.until_s > start_s {
            warnings.add(format!(
                "the recording lacks joins and leaves up to {:.1} s, which rotation discarded, so \
                 multicast before then may have too few receivers",
                groups.until_s
            ));
        }
    }
}

/// One packet that an application sent.
#[derive(Deserialize)]
pub struct PacketRow {
    #[serde(deserialize_with = "finite_time")]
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
    #[serde(deserialize_with = "finite_time")]
    pub time_s: f64,
    pub node: String,
    pub group: IpAddr,
    pub joined: bool,
}

fn finite_time<'de, D: Deserializer<'de>>(cell: D) -> Result<f64, D::Error> {
    match f64::deserialize(cell)? {
        seconds if seconds.is_finite() => Ok(seconds),
        other => Err(serde::de::Error::custom(format!("`{other}` is not a time"))),
    }
}

/// The applications' traffic of one run.
pub struct Recording {
    pub packets: Vec<PacketRow>,
    pub groups: Vec<GroupRow>,
    /// The files that were read.
    pub files: Vec<PathBuf>,
}

impl Recording {
    /// Reads the recording in a run directory, and warns of whatever is missing from it.
    pub fn read(directory: &Path, warnings: &mut Warnings) -> Result<Self, Error> {
        let packet_files = with_predecessors(directory, PACKETS.0)?;
        let group_files = with_predecessors(directory, GROUPS.0)?;
        for (name, files) in [(PACKETS.0, &packet_files), (GROUPS.0, &group_files)] {
            if files.is_empty() {
                let problem = format!(
                    "it has no {name}, which a run writes if its nodes can run apps, unless it \
                     has `recording: false`"
                );
                return Err(Error::new(problem).in_file(directory));
            }
        }
        let mut packets: Vec<PacketRow> = rows(&packet_files)?;
        let mut groups: Vec<GroupRow> = rows(&group_files)?;
        let past_limit = |what: &str, from_s: f64| {
            format!(
                "a replay holds at most {MAX_DATAGRAMS} {what}, so those from about {from_s:.1} s \
                 on are left out"
            )
        };
        if let Some(first_left_out) = packets.get(MAX_DATAGRAMS) {
            warnings.add(past_limit("packets", first_left_out.time_s));
        }
        if let Some(first_left_out) = groups.get(MAX_DATAGRAMS) {
            warnings.add(past_limit("joins and leaves", first_left_out.time_s));
        }
        packets.truncate(MAX_DATAGRAMS);
        groups.truncate(MAX_DATAGRAMS);
        packets.sort_by(|a, b| a.time_s.total_cmp(&b.time_s));

        let start_s = packets.first().map_or(0.0, |first| first.time_s);
        let mut files = [&packet_files[..], &group_files].concat();
        match Discarded::read(directory) {
            Some(discarded) => {
                discarded.warn(start_s, warnings);
                files.push(directory.join(DISCARDED));
            }
            // Earlier releases left no note.
            None if packet_files.len() > 1 => warnings.add(format!(
                "the recording was rotated, so any packets before {start_s:.1} s are missing"
            )),
            None => {}
        }
        Ok(Self { packets, groups, files })
    }
}

/// The file `name` and its rotated predecessors, oldest first. A run that was killed during a
/// rotation can lack any one of the names.
fn with_predecessors(directory: &Path, name: &str) -> Result<Vec<PathBuf>, Error> {
    let entries = directory.read_dir().map_err(|error| Error::new(error).in_file(directory))?;
    let age = |file: &str| match file.strip_prefix(name)? {
        "" => Some(0),
        suffix => suffix.strip_prefix('.')?.parse::<u16>().ok(),
    };
    let files =
        entries.flatten().filter_map(|file| Some((age(file.file_name().to_str()?)?, file.path())));
    Ok(BTreeMap::from_iter(files).into_values().rev().collect())
}

/// Reads the rows of some files in order, and stops after the first that is past the limit.
fn rows<T: DeserializeOwned>(files: &[PathBuf]) -> Result<Vec<T>, Error> {
    let mut rows = Vec::new();
    for file in files {
        let problem = |error: csv::Error| {
            let line = error.position().map(csv::Position::line);
            let error = match error.kind() {
                csv::ErrorKind::Deserialize { err, .. } => Error::new(err),
                _ => Error::new(&error),
            };
            line.into_iter().fold(error, Error::at).in_file(file)
        };
        for row in csv::Reader::from_path(file).map_err(problem)?.into_deserialize() {
            rows.push(row.map_err(problem)?);
            if rows.len() > MAX_DATAGRAMS {
                return Ok(rows);
            }
        }
    }
    Ok(rows)
}
