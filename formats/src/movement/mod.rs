//! Movement traces. Every format becomes a [`Trace`]: for each id, places at times.

mod bonnmotion;
mod gpx;
mod locations;
mod ns2;
mod sumo;
mod table;
mod trace;
mod xml;

use std::path::Path;

use crate::eel::Reader;
use crate::error::{Error, Warnings};
use crate::text;
pub use trace::{Heights, Sample, Trace};

/// Anglova's whole battalion at one place a second is a tenth of this, in the wordiest format.
const LIMIT_MIB: u64 = 1024;

/// The formats.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Format {
    /// Tcl for ns-2, as `setdest` and many other tools write it.
    Ns2,
    /// BonnMotion's own, in two or three dimensions, or in whichever fits.
    BonnMotion(Option<u8>),
    /// EMANE's event log.
    Eel,
    /// GPX tracks.
    Gpx,
    /// SUMO's floating car data.
    Sumo,
    /// A table with a header.
    Csv,
}

/// Reads a trace from a file.
pub fn read(format: Format, path: &Path, warnings: &mut Warnings) -> Result<Trace, Error> {
    let trace = match format {
        Format::Eel => {
            Reader::open(path, warnings).and_then(|reader| locations::read(reader, warnings))
        }
        _ => parse(format, &text::read(path, LIMIT_MIB, warnings)?, warnings),
    };
    trace.map_err(|error| error.in_file(path))
}

/// Reads a trace from text with `\n` line ends.
pub fn parse(format: Format, text: &str, warnings: &mut Warnings) -> Result<Trace, Error> {
    match format {
        Format::Ns2 => ns2::parse(text),
        Format::BonnMotion(dimensions) => bonnmotion::parse(text, dimensions),
        Format::Eel => locations::read(Reader::from_text(text)?, warnings),
        Format::Gpx => gpx::parse(text, warnings),
        Format::Sumo => sumo::parse(text, warnings),
        Format::Csv => table::parse(text, warnings),
    }
}
