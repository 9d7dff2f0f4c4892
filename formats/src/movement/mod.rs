//! Reads movement traces. Every [`Format`] becomes a [`Trace`], which lists each node's positions
//! over time. Use [`read`] for a file and [`parse`] for text in memory.

mod bonnmotion;
mod gpx;
mod locations;
mod ns2;
mod sumo;
mod table;
mod trace;

use std::path::Path;

use crate::eel::Reader;
use crate::error::{Error, Warnings};
use crate::text;
pub use trace::{Heights, Sample, Trace};

/// The largest trace file, in MiB. The whole battalion of the Anglova scenario, with one position a
/// second in the most verbose format, takes a tenth of this.
const LIMIT_MIB: u64 = 1024;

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
    /// The tracks of a GPX file, one for each node.
    Gpx,
    /// The floating car data that the traffic simulator SUMO writes with `--fcd-output`.
    Sumo,
    /// A CSV file whose header names the columns for time, position and, optionally, node.
    Csv,
}

/// Reads a trace from a file, which may be gzipped and in any common encoding.
pub fn read(format: Format, path: &Path, warnings: &mut Warnings) -> Result<Trace, Error> {
    let trace = match format {
        Format::Eel => {
            Reader::open(path, warnings).and_then(|reader| locations::read(reader, warnings))
        }
        _ => parse(format, &text::read(path, LIMIT_MIB, warnings)?, warnings),
    };
    trace.map_err(|error| error.in_file(path))
}

/// Parses a trace from text that has `\n` line endings.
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
