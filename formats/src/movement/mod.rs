//! Reads movement traces. Every [`Format`] becomes a [`Trace`], which lists each node's positions
//! over time. Use [`read_with`] for a file and [`parse_with`] for text in memory. Each returns the
//! trace in a [`Reading`], with what else it has learnt about the file.

mod bonnmotion;
mod degrees;
mod extent;
mod gpx;
mod kml;
mod locations;
mod ns2;
mod options;
mod sumo;
mod table;
mod trace;

use std::path::Path;

use crate::eel::Reader;
use crate::error::{Error, Warnings, ensure};
use crate::{archive, signature, text};
pub use extent::Extent;
pub use options::{Columns, Coordinates, Dates, ReadOptions};
pub use trace::{Heights, Reading, Sample, Trace};

#[allow(deprecated)]
pub use crate::compat::movement::{parse, read};

/// The largest trace file, in MiB. The whole battalion of the Anglova scenario, with one position a
/// second in the most verbose format, takes a tenth of this.
const LIMIT_MIB: u64 = 1024;

/// The longest line of a table or an ns-2 script, in bytes.
const MAX_LINE_BYTES: usize = 1 << 20;

/// The file format of a movement trace.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Format {
    /// A Tcl movement script for ns-2, as `setdest` and many other tools write it.
    Ns2,
    /// BonnMotion's native format. The value is the number of dimensions, 2 or 3, or `None` to
    /// detect it.
    BonnMotion(Option<u8>),
    /// The `location` and `velocity` sentences of an EMANE event log (EEL).
    Eel,
    /// The tracks of a GPX, KML or KMZ file, one for each node.
    Gpx,
    /// The floating car data that the traffic simulator SUMO writes with `--fcd-output`, as XML or
    /// CSV.
    Sumo,
    /// A CSV file whose header names the columns for time, position and, optionally, node.
    Csv,
}

/// Reads a trace from a file, which may be gzipped and in any common encoding.
pub fn read_with(
    format: Format,
    path: &Path,
    options: &ReadOptions,
    warnings: &mut Warnings,
) -> Result<Reading, Error> {
    let reading = match format {
        Format::Eel => {
            Reader::open(path, warnings).and_then(|reader| locations::read(reader, warnings))
        }
        _ => text::read_limited(path, LIMIT_MIB)
            .and_then(|bytes| decode(format, bytes, options, warnings)),
    };
    reading.map_err(|error| error.in_file(path))
}

/// Decodes the contents of a file, which are text in any common encoding, or a KMZ archive.
pub fn decode(
    format: Format,
    mut bytes: Vec<u8>,
    options: &ReadOptions,
    warnings: &mut Warnings,
) -> Result<Reading, Error> {
    if format == Format::Gpx && archive::is_zip(&bytes) {
        bytes = archive::extract(&bytes, ".kml", LIMIT_MIB << 20)?
            .ok_or_else(|| Error::new("the archive holds no .kml file"))?;
    }
    parse_with(format, &text::decode_owned(bytes, warnings)?, options, warnings)
}

/// Parses a trace from text that has `\n` line endings.
pub fn parse_with(
    format: Format,
    text: &str,
    options: &ReadOptions,
    warnings: &mut Warnings,
) -> Result<Reading, Error> {
    let is_xml = text.trim_start().starts_with('<');
    let reading = match format {
        Format::Ns2 => check_lines(text).and_then(|()| ns2::parse(text)).map(Reading::from),
        Format::BonnMotion(dimensions) => bonnmotion::parse(text, dimensions).map(Reading::from),
        Format::Eel => locations::read(Reader::from_text(text)?, warnings),
        Format::Gpx if kml::is_kml(text) => kml::parse(text, warnings),
        Format::Gpx => gpx::parse(text, warnings),
        Format::Sumo if is_xml => sumo::parse(text, options, warnings).map(Reading::from),
        Format::Sumo | Format::Csv => {
            check_lines(text).and_then(|()| table::parse(text, options, warnings))
        }
    };
    reading.map_err(|error| other_format(format, text).unwrap_or(error))
}

fn check_lines(text: &str) -> Result<(), Error> {
    // Searching in strides avoids a step for each of what may be a thousand million short lines.
    let mut start = 0;
    while let Some(stride) = text.as_bytes().get(start..=start + MAX_LINE_BYTES) {
        let end = stride.iter().rposition(|&byte| byte == b'\n');
        ensure(end.is_some(), || format!("a line is over {} MiB long", MAX_LINE_BYTES >> 20))?;
        start += end.unwrap_or_default() + 1;
    }
    Ok(())
}

/// The error for a file that could not be read as `format`, if it is evidently in another format.
fn other_format(format: Format, text: &str) -> Option<Error> {
    const MARKS: [(&str, Format, &str); 5] = [
        ("<gpx", Format::Gpx, "gpx"),
        ("<kml", Format::Gpx, "kml"),
        ("<fcd-export", Format::Sumo, "sumo"),
        ("$node_(", Format::Ns2, "ns2"),
        (" location gps ", Format::Eel, "eel"),
    ];
    let head = signature::head(text.as_bytes());
    match MARKS.iter().find(|(mark, ..)| head.contains(mark)) {
        Some(&(_, own, model)) => (own != format)
            .then(|| Error::new(format!("the file is in another format: set `model: {model}`"))),
        None => signature::foreign_format(text.as_bytes()).map(|name| {
            Error::new(format!("the file is {name}, which is not read: convert it to GPX or CSV"))
        }),
    }
}
