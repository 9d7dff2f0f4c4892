//! Reads movement from the `location` and `velocity` sentences of an EEL file. A node keeps its
//! location and its velocity until another sentence changes them.

use std::collections::BTreeMap;

use super::trace::{Heights, Reading, Sample, TraceBuilder, check_ids};
use crate::eel::{Keyword, Reader, Sentence};
use crate::error::{Error, Warnings, quoted};
use crate::numbers::number;

/// How long a node keeps moving if it still has a velocity at the end of the file, in seconds.
const FINAL_LEG_SECONDS: f64 = 365.0 * 86_400.0;

#[derive(Default)]
struct Node {
    /// The node's position at the time of its last sentence, once it has had a location.
    last: Option<Sample>,
    /// The velocity east, north and up, in metres per second.
    velocity: [f64; 3],
    /// Whether an altitude was marked `msl`, for mean sea level.
    is_above_sea: bool,
}

impl Node {
    /// Extrapolates the node's position to `time`. Returns `None` if it has had no location yet.
    fn at(&self, time: f64) -> Option<Sample> {
        let last = self.last?;
        let metres =
            [0, 1, 2].map(|axis| last.metres[axis] + self.velocity[axis] * (time - last.time));
        Some(Sample { time, metres, ..last })
    }
}

/// Parses `latitude,longitude[,altitude]`.
fn coordinates(text: &str) -> Result<[f64; 3], Error> {
    let (latitude, longitude, altitude) = match Vec::from_iter(text.split(',').take(4))[..] {
        [latitude, longitude] => (latitude, longitude, "0"),
        [latitude, longitude, altitude] => (latitude, longitude, altitude),
        _ => {
            return Err(Error::new(format!(
                "{} is not `latitude,longitude,altitude`",
                quoted(text)
            )));
        }
    };
    Ok([
        number(latitude, "latitude")?,
        number(longitude, "longitude")?,
        number(altitude, "altitude")?,
    ])
}

/// Applies a `location` or `velocity` sentence to its node, and adds the resulting samples.
fn apply_sentence(
    sentence: &Sentence,
    nodes: &mut BTreeMap<u32, Node>,
    builder: &mut TraceBuilder,
) -> Result<(), Error> {
    let time = sentence.time.max(0.0);
    let node = nodes.entry(sentence.id).or_default();
    let reached = node.at(time);
    node.last = reached;
    if sentence.keyword == Keyword::Velocity {
        let [azimuth, elevation, speed] = sentence.velocity()?;
        let (east, north) = azimuth.to_radians().sin_cos();
        let (up, horizontal) = elevation.to_radians().sin_cos();
        node.velocity =
            [east * horizontal, north * horizontal, up].map(|fraction| fraction * speed);
    } else {
        let not_gps = || Error::new("a location is written `gps latitude,longitude,altitude`");
        let position = sentence.rest.strip_prefix("gps").ok_or_else(not_gps)?;
        // Some files say how the altitude is measured.
        node.is_above_sea |= position.ends_with("msl");
        let position =
            position.trim_end_matches("msl").trim_end_matches("agl").trim_end_matches([',', ' ']);
        let position = coordinates(position)?;
        let [latitude, longitude, up] = position;
        node.last = Some(Sample::geographic(time, latitude, longitude, up)?);
    }
    let id = sentence.id.to_string();
    let changed = node.last.filter(|&last| Some(last) != reached);
    for sample in reached.into_iter().chain(changed) {
        builder.push(&id, sample)?;
    }
    Ok(())
}

pub fn read(mut reader: Reader, warnings: &mut Warnings) -> Result<Reading, Error> {
    let mut end = 0.0;
    let mut nodes = BTreeMap::new();
    let mut builder = TraceBuilder::default();
    while let Some(sentence) = reader.next_sentence(warnings)? {
        if matches!(sentence.keyword, Keyword::Location | Keyword::Velocity) {
            end = sentence.time.max(0.0);
            apply_sentence(&sentence, &mut nodes, &mut builder)
                .and(check_ids(nodes.len()))
                .map_err(|error| reader.add_line_number(error))?;
        }
    }
    for (id, node) in nodes.iter().filter(|(_, node)| node.velocity != [0.0; 3]) {
        match node.last.and_then(|last| node.at(last.time + FINAL_LEG_SECONDS)) {
            Some(end) => builder.push(&id.to_string(), end)?,
            None => {
                warnings.add(format!("nem:{id} has a velocity and no location, and is ignored"))
            }
        }
    }
    let trace = builder.finish(false, Heights::AboveGround, "`location` sentences")?;
    let above_sea =
        nodes.iter().filter(|(_, node)| node.is_above_sea).map(|(id, _)| id.to_string());
    Ok(Reading { above_sea: above_sea.collect(), end: Some(end), ..trace.into() })
}
