//! The `location` and `velocity` sentences of an EEL file. Each holds until the next.

use std::collections::BTreeMap;

use super::trace::{Builder, Heights, Sample, Trace};
use crate::eel::{Keyword, Reader, Sentence};
use crate::error::{Error, Warnings, quoted};
use crate::numbers::number;

/// A node that the file leaves moving goes on for this many seconds.
const YEAR: f64 = 365.0 * 86_400.0;

#[derive(Default)]
struct Node {
    last: Option<Sample>,
    velocity: [f64; 3],
}

impl Node {
    fn at(&self, time: f64) -> Option<Sample> {
        let last = self.last?;
        let metres =
            [0, 1, 2].map(|axis| last.metres[axis] + self.velocity[axis] * (time - last.time));
        Some(Sample { time, metres, ..last })
    }
}

/// Three numbers with commas between them, of which the third may be left out if it has a default.
fn triple(text: &str, names: [&str; 3], default: Option<&str>) -> Result<[f64; 3], Error> {
    match (&Vec::from_iter(text.split(','))[..], default) {
        (&[a, b, c], _) | (&[a, b], Some(c)) => {
            Ok([number(a, names[0])?, number(b, names[1])?, number(c, names[2])?])
        }
        _ => Err(Error::new(format!("{} is not `{}`", quoted(text), names.join(",")))),
    }
}

fn follow(
    sentence: &Sentence,
    nodes: &mut BTreeMap<u32, Node>,
    builder: &mut Builder,
) -> Result<(), Error> {
    let (time, node) = (sentence.time.max(0.0), nodes.entry(sentence.id).or_default());
    let reached = node.at(time);
    node.last = reached;
    if sentence.keyword == Keyword::Velocity {
        let [azimuth, elevation, speed] =
            triple(sentence.rest, ["azimuth", "elevation", "speed"], None)?;
        let ((east, north), (up, level)) =
            (azimuth.to_radians().sin_cos(), elevation.to_radians().sin_cos());
        node.velocity = [east * level, north * level, up].map(|share| share * speed);
    } else {
        let not_gps = || Error::new("a location is written `gps latitude,longitude,altitude`");
        let place = sentence.rest.strip_prefix("gps").ok_or_else(not_gps)?;
        // Some files say how the altitude is measured.
        let place =
            place.trim_end_matches("msl").trim_end_matches("agl").trim_end_matches([',', ' ']);
        let place = triple(place, ["latitude", "longitude", "altitude"], Some("0"))?;
        node.last = Some(Sample::geographic(time, place)?);
    }
    let (id, changed) = (sentence.id.to_string(), node.last.filter(|&last| Some(last) != reached));
    reached.into_iter().chain(changed).try_for_each(|sample| builder.push(&id, sample))
}

pub fn read(mut reader: Reader, warnings: &mut Warnings) -> Result<Trace, Error> {
    let (mut nodes, mut builder) = (BTreeMap::new(), Builder::default());
    while let Some(sentence) = reader.sentence(warnings)? {
        if matches!(sentence.keyword, Keyword::Location | Keyword::Velocity) {
            follow(&sentence, &mut nodes, &mut builder).map_err(|error| reader.blame(error))?;
        }
    }
    for (id, node) in nodes.iter().filter(|(_, node)| node.velocity != [0.0; 3]) {
        match node.last.and_then(|last| node.at(last.time + YEAR)) {
            Some(end) => builder.push(&id.to_string(), end)?,
            None => {
                warnings.add(format!("nem:{id} has a velocity and no location, and is left out"))
            }
        }
    }
    builder.finish(false, Heights::AboveGround, "`location` sentences")
}
