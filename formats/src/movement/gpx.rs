//! Reads GPX files. Each track is one node, numbered from 1, and a track's segments are joined.

use super::trace::{Heights, Sample, Trace, TraceBuilder};
use crate::error::{Error, Warnings};
use crate::numbers::{number, timestamp};
use crate::xml::{self, XmlEvent};

pub fn parse(text: &str, warnings: &mut Warnings) -> Result<Trace, Error> {
    let (mut builder, mut track) = (TraceBuilder::default(), 0);
    // A point without an elevation keeps the elevation of the previous point in its track.
    let (mut position, mut time, mut is_in_point) = ([0.0; 3], None, false);
    xml::walk(text, &["gpx"], |depth, event| {
        match (depth, event) {
            (1, XmlEvent::Open("trk", _)) => (track, position) = (track + 1, [0.0; 3]),
            (1, XmlEvent::Open("wpt" | "rte", _)) => {
                warnings.add("waypoints and routes are ignored; only tracks are read")
            }
            (_, XmlEvent::Open("trkpt", attributes)) => {
                position[0] = number(&attributes.required("lat")?, "latitude")?;
                position[1] = number(&attributes.required("lon")?, "longitude")?;
                (time, is_in_point) = (None, true);
            }
            (4, XmlEvent::Close("ele", text)) if is_in_point && !text.trim().is_empty() => {
                position[2] = number(text, "elevation")?;
            }
            (4, XmlEvent::Close("time", text)) if is_in_point => time = Some(timestamp(text)?.0),
            (_, XmlEvent::Close("trkpt", _)) => {
                let time = time.ok_or_else(|| Error::new("this track point has no time"))?;
                builder.push(&track.to_string(), Sample::geographic(time, position)?)?;
                is_in_point = false;
            }
            _ => {}
        }
        Ok(())
    })?;
    builder.finish(
        true,
        Heights::AboveSea,
        "track: waypoints and routes do not say how a node moves",
    )
}
