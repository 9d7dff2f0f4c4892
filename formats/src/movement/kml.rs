//! Reads the tracks of a KML file, numbered from 1. A track is a placemark with `Track` elements,
//! or all of a folder's placemarks that have a point and a time. A line has no times, and is left
//! out.

use super::trace::{Heights, Reading, Sample, TraceBuilder, check_count};
use crate::error::{Error, Warnings, ensure, quoted};
use crate::numbers::{number, timestamp};
use crate::xml::{self, LineCounter, XmlEvent};

/// Whether the outermost element is `kml`.
pub fn is_kml(text: &str) -> bool {
    let mut is_kml = false;
    // The walk is ended at the first element.
    let _ = xml::walk(text, &["kml"], |_, event| {
        is_kml = matches!(event, XmlEvent::Open(..));
        ensure(!is_kml, String::new)
    });
    is_kml
}

#[derive(Default)]
struct Placemark {
    /// The times and positions of its `Track` elements. A position is missing where a receiver had
    /// no fix.
    times: Vec<f64>,
    positions: Vec<Option<[f64; 3]>>,
    /// Its `TimeStamp`, or the start of its `TimeSpan`.
    stamp: Option<f64>,
    point: Option<[f64; 3]>,
    has_line: bool,
    /// What its altitudes are measured from. By default KML ignores them, and puts the placemark on
    /// the ground.
    heights: Option<Heights>,
}

#[derive(Default)]
struct Tracks {
    builder: TraceBuilder,
    count: usize,
    /// For each open folder, the number of the track that its points make.
    folders: Vec<Option<usize>>,
    heights: Option<Heights>,
}

/// Parses `longitude,latitude[,altitude]`, with commas or spaces, into latitude, longitude and
/// altitude.
fn position(text: &str) -> Result<Option<[f64; 3]>, Error> {
    let words = text.split(|c: char| c == ',' || c.is_whitespace()).filter(|word| !word.is_empty());
    let (longitude, latitude, altitude) = match Vec::from_iter(words.take(4))[..] {
        [] => return Ok(None),
        [longitude, latitude] => (longitude, latitude, "0"),
        [longitude, latitude, altitude] => (longitude, latitude, altitude),
        _ => {
            return Err(Error::new(format!(
                "{} is not a longitude, a latitude and an altitude",
                quoted(text)
            )));
        }
    };
    Ok(Some([
        number(latitude, "latitude")?,
        number(longitude, "longitude")?,
        number(altitude, "altitude")?,
    ]))
}

impl Tracks {
    /// Adds a placemark that ends on line `line`.
    fn add(
        &mut self,
        placemark: Placemark,
        line: u64,
        warnings: &mut Warnings,
    ) -> Result<(), Error> {
        let Placemark { mut times, mut positions, stamp, point, has_line, heights } = placemark;
        ensure(times.len() == positions.len(), || {
            format!("this track has {} times and {} positions", times.len(), positions.len())
        })?;
        let mut next_number = || {
            self.count += 1;
            self.count
        };
        let track = match (stamp.zip(point), self.folders.last_mut()) {
            _ if !times.is_empty() => next_number(),
            (Some((time, point)), Some(folder)) => {
                times = vec![time];
                positions = vec![Some(point)];
                *folder.get_or_insert_with(next_number)
            }
            _ if has_line => {
                let reason =
                    Error::new("this `LineString` has no times; export a track with times");
                let id = next_number().to_string();
                return self.builder.leave_out(&id, reason.at(line));
            }
            _ => {
                warnings.add("placemarks without a time and a point are ignored");
                return Ok(());
            }
        };
        if let Some(heights) = heights {
            ensure(*self.heights.get_or_insert(heights) == heights, || {
                "some altitudes are `absolute`, and others `relativeToGround`".into()
            })?;
        }
        let id = track.to_string();
        for (time, position) in times.into_iter().zip(positions) {
            if let Some([latitude, longitude, altitude]) = position {
                let up = heights.map_or(0.0, |_| altitude);
                self.builder.push(&id, Sample::geographic(time, latitude, longitude, up)?)?;
            }
        }
        Ok(())
    }
}

pub fn parse(text: &str, warnings: &mut Warnings) -> Result<Reading, Error> {
    let mut tracks = Tracks { folders: vec![None], ..Tracks::default() };
    let mut placemark = Placemark::default();
    let mut lines = LineCounter::default();
    // The geometry that is open. A `when` or `coordinates` means different things in each.
    let mut is_in_track = false;
    let mut is_in_point = false;
    let mut view_depth = None;
    xml::walk_with_offsets(text, &["kml"], |depth, offset, event| {
        match event {
            // A viewpoint has a time and an altitude mode of its own.
            XmlEvent::Open("lookat" | "camera" | "region", _) if view_depth.is_none() => {
                view_depth = Some(depth)
            }
            XmlEvent::Close(..) if view_depth == Some(depth) => view_depth = None,
            _ if view_depth.is_some() => {}
            XmlEvent::Open("folder" | "document", _) => tracks.folders.push(None),
            XmlEvent::Close("folder" | "document", _) => _ = tracks.folders.pop(),
            XmlEvent::Open("networklink", _) => {
                warnings.add("links to other files are not followed")
            }
            XmlEvent::Open("placemark", _) => placemark = Placemark::default(),
            XmlEvent::Open("track", _) => is_in_track = true,
            XmlEvent::Close("track", _) => is_in_track = false,
            XmlEvent::Open("point", _) => is_in_point = true,
            XmlEvent::Close("point", _) => is_in_point = false,
            XmlEvent::Open("linestring", _) => placemark.has_line = true,
            XmlEvent::Close("when", time) if is_in_track => {
                placemark.times.push(timestamp(time)?.0)
            }
            XmlEvent::Close("when" | "begin", time) if !time.trim().is_empty() => {
                placemark.stamp = Some(timestamp(time)?.0)
            }
            XmlEvent::Close("coord", values) => placemark.positions.push(position(values)?),
            XmlEvent::Close("coordinates", values) if is_in_point => {
                placemark.point = position(values)?
            }
            XmlEvent::Close("altitudemode", mode) => match mode.trim() {
                "absolute" => placemark.heights = Some(Heights::AboveSea),
                "relativeToGround" | "relativeToSeaFloor" => {
                    placemark.heights = Some(Heights::AboveGround)
                }
                _ => {}
            },
            XmlEvent::Close("placemark", _) => {
                tracks.add(std::mem::take(&mut placemark), lines.line_at(text, offset), warnings)?
            }
            _ => {}
        }
        check_count(placemark.times.len().max(placemark.positions.len()))
    })?;
    tracks.builder.finish_dated(tracks.heights.unwrap_or_default(), "track with times")
}
