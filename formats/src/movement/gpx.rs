//! GPX. Each track is a node, numbered from 1, and its segments follow one another.

use super::trace::{Builder, Heights, Sample, Trace};
use super::xml::{self, Step};
use crate::error::{Error, Warnings};
use crate::numbers::{number, timestamp};

pub fn parse(text: &str, warnings: &mut Warnings) -> Result<Trace, Error> {
    let (mut builder, mut track) = (Builder::default(), 0);
    // A point without an elevation keeps that of the one before.
    let (mut place, mut time, mut is_in_point) = ([0.0; 3], None, false);
    xml::walk(text, "gpx", |depth, step| {
        match (depth, step) {
            (1, Step::Open("trk", _)) => (track, place) = (track + 1, [0.0; 3]),
            (1, Step::Open("wpt" | "rte", _)) => {
                warnings.add("its waypoints and routes are left out")
            }
            (_, Step::Open("trkpt", attributes)) => {
                place[0] = number(&attributes.required("lat")?, "latitude")?;
                place[1] = number(&attributes.required("lon")?, "longitude")?;
                (time, is_in_point) = (None, true);
            }
            (4, Step::Close("ele", text)) if is_in_point && !text.trim().is_empty() => {
                place[2] = number(text, "elevation")?;
            }
            (4, Step::Close("time", text)) if is_in_point => time = Some(timestamp(text)?.0),
            (_, Step::Close("trkpt", _)) => {
                let time = time.ok_or_else(|| Error::new("this track point has no time"))?;
                builder.push(&track.to_string(), Sample::geographic(time, place)?)?;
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
