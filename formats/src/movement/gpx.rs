//! Reads GPX files. Each track is one node, numbered from 1, and a track's segments are joined. A
//! track with a point that has no time is left out.

use super::trace::{Heights, Reading, Sample, TraceBuilder};
use crate::error::{Error, Warnings};
use crate::numbers::{number, timestamp};
use crate::xml::{self, LineCounter, XmlEvent};

pub fn parse(text: &str, warnings: &mut Warnings) -> Result<Reading, Error> {
    let mut builder = TraceBuilder::default();
    let mut track = 0;
    // A point without an elevation keeps the elevation of the previous point in its track.
    let mut position = [0.0; 3];
    let mut time = None;
    let mut is_in_point = false;
    let mut lines = LineCounter::default();
    let mut untimed_track = None;
    xml::walk_with_offsets(text, &["gpx"], |depth, offset, event| {
        match (depth, event) {
            (1, XmlEvent::Open("trk", _)) => (track, position) = (track + 1, [0.0; 3]),
            (1, XmlEvent::Open("wpt" | "rte", _)) => {
                warnings.add("waypoints and routes are ignored; only tracks are read")
            }
            (_, XmlEvent::Open("trkpt", attributes)) => {
                position[0] = number(&attributes.required("lat")?, "latitude")?;
                position[1] = number(&attributes.required("lon")?, "longitude")?;
                time = None;
                is_in_point = true;
            }
            (4, XmlEvent::Close("ele", text)) if is_in_point && !text.trim().is_empty() => {
                position[2] = number(text, "elevation")?;
            }
            (4, XmlEvent::Close("time", text)) if is_in_point && !text.trim().is_empty() => {
                time = Some(timestamp(text)?.0)
            }
            (_, XmlEvent::Close("trkpt", _)) => {
                match time {
                    _ if untimed_track == Some(track) => {}
                    Some(time) => {
                        let [latitude, longitude, up] = position;
                        builder.push(
                            &track.to_string(),
                            Sample::geographic(time, latitude, longitude, up)?,
                        )?
                    }
                    None => {
                        let reason = Error::new("this track point has no time");
                        builder.leave_out(
                            &track.to_string(),
                            reason.at(lines.line_at(text, offset)),
                        )?;
                        untimed_track = Some(track);
                    }
                }
                is_in_point = false;
            }
            _ => {}
        }
        Ok(())
    })?;
    builder
        .finish_dated(Heights::AboveSea, "track: waypoints and routes do not say how a node moves")
}
